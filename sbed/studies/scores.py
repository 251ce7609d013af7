"""A study's figures: each run against its problem's reference, and each problem over its seeds."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from sbed.problem.status import DECIDED, Status

Row = dict[str, Any]


def run_row(result: Mapping[str, Any], iterations: Iterable[Mapping[str, Any]], seconds: float) -> Row:
    timings: dict[str, float] = {}
    for iteration in iterations:
        for phase, spent in iteration.get("timings", {}).items():
            timings[phase] = timings.get(phase, 0.0) + spent
    counts = result["experiments"]
    return {
        **{key: result[key] for key in ("seed", "status", "reason", "pf", "iterations", "cost", "warnings")},
        **{key: result[key] for key in ("buffered",) if key in result},
        "experiments": counts["total"],
        "failed": counts["failed"],
        "by_decision": counts["by_decision"],
        "seconds": seconds,
        "timings": timings,
    }


def crashed_row(seed: int, reason: str) -> Row:
    unknown = dict.fromkeys(("pf", "iterations", "cost", "experiments", "failed", "seconds"))
    return {"seed": seed, "status": "error", "reason": reason, **unknown, "by_decision": {}, "timings": {}}


def scored(row: Row, reference: float | None) -> Row:
    """`error` is |pf - reference| / reference, and `covered` says whether the 95% interval holds the reference."""
    pf = row["pf"]
    known = bool(reference and pf and None not in (pf["mean"], pf["lower"], pf["upper"]))
    return row | {
        "reference": reference,
        "error": abs(pf["mean"] - reference) / reference if known else None,
        "covered": pf["lower"] <= reference <= pf["upper"] if known else None,
    }


def summary(rows: Sequence[Row]) -> Row:
    """Shares are of all runs, so one that crashed or gave no estimate counts against them."""

    def middle(key: str) -> float | None:
        known = [row[key] for row in rows if row[key] is not None]
        return median(known) if known else None

    def errors(statuses: Collection[str]) -> list[float]:
        return [row["error"] for row in rows if row["status"] in statuses and row["error"] is not None]

    judged = bool(rows[0]["reference"])
    costs = [row["cost"] for row in rows if row["cost"] is not None]
    return {
        **{key: rows[0][key] for key in ("problem", "spec", "reference")},
        "runs": len(rows),
        "statuses": dict(Counter(row["status"] for row in rows).most_common()),
        **{key: middle(key) for key in ("experiments", "cost", "error", "seconds")},
        "mean_cost": fmean(costs) if costs else None,
        "within_10": sum(error <= 0.10 for error in errors(DECIDED)) / len(rows) if judged else None,
        "off_25": sum(error > 0.25 for error in errors([Status.CONVERGED])) if judged else None,
        "coverage": sum(bool(row["covered"]) for row in rows) / len(rows) if judged else None,
    }

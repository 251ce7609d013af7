"""A study's runs as error against experiments."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sbed.problem.status import DECIDED
from sbed.report import text

MARKERS = "os^Dv"


def plot_study(rows: Iterable[Mapping[str, Any]], path: Path) -> None:
    """One mark a run, hollow where it ended undecided. The path's suffix picks the format."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    from sbed.report.plots.canvas import GREY, drawing

    rows = list(rows)
    scored = defaultdict(list)
    for row in rows:
        if row["error"] is not None:
            scored[row["problem"]].append(row)
    with drawing():
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        axes = figure.add_subplot(xlabel="Experiments", ylabel="Error against the reference")
        keys = []
        for index, runs in enumerate(scored.values()):
            colour, marker = f"C{index % 10}", MARKERS[index // 10 % len(MARKERS)]
            axes.scatter(
                [run["experiments"] for run in runs],
                [abs(run["error"]) for run in runs],
                marker=marker,
                edgecolors=colour,
                facecolors=[colour if run["status"] in DECIDED else "none" for run in runs],
                alpha=0.8,
                clip_on=False,
            )
            keys.append(Line2D([], [], color=colour, marker=marker, linestyle=""))
        labels = [text.shorten(text.plain(name), 36) for name in scored]
        if any(run["status"] not in DECIDED for runs in scored.values() for run in runs):
            keys.append(Line2D([], [], color=GREY, marker="o", markerfacecolor="none", linestyle=""))
            labels.append("undecided")
        if keys:
            legend = figure.legend(keys, [" "] * len(keys), loc="outside right upper", ncols=1 + len(keys) // 22)
            for entry, label in zip(legend.get_texts(), labels, strict=True):
                entry.set_text(label)  # before 3.10, matplotlib drops a label that starts with "_"
        if unscored := len(rows) - sum(map(len, scored.values())):
            axes.set_title(f"Not shown: {text.count(unscored, 'run')} with no reference or no estimate", fontsize=9)
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)  # an error can be zero
        axes.set_ylim(0, 1.3 * max([0.1, *(abs(run["error"]) for runs in scored.values() for run in runs)]))
        axes.set_xlim(left=0)
        axes.yaxis.set_major_formatter(lambda error, _: f"{error:.0%}")
        axes.grid(color="#e3e7eb")
        axes.set_axisbelow(True)
        figure.savefig(path, dpi=130)

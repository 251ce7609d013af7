"""The tables by which a checker traces a run: its files, and the results that were changed."""

from itertools import groupby

from sbed.problem.types import Problem
from sbed.report import text
from sbed.report.tables import Table, assignments, table_of
from sbed.store.journal import Record
from sbed.store.reading import StoredRun


def corrections(run: StoredRun) -> Table:
    rows = [
        [change.id, text.moment(change.time), *(_outcome(run.problem, each) for each in (change.before, change.after))]
        for change in run.audit.corrections
    ]
    return table_of("Corrected and withdrawn results", ["Id", "Changed", "From", "To"], rows)


def _outcome(problem: Problem, record: Record | None) -> str:
    if record is None:
        return "withdrawn"
    result = "failed" if record["error"] is not None else ", ".join(assignments(problem, record["values"], 6))
    place = f" at {', '.join(assignments(problem, record['inputs'], 6))}" if record["inputs"] else ""
    noise = f", noise {text.number(record['noise'])}" if record["noise"] else ""
    return f"{result}{place}{noise}, cost {text.number(record['cost'], 6)}"


def checksums(run: StoredRun) -> Table:
    rows = [[each.file, each.sha256, _ranges(each.experiments)] for each in run.audit.checksums]
    return table_of("Checksums", ["File", "SHA-256", "Gave experiments"], rows)


def _ranges(ids: tuple[int, ...]) -> str:
    runs = [[number for _, number in group] for _, group in groupby(enumerate(ids), lambda pair: pair[1] - pair[0])]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)

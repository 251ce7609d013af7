"""The `study` command."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

import sbed
from sbed.cli import options
from sbed.cli.output import print_json, printable_lines
from sbed.cli.run_commands import strictly
from sbed.problem.status import Status

COLUMNS = (
    ("experiments", "experiments", "{:g}"),
    ("cost", "cost", "{:.5g}"),
    ("error", "error", "{:.1%}"),
    ("within_10", "within 10%", "{:.0%}"),
    ("off_25", "over 25% off", "{}"),
    ("coverage", "coverage", "{:.0%}"),
    ("seconds", "seconds", "{:.1f}"),
)
LEGEND = (
    "Experiments, cost, error and seconds are medians. Within 10% is the share of runs that decided that close to the\n"
    "reference; over 25% off counts converged runs; coverage is the share whose 95% interval holds the reference."
)


@click.command()
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=options.PATH)
@click.option("--seeds", type=click.IntRange(1, 100_000), default=10, metavar="N", help="Runs of each spec.  [10]")
@click.option("--first-seed", type=click.IntRange(min=0), default=0, metavar="N", help="Where the seeds start.  [0]")
@click.option("--out", metavar="DIR", type=options.PATH, default="runs/study", help="Holds the runs.  [runs/study]")
@options.overrides
@options.workers
@options.scheduler
@options.strict
@options.as_json
@options.quiet
def study(
    specs: tuple[Path, ...],
    seeds: int,
    first_seed: int,
    out: Path,
    as_json: bool,
    quiet: bool,
    strict: bool,
    **settings: Any,
) -> None:
    """Repeat runs over seeds, and tabulate experiments, cost, error and coverage.

    Runs that DIR already holds are kept, so a study continues where it stopped.

    \b
    Example:
      sbed study problems/benchmarks/*.yaml --seeds 10 --workers 2
    """
    from sbed.cli.progress import progress_line

    with progress_line(quiet) as show:
        chosen = range(first_seed, first_seed + seeds)
        document = sbed.study(specs, chosen, out, progress=lambda *news: show(_describe(*news)), **settings)
    if as_json:
        print_json(document)
    else:
        click.echo(printable_lines(_table(document["problems"])))
        click.echo(f"\n{LEGEND}\nEvery run: {out / 'study.json'}. Plot: {out / 'study.png'}")
    broken = [row for row in document["runs"] if row["status"] in ("error", Status.SOLVER_FAILED)]
    for row in {row["spec"]: row for row in broken}.values():
        click.echo(f"Error: {row['spec']}, seed {row['seed']}: {printable_lines(row['reason'])}", err=True)
    warned = [row for row in document["runs"] if strict and row.get("warnings")]
    for row in {row["spec"]: row for row in warned}.values():
        click.echo(f"Warning: {row['spec']}, seed {row['seed']}: {printable_lines(row['warnings'][0])}", err=True)
    sys.exit(strictly(1 if broken else 0, bool(warned)))


def _describe(row: Mapping[str, Any], done: int, total: int) -> str:
    figures = [f"{label} {form.format(row[key])}" for key, label, form in COLUMNS if row.get(key) is not None]
    return ", ".join([f"{done}/{total} {row['spec']} seed {row['seed']}: {row['status']}", *figures])


def _table(problems: Sequence[Mapping[str, Any]]) -> str:
    rows = [["problem", *(label for _, label, _ in COLUMNS), "statuses"]]
    for problem in problems:
        figures = ["-" if problem[key] is None else form.format(problem[key]) for key, _, form in COLUMNS]
        statuses = ", ".join(f"{count} {status}" for status, count in problem["statuses"].items())
        rows.append([Path(problem["spec"]).stem, *figures, statuses])
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:-1], widths), row[-1]]) for row in rows)

"""The public Python surface. The command line calls the same functions."""

import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbed.experiments.job import SolverError as SolverError
from sbed.problem.errors import SpecError as SpecError
from sbed.problem.errors import suggestion
from sbed.problem.status import Status
from sbed.spec.load import apply_overrides, load_problem, parse_problem, read_spec
from sbed.store.errors import Refused
from sbed.store.errors import StoreError as StoreError
from sbed.store.history import outcome_fields
from sbed.store.reading import StoredRun, read_run
from sbed.store.spec import Spec as Spec

if TYPE_CHECKING:
    from sbed.experiments.lab import Resources
    from sbed.lifecycle.tell import Told
    from sbed.store.writing import RunStore

Place = str | os.PathLike[str]
Source = Place | Mapping[str, Any] | Spec
Overrides = Mapping[str, Any] | Sequence[str]
Solvers = Mapping[str, Callable[..., Any]]
Progress = Callable[[dict[str, Any]], None]

LARGEST_SEED = 2**63 - 1
log = logging.getLogger("sbed")


@dataclass(frozen=True, repr=False)
class Run:
    """A run as it stood when it was read."""

    folder: Path
    result: dict[str, Any]  # the content of result.json
    _stored: StoredRun = field(compare=False)

    @property
    def status(self) -> str:
        return self.result["status"]

    @property
    def pf(self) -> dict[str, float] | None:
        """`mean`, `std`, `lower`, `upper` and `sampling_cov`; None before the first estimate."""
        return self.result["pf"]

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The experiments that were asked for and are not back: `id`, `decision`, `inputs` and `purpose`."""
        return self.result["pending"]

    @property
    def observations(self) -> list[dict[str, Any]]:
        """The finished experiments: as `pending`, and `values`, `cost`, `noise` and `error`."""
        return [outcome_fields(observation) for observation in self._stored.observations]

    @property
    def iterations(self) -> list[dict[str, Any]]:
        """The content of the files in iterations/."""
        return self._stored.iterations

    def __repr__(self) -> str:
        pf, total = self.pf and self.pf["mean"], self.result["experiments"]["total"]
        return f"Run({str(self.folder)!r}, {self.status}, pf={pf if pf is None else f'{pf:.3g}'}, experiments={total})"


def load(spec: Source, overrides: Overrides = ()) -> Spec:
    """Check a spec: a YAML file, or a mapping with the same keys, whose paths start at the working directory.

    `overrides` has dotted keys, as in `{"stop.cov": 0.025}` or `["stop.cov=0.025"]`. Raises SpecError.
    """
    settings = _settings(overrides)
    if isinstance(spec, Spec) and not settings:
        return spec
    if isinstance(spec, Spec):
        text, folder, file = spec.text, spec.problem.folder, spec.file
    elif isinstance(spec, Mapping):
        text, folder, file = _as_yaml(spec), Path.cwd(), ""
    else:
        problem = load_problem(Path(spec), settings)
        return Spec(read_spec(Path(spec), settings), problem, Path(spec).name)
    problem = parse_problem(text, folder=folder, source=file or "spec", overrides=settings)
    return Spec(apply_overrides(text, settings), problem, file)


def run(
    spec: Source,
    out: Place | None = None,
    *,
    seed: int = 0,
    reuse: Place | None = None,
    overrides: Overrides = (),
    solvers: Solvers | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reports: bool = True,
) -> Run:
    """Run until a stop rule holds or a person is needed. If `out` holds this problem and seed, continue that run.

    `solvers` maps a decision's name to a function that stands in for its `run`. It gets the inputs as keyword floats.
    `progress` gets the current result after each iteration. `out` defaults to a directory under runs/.
    `reuse` is an earlier run whose results a new one starts from, as far as they still hold.
    """
    from sbed.lifecycle.open import begin, default_folder
    from sbed.store.reuse import checked_reuse

    checked, seed = load(spec, overrides), _whole("seed", seed, 0, LARGEST_SEED)
    resources = _resources(workers, scheduler, solvers, checked)
    earlier = None if reuse is None else checked_reuse(Path(reuse), checked.problem)
    # Nothing shows whether a function is still the one that gave a stored result, so only a named run continues.
    folder = default_folder(checked, seed, earlier, fresh=bool(solvers)) if out is None else Path(out)
    with begin(folder, checked, seed, earlier) as store:
        return _continue(store, resources, progress, reports)


def resume(
    folder: Place,
    *,
    overrides: Overrides = (),
    retry_failed: bool = False,
    solvers: Solvers | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reports: bool = True,
) -> Run:
    """Continue a run. `overrides` may change stop rules, costs and design settings, but not what results mean."""
    from sbed.lifecycle.open import reopen

    with reopen(Path(folder), _settings(overrides), retry_failed=retry_failed) as store:
        return _continue(store, _resources(workers, scheduler, solvers, store.spec), progress, reports)


def read(folder: Place) -> Run:
    """A run that is finished, waiting, live or interrupted. Nothing is computed or written."""
    stored = read_run(Path(folder))
    return Run(stored.folder, stored.result.to_json(), stored)


def ask(folder: Place) -> list[dict[str, Any]]:
    """The experiments that wait for a person: as `Run.pending`, and `outputs`, `units`, `cost` and `noise`."""
    from sbed.experiments.runners.manual import requests_of

    return requests_of(read_run(Path(folder)))


def tell(
    folder: Place,
    experiment: int | str,
    values: float | str | Sequence[float | str] | Mapping[str, float | str] | None = None,
    *,
    failed: bool | str = False,
    inputs: Mapping[str, float] | None = None,
    replace: bool = False,
    withdraw: bool = False,
    cost: float | None = None,
    noise: float | None = None,
    member: str | None = None,
    solvers: Solvers | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reports: bool = True,
) -> Run:
    """Record a result and continue. `experiment` is an id, or a decision's name for a result that nobody asked for.

    A value is a number, a bound such as ">40", or "none" if an inspection found nothing.
    `failed` may be the reason. `inputs` are those that were really used. `replace` corrects an earlier result.
    `cost` and `noise` stand in for the decision's own. `withdraw` takes a result back, as if it had never come.
    `member` says whose value it is, where that is not as asked.
    """
    from sbed.lifecycle.tell import Told

    which = experiment if isinstance(experiment, str) else _whole("id", experiment, 0, LARGEST_SEED)
    reason = (failed if isinstance(failed, str) else "reported as failed") if failed else None
    told = Told(
        which, values, reason, inputs or {}, replace, cost, noise, withdraw, None if member is None else str(member)
    )
    return tell_all(folder, lambda _: [told], solvers, workers, scheduler, progress, reports)


def tell_all(
    folder: Place,
    read_results: "Callable[[StoredRun], Sequence[Told]]",
    solvers: Solvers | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reports: bool = True,
) -> Run:
    """Private: `tell` for the rows of a filled sheet, which are read once the run is locked."""
    from sbed.store.writing import open_run

    with open_run(Path(folder)) as store:
        results = read_results(store.snapshot())
        return _continue(store, _resources(workers, scheduler, solvers, store.spec), progress, reports, results)


def export(folder: Place, *, only: str | None = None, salvage: bool = False, experiments: bool = False) -> str:
    """The results as CSV text that `data` reads; with `only`, one node's or measured name's.

    A run of members gives their table with each one's results, unless `experiments` is set.
    `salvage` skips the damaged lines of a journal.
    """
    from sbed.spec.tables.writing import write_table
    from sbed.store.export import export_run

    return write_table(*export_run(Path(folder), only, salvage=salvage, experiments=experiments))


def study(
    specs: Source | Iterable[Source],
    seeds: int | Iterable[int] = 10,
    out: Place = "runs/study",
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[dict[str, Any], int, int], None] | None = None,
    reports: bool = True,
) -> dict[str, Any]:
    """Run each spec with each seed, but for the runs that `out` already holds. Returns the content of study.json.

    `progress` gets each finished run's row, the number done and the total. `reports` draws study.png.
    """
    from sbed.studies.study import run_study

    sources = [specs] if isinstance(specs, str | os.PathLike | Mapping | Spec) else specs
    checked = [load(source, overrides) for source in sources]
    if isinstance(seeds, Iterable):
        chosen: Sequence[int] = list(dict.fromkeys(_whole("seed", seed, 0, LARGEST_SEED) for seed in seeds))
    else:
        chosen = range(_whole("number of seeds", seeds, 1, LARGEST_SEED))
    document = run_study(checked, chosen, Path(out), _resources(workers, scheduler), progress)
    if reports:
        from sbed.report.plots.study import plot_study
        from sbed.store.errors import writing

        with writing(Path(out) / "study.png"):
            plot_study(document["runs"], Path(out) / "study.png")
    return document


def _continue(
    store: "RunStore", resources: "Resources", progress: Progress | None, reports: bool, told: "Sequence[Told]" = ()
) -> Run:
    from sbed.lifecycle.controller import Controller
    from sbed.lifecycle.drive import drive
    from sbed.lifecycle.tell import record_told

    controller = Controller(store)
    record_told(store, controller, told)
    drive(store, controller, resources, progress)
    stored = store.snapshot()
    if reports and stored.result.status != Status.WAITING:
        from sbed.report.write import write_reports
        from sbed.system import this_system

        del controller  # the analysis gives up its memory before the plots take theirs
        this_system.release_freed_memory()
        write_reports(stored)
    return Run(stored.folder, stored.result.to_json(), stored)


def _resources(
    workers: int | None, scheduler: str | None, solvers: Solvers | None = None, spec: Spec | None = None
) -> "Resources":
    from sbed.experiments.lab import MOST_WORKERS, Resources

    decisions = spec.problem.decisions if spec else {}
    for name, solver in (solvers or {}).items():
        if name not in decisions or not callable(solver):
            fix = "give a function" if name in decisions else suggestion(name, decisions, "name one of the decisions")
            raise Refused(f"solvers[{name!r}] is not a decision's function\n  Fix: {fix}")
    if workers is not None:
        workers = _whole("number of workers", workers, 1, MOST_WORKERS)
        if spec and workers > spec.problem.design.batch:
            log.info("After the starting design, `design.batch` limits how many of the %d workers are busy.", workers)
    return Resources(workers, scheduler, solvers or {})


def _whole(what: str, number: Any, least: int, most: int) -> int:
    if isinstance(number, bool) or not hasattr(number, "__index__") or not least <= number <= most:
        raise Refused(f"the {what} is {number!r}\n  Fix: give a whole number from {least} to {most}")
    return int(number)


def _settings(overrides: Overrides) -> list[str]:
    if isinstance(overrides, Mapping):
        return [f"{key}={_as_yaml(value, inline=True)}" for key, value in overrides.items()]
    return [overrides] if isinstance(overrides, str) else list(overrides)


def _as_yaml(value: Any, *, inline: bool = False) -> str:
    import yaml

    def plain(item: Any) -> Any:
        if hasattr(item, "tolist"):
            return item.tolist()
        if isinstance(item, Mapping | os.PathLike):
            return dict(item) if isinstance(item, Mapping) else os.fspath(item)
        raise Refused(f"a spec cannot hold {item!r}\n  Fix: use numbers and text; pass functions in `solvers`")

    tree = json.loads(json.dumps(value, default=plain))
    flow, width = (True, 2**30) if inline else (None, 120)
    text = yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, default_flow_style=flow, width=width)
    return text.removesuffix("...\n").strip() if inline else text

"""Runs requests wherever they belong: here and now, in worker processes, or on a cluster."""

import logging
import multiprocessing
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from sbed.experiments.cluster import check_mark, cluster
from sbed.experiments.job import WORK, Failed, Hangup, Job, Outcome, as_seen
from sbed.experiments.pricing import cost_of, noise_of
from sbed.experiments.processes.supervision import cancel
from sbed.experiments.processes.waiting import first_done
from sbed.experiments.processes.worker import CANCEL_SECONDS, Worker, close, run_once
from sbed.experiments.runners.function import Solver, run_callable
from sbed.experiments.runners.instant import run_instant
from sbed.problem.records import Choice, Observation
from sbed.problem.runners import CommandRun, PythonFunction
from sbed.problem.types import Problem
from sbed.store.errors import writing
from sbed.store.files import write_text
from sbed.store.lock import is_held

MOST_WORKERS = 1024
log = logging.getLogger("sbed")


@dataclass(frozen=True)
class Resources:
    """What a run has for running experiments. None of it is stored."""

    workers: int | None = None  # None is one, or as many as the cluster has
    scheduler: str | None = None
    solvers: Mapping[str, Solver] = field(default_factory=dict)  # by decision, in place of its `run`
    mark: Path | None = None  # of the cluster, for a study's run on one of its workers


class Lab(ExitStack):
    """Leaving it on an interrupt ends what is running. After a fault solvers go on, for the next run to adopt."""

    def __init__(self, problem: Problem, seed: int, folder: Path, resources: Resources) -> None:
        super().__init__()
        self._problem, self._seed, self._folder, self._resources = problem, seed, folder.resolve(), resources
        self._capacity = resources.workers or (float("inf") if resources.scheduler else 1)
        self._cluster = self.enter_context(cluster(resources.scheduler, folder)) if resources.scheduler else None
        self._threads: ThreadPoolExecutor | None = None
        self._choices: dict[int, Choice] = {}  # all that has been started and not collected
        self._inline: dict[int, Callable[[], Outcome]] = {}
        self._running: dict[Future[Outcome], Job] = {}
        self._busy: dict[int, Worker] = {}
        self._idle: list[Worker] = []
        self._token_file = self._folder / WORK / "run"
        self._token: str | None = None
        with suppress(OSError, ValueError):
            self._token = self._token_file.read_text()

    def disown_kept_outcomes(self) -> None:
        """For a new run. Emptying a directory with `rm -rf DIR/*` leaves the hidden outcomes of the last one."""
        if self._token_file.parent.exists():
            self._token = uuid.uuid4().hex
            write_text(self._token_file, self._token, sync=True)

    @property
    def busy(self) -> bool:
        return bool(self._choices)

    @property
    def has_idle_worker(self) -> bool:
        """While others are at work."""
        return not self._inline and 0 < len(self._running) < self._capacity

    def start(self, pending: Mapping[int, Choice], retried: Mapping[int, int]) -> None:
        """Begin what needs no person, as far as there are workers."""
        for number, choice in pending.items():
            decision = self._problem.decisions[choice.decision]
            solver = self._resources.solvers.get(decision.name)
            if number in self._choices or (decision.run == "manual" and solver is None):
                continue
            is_instant = solver is None and not isinstance(decision.run, CommandRun | PythonFunction)
            is_inline = is_instant or (solver is not None and self._capacity == 1 and not self._resources.scheduler)
            if self._inline if is_inline else len(self._running) >= self._capacity:
                continue
            cost_of(self._problem, choice)  # a fault in these must show before the experiment is paid for
            noise = noise_of(self._problem, choice)
            job = self._job(number, choice, retried[number])
            if not is_inline:
                self._running[self._submit(job, solver)] = job
            elif solver is None:
                self._inline[number] = partial(run_instant, self._problem, self._seed, job, noise)
            else:
                self._inline[number] = partial(run_callable, job, solver)
            self._choices[number] = choice

    def collect(self, *, block: bool) -> tuple[Observation, Outcome] | None:
        """One finished experiment and all that its runner said. Without `block`, only one that has already ended."""
        self._check_mark()
        if block and self._inline:
            number = next(iter(self._inline))
            outcome = self._inline.pop(number)()
        else:
            done = first_done(self._running, self._watch) if block else set(filter(Future.done, self._running))
            if not done:
                return None
            future = min(done, key=lambda future: self._running[future].id)
            number = self._running.pop(future).id
            if number in self._busy:
                self._idle.append(self._busy.pop(number))
            outcome = self._cluster.result(future) if self._cluster else future.result()
        choice = self._choices.pop(number)
        cost, noise = cost_of(self._problem, choice), noise_of(self._problem, choice)
        seen = choice if outcome.inputs is None else replace(choice, inputs=outcome.inputs)
        try:
            results, error = as_seen(self._problem.decisions[choice.decision], outcome.values), outcome.error
        except Failed as failure:
            results, error = {}, str(failure)
        return Observation.of(number, seen, results, cost, noise, error), outcome

    def _watch(self) -> None:
        self._check_mark()
        if self._cluster:
            self._cluster.watch()

    def _check_mark(self) -> None:
        if self._resources.mark:
            check_mark(self._resources.mark)

    def _job(self, number: int, choice: Choice, retried: int) -> Job:
        job = Job.of(self._problem, number, choice, self._folder)
        is_one_of_many_runs = multiprocessing.parent_process() is not None  # as in a study with workers
        has_company = self._capacity > 1 or is_one_of_many_runs
        return replace(job, retried=retried, run_token=self._token, has_company=has_company)

    def _submit(self, job: Job, solver: Solver | None) -> Future[Outcome]:
        if solver is not None:
            if self._cluster:
                return self._cluster.submit(run_callable, job, solver)
            if self._threads is None:
                self._threads = ThreadPoolExecutor(self._resources.workers)
                self.callback(self._threads.shutdown, wait=False)
            return self._threads.submit(run_callable, job, solver)
        with writing(job.state("lock").parent):
            job.state("lock").parent.mkdir(exist_ok=True)
            job.state("cancel").unlink(missing_ok=True)
        if is_held(job.state("lock")):
            log.info("Experiment %d is still running from before; waiting for it. Ctrl-C ends it.", job.id)
        if self._cluster:
            return self._cluster.submit(run_once, job)
        worker = self._busy[job.id] = self._idle.pop() if self._idle else Worker()
        return worker.submit(job)

    def __exit__(self, kind: object, fault: BaseException | None, trace: object) -> None:
        self.callback(close, self._idle)
        try:
            if isinstance(fault, Exception | Hangup):
                self._leave_running()
            else:
                for job in self._running.values():
                    cancel(job)
                close(self._busy.values(), CANCEL_SECONDS)
        finally:
            super().__exit__(None, None, None)

    def _leave_running(self) -> None:
        for future, job in self._running.items():
            if job.id in self._busy or is_held(job.state("lock")):
                log.warning("Experiment %d is left running; repeat the command to take up its result.", job.id)
            if job.id in self._busy:
                future.add_done_callback(partial(_close, self._busy[job.id]))


def _close(worker: Worker, _: Future[Outcome]) -> None:
    close([worker])

"""How a run stands. The values are those of `status` in result.json."""

from enum import StrEnum


class Status(StrEnum):
    TARGET_MET = "target_met"
    TARGET_EXCEEDED = "target_exceeded"
    CONVERGED = "converged"
    DECIDED = "decided"
    NO_FAILURE_FOUND = "no_failure_found"
    UNRESOLVED = "unresolved"
    STALLED = "stalled"
    BUDGET_SPENT = "budget_spent"
    SOLVER_FAILED = "solver_failed"
    WAITING = "waiting"
    RUNNING = "running"
    INTERRUPTED = "interrupted"


DECIDED = frozenset({Status.TARGET_MET, Status.TARGET_EXCEEDED, Status.CONVERGED, Status.DECIDED})

"""The safeguards of a sweep, whose constant is one more input for the probes to cover."""

from dataclasses import dataclass

from sbed.belief.belief import Belief
from sbed.design.progress import Progress
from sbed.design.safeguards.safeguards import Safeguards
from sbed.design.verdict import Stop
from sbed.estimate.estimate import Estimate
from sbed.estimate.sweep.axis import Axis
from sbed.estimate.sweep.estimator import SweepEstimate
from sbed.estimate.sweep.proposal import interpolated
from sbed.problem.records import Choice
from sbed.problem.sweep import with_weights


@dataclass(frozen=True)
class SweepSafeguards(Safeguards):
    """Probes measure margins from the middle of the inputs, which must be safe. So values count for less where
    failure is likely, and where a missed mode would therefore change little."""

    likely: float = 0.01  # the pf from which a value's weight falls, in proportion

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress, in_view: Stop | None) -> list[Choice]:
        if in_view and belief.evaluations and isinstance(estimate, SweepEstimate):
            points = estimate.curve.points
            weights = [self.likely / max(point.mean, self.likely) for point in points.values()]
            weights = interpolated(Axis.of(belief.model), list(points), weights).tolist()
            belief = belief.of_problem(with_weights(belief.problem, weights))
        return super().acquire(belief, estimate, progress, in_view)

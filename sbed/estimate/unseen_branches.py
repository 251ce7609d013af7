"""The error in pf from branches of a response that no member of its surrogate has.

A branch shows only once about d + 1 results lie on it. So after n results, a share of the order of (d + 1) / n of the
failure boundary may lie on branches that have not, much as in Good and Turing's estimate of unseen species.
"""

from sbed.belief.belief import Belief
from sbed.belief.surrogates.results import FEW_INPUTS
from sbed.belief.surrogates.surrogate import Surrogate

# The relative error of that share's probability, and the most of pf in all. With these, 95% of the intervals hold on
# the numerical models of the benchmarks. The probes look for anything much larger.
BRANCH_ERROR, LARGEST = 0.25, 0.06
ROUGH_MEMBERS = 0.75  # with this share of rough kernels, the results call for kinks


def unseen_branches(belief: Belief) -> float:
    """As a coefficient of variation. Zero for smooth responses, and in few inputs, where probes close the gaps."""
    bearing = [surrogate for name, surrogate in belief.surrogates.items() if name in belief.sources]
    shapes = [surrogate.data.x.shape for surrogate in bearing if _may_hide_branches(surrogate)]
    return min(max((BRANCH_ERROR * (inputs + 1) / count for count, inputs in shapes), default=0.0), LARGEST)


def _may_hide_branches(surrogate: Surrogate) -> bool:
    if surrogate.data.x.shape[1] <= FEW_INPUTS or surrogate.members == 1 or surrogate.randomness:
        return False
    return surrogate.is_rough or sum(kind != "rbf" for kind in surrogate.kinds) >= ROUGH_MEMBERS * surrogate.members

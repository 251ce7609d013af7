"""The experiments that must come before any stop: at a solver's broken region, too few results, and probes."""

from dataclasses import dataclass

from sbed.belief.belief import Belief
from sbed.design.acquisition.update_gain import unvisited_site
from sbed.design.focus import for_safeguards
from sbed.design.initial import InitialDesign
from sbed.design.progress import Progress
from sbed.design.safeguards.probes import Probes
from sbed.design.safeguards.solver_failures import mapping_choice
from sbed.design.verdict import Stop
from sbed.estimate.estimate import Estimate
from sbed.problem.records import Choice


@dataclass(frozen=True)
class Safeguards:
    initial: InitialDesign
    probes: Probes

    def acquire(self, belief: Belief, estimate: Estimate, progress: Progress, in_view: Stop | None) -> list[Choice]:
        belief, estimate = for_safeguards(belief, estimate)
        broken = belief.classifiers and not progress.pending
        if broken and (choice := mapping_choice(belief, estimate, progress.rng("mapping"))):
            return [choice]
        if in_view is None:
            return []
        too_few = self.initial.acquire_to_stop(belief, progress)[: max(progress.slots, 1)]
        too_few = too_few or ([] if progress.pending else unvisited_site(belief, estimate))
        return too_few or self.probes.acquire(belief, estimate, progress, in_view.status)

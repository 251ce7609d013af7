"""Whether a result is what the others would lead one to expect."""

import torch

from sbed.belief.belief import Belief, stack
from sbed.design.initial import fewest_results
from sbed.numerics.sampling import FLOAT, generator
from sbed.problem.records import Observation

TYPED_DIGITS = 0.02  # of the results' spread; a surrogate that fits exactly would call a last digit a surprise


def _has_a_scale(belief: Belief, name: str) -> bool:
    node = belief.problem.unknown_nodes[name]
    tested = len(belief.surrogates[name].x) >= fewest_results(node)
    return (tested or node.surrogate.variance is not None) and not belief.mixing.get(name)


def surprise(belief: Belief, observation: Observation) -> float | None:
    """How many standard deviations the observation's furthest value lies from what was expected."""
    decision, distances = belief.problem.decisions[observation.choice.decision], []
    inputs = {name: torch.tensor([value], dtype=FLOAT) for name, value in observation.choice.inputs.items()}
    for name, value in observation.values.items():
        if name == decision.measure:
            expected = belief.parameters.outcomes(name, observation.noise or 0.0, 1024, generator("surprise"))
            distances.append(abs(value - float(expected.mean())) / max(float(expected.std()), 1e-300))
        elif name in belief.surrogates and _has_a_scale(belief, name):
            surrogate = belief.surrogates[name]
            at = surrogate.predict(stack(inputs, belief.problem.nodes[name].inputs))
            score = at.score(surrogate.outputs.latent(torch.tensor(value, dtype=FLOAT)))
            noise = None if observation.noise is None else torch.tensor(observation.noise, dtype=FLOAT)
            error = surrogate.noise_variance(at.latent()[surrogate.layout.member], noise)[score.process[:, 0]]
            least = TYPED_DIGITS * surrogate.y.std(1, keepdim=True, correction=0)
            gaps = score.z.abs() * score.std * (score.std.square() + error + least.square()).rsqrt()
            gaps = gaps * (at.value() != value)  # on a plateau it is what was expected
            distances.append(float(gaps.median()))
    return min(max(distances), 1e12) if distances else None

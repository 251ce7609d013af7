"""Observations to a belief."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import torch
from torch import Generator, Tensor

from sbed.belief.belief import Belief, stack
from sbed.belief.evidence import Results, measurement_rows, node_results
from sbed.belief.failure_classifier import FailureClassifier
from sbed.belief.input_space import SCORES, InputSpace, sample_quantiles
from sbed.belief.parameters import Parameters
from sbed.belief.surrogates.piecewise import fit_pieces
from sbed.belief.surrogates.surrogate import Surrogate
from sbed.model.model import Model
from sbed.numerics.sampling import FLOAT, even_normal, generator
from sbed.problem.distributions.laws import Law
from sbed.problem.graph import ancestors
from sbed.problem.records import Observation
from sbed.problem.types import Decision, Problem, UnknownNode

CHART_SAMPLES = 512


def relevant_nodes(problem: Problem) -> list[UnknownNode]:
    """The unknown nodes that the limit state depends on, or that the decisions on those need."""
    needed: frozenset[str] = frozenset()
    wanted = ancestors(problem, problem.limit_state.names)
    while wanted != needed:
        needed = wanted
        for decision in problem.decisions.values():
            if needed & set(decision.evaluate):
                wanted |= ancestors(problem, decision.evaluate if decision.correlated else decision.inputs)
    return [node for name, node in problem.unknown_nodes.items() if name in needed]


def update(
    model: Model, observations: Sequence[Observation], carry: Mapping[str, Any], seed: int, rng: Generator
) -> tuple[Belief, dict[str, Any]]:
    """The belief, and the warm starts for the next one. A node with no result yet has no surrogate."""
    problem = model.problem
    belief = Belief(model, Parameters.given(model, measurement_rows(problem, observations), seed))
    starts: dict[str, Any] = {}
    fitted: dict[str, Results] = {}
    for node in relevant_nodes(problem):
        if not belief.can_place(node.inputs):
            continue
        # The prior's spread keeps the scale steady while the parameters are learned.
        space = input_space_of(replace(belief, parameters=Parameters.prior(model)), node.inputs)
        belief = replace(belief, spaces={**belief.spaces, node.name: space})
        results = node_results(node, observations)
        if len(results.y):
            multiples, fitted[node.name] = _decorrelate(belief, node, results, fitted)
            surrogate, starts[node.name] = _fit(problem, node, fitted[node.name], space, carry.get(node.name, {}), rng)
            surrogates = {**belief.surrogates, node.name: surrogate}
            belief = replace(belief, surrogates=surrogates, mixing={**belief.mixing, node.name: multiples})
    failing = {seen.choice.decision for seen in observations if seen.failed}
    classifiers = {
        decision.name: _breakdown(belief, decision, observations)
        for decision in belief.evaluations
        if decision.name in failing and belief.can_place(decision.inputs)
    }
    return replace(belief, classifiers=classifiers), starts


def _fit(
    problem: Problem, node: UnknownNode, results: Results, space: InputSpace, carry: Mapping[str, Any], rng: Generator
) -> tuple[Surrogate, dict[str, Any]]:
    prior = node.surrogate
    stated = prior.mean is not None or prior.variance is not None or not prior.fit
    if problem.design.preset == "paper" or stated or len(results.y) < (prior.fit_after or 0):
        from sbed.belief.surrogates.exact_gp import fit_exact_gp  # GPyTorch takes a second to import

        return fit_exact_gp(results, space, prior, carry)
    return fit_pieces(results, space, prior, problem.limit_state.name == node.name, carry, rng)


def _decorrelate(
    belief: Belief, node: UnknownNode, results: Results, fitted: Mapping[str, Results]
) -> tuple[dict[str, float], Results]:
    """Regress a correlated output on the earlier ones of its decision, by generalised least squares."""
    together = {
        n for d in belief.problem.decisions.values() if d.correlated and node.name in d.evaluate for n in d.evaluate
    }
    earlier = [name for name, other in fitted.items() if name in together and torch.equal(other.x, results.x)]
    if not earlier or len(results.y) < len(node.inputs) + len(earlier) + 3:
        return {}, results
    columns = torch.stack([fitted[name].y for name in earlier] + [results.y], 1)
    scale = columns.std(0).clamp_min(1e-300)
    whitened = belief.surrogates[earlier[0]].whiten((columns - columns.mean(0)) / scale)
    solution = torch.linalg.lstsq(whitened[:, :-1], whitened[:, -1:], driver="gelsd").solution[:, 0]
    multiples = solution * scale[-1] / scale[:-1]
    return dict(zip(earlier, multiples.tolist(), strict=True)), results.less(columns[:, :-1] @ multiples)


def _breakdown(belief: Belief, decision: Decision, observations: Sequence[Observation]) -> FailureClassifier:
    def places(failed: bool) -> Tensor:
        mine = [seen for seen in observations if seen.choice.decision == decision.name and seen.failed == failed]
        rows = [[seen.choice.inputs[name] for name in decision.inputs] for seen in mine]
        return torch.tensor(rows, dtype=FLOAT).reshape(len(rows), len(decision.inputs))

    # Earlier data and other decisions on the node show, too, where its value can be had.
    worked = [places(False)]
    for name in belief.surrogates.keys() & set(decision.evaluate):
        inputs = belief.problem.nodes[name].inputs
        if set(inputs) == set(decision.inputs):
            worked.append(belief.surrogates[name].x[:, [inputs.index(source) for source in decision.inputs]])
    space = input_space_of(replace(belief, parameters=Parameters.prior(belief.model)), decision.inputs)
    return FailureClassifier(space, places(True), torch.cat(worked).unique(dim=0), decision.on_failure == "unsafe")


@lru_cache(maxsize=1024)
def _law_quantiles(law: Law) -> Tensor:
    return torch.tensor([law.from_normal(score) for score in SCORES.tolist()], dtype=FLOAT)


def input_space_of(belief: Belief, names: Sequence[str]) -> InputSpace:
    """Exact quantiles for plain variables and parameters; the rest from samples pushed through the graph."""
    problem = belief.problem
    exact = belief.parameters.quantiles(SCORES) if problem.parameters else {}
    for name in problem.variables.keys() & set(names):
        if not problem.variables[name].law.names:
            exact[name] = _law_quantiles(problem.variables[name].law)
    if problem.copula is None and exact.keys() >= set(names):
        return InputSpace(torch.stack([exact[name].expand_as(SCORES) for name in names]))
    points = even_normal(generator("chart"), CHART_SAMPLES, belief.model.dimension + belief.parameters.count)
    u, e = torch.cat([points, 2 * points]).tensor_split([belief.model.dimension], 1)
    values = belief.model.variables(u, belief.parameters.at(e))
    values = belief.nodes(values, belief.typical, problem.nodes.keys() & set(names))
    sample, wide = stack(values, names).expand(len(u), -1).split(CHART_SAMPLES)
    quantiles = [
        exact[name].expand_as(SCORES) if name in exact else sample_quantiles(sample[:, column], wide[:, column])
        for column, name in enumerate(names)
    ]
    return InputSpace(torch.stack(quantiles), sample)

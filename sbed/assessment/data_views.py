"""The numbers behind the pictures of fitted distributions, of fields and of solvers' scatter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbed.belief.belief import Belief, stack
from sbed.model import tensors
from sbed.numerics.linalg import median_along
from sbed.numerics.sampling import FLOAT, generator
from sbed.problem.distributions.plotting import plotting_scores
from sbed.problem.evidence import Reading
from sbed.problem.fields.arrays import fields_of
from sbed.problem.fields.expansion import expansion_of
from sbed.problem.fields.field import Field

DRAWS, STEPS = 1000, 41  # behind a band, and along it
BAND = torch.tensor([0.025, 0.5, 0.975], dtype=FLOAT)
Z_90 = 1.645
MARGIN, FURTHEST = 0.4, 7.0  # normal scores: shown beyond the specimens and the design value, and at most
MOST_SHOWN = 2500  # specimens, or points of a field


def data_views(belief: Belief, design_point: Mapping[str, float] | None, middle: Mapping[str, float]) -> dict[str, Any]:
    """`middle` has the variables at their medians, and stands in where there is no design point."""
    medians = belief.parameters.at(torch.zeros(belief.parameters.count, dtype=FLOAT))
    middle = {**{name: float(value) for name, value in medians.items()}, **middle}
    scattering = [name for name, surrogate in belief.surrogates.items() if surrogate.randomness]
    views = {
        "fits": {name: _fit(belief, name, (design_point or {}).get(name)) for name in belief.problem.fits},
        "fields": {
            name: _field(belief, name, one, design_point, middle) for name, one in fields_of(belief.problem).items()
        },
        "scatter": {name: _scatter(belief, name, design_point, middle) for name in scattering},
    }
    return {kind: view for kind, view in views.items() if view}


def _paper(readings: Sequence[Reading], design_score: float | None) -> tuple[dict[str, Any], Tensor]:
    """The readings on normal probability paper, and the scores that it spans."""
    placed = plotting_scores(readings)
    covered = [-2.0, 2.0, *(score for _, score in placed), design_score or 0.0]
    grid = torch.linspace(
        max(min(covered) - MARGIN, -FURTHEST), min(max(covered) + MARGIN, FURTHEST), STEPS, dtype=FLOAT
    )
    shown = [
        placed[index] for index in np.linspace(0, len(placed) - 1, min(len(placed), MOST_SHOWN)).round().astype(int)
    ]
    points = [[score, reading.value, reading.relation] for reading, score in shown]
    return {"count": len(placed), "points": points, "scores": grid.tolist(), "design_score": design_score}, grid


def _band(draws: Tensor) -> dict[str, list[float]]:
    return dict(zip(("lower", "middle", "upper"), draws.nanquantile(BAND, 0).tolist(), strict=True))


def _fit(belief: Belief, name: str, design_value: float | None) -> dict[str, Any]:
    """Of one draw, with the specimens that were measured later."""
    problem, model, fit = belief.problem, belief.model, belief.problem.fits[name]
    later = [seen for seen in belief.parameters.evidence if seen.instrument.measure == name and not seen.instrument.at]
    readings = [*fit.readings, *(seen.reading for seen in later for _ in range(min(seen.times, MOST_SHOWN)))]
    values = model.parameters(belief.parameters.draw(DRAWS, generator("fit"))[1][:, None])
    law = (fields_of(problem).get(name) or problem.variables[name]).law.one_draw
    law_of = law.bind(tensors, lambda formula: model.evaluate(formula, values))
    score = None
    if design_value is not None:
        score = float(law_of.to_normal(torch.tensor([design_value], dtype=FLOAT)).nanmedian())
    view, grid = _paper([reading for reading in readings if reading.relation != "none"], score)
    return view | _band(law_of.from_normal(grid)) | {"design_value": design_value}


def _field(
    belief: Belief, name: str, field: Field, design_point: Mapping[str, float] | None, middle: Mapping[str, float]
) -> dict[str, Any]:
    """The band is that of each point given the readings, with all else in the middle."""
    from sbed.problem.expressions import arrays  # both load scipy.special, which most runs do without
    from sbed.problem.fields.realisation import realised

    expansion = expansion_of(field)
    size, terms = field.process.size, expansion.terms
    mean = terms.mean + terms.shapes @ expansion.shift
    rows = np.sort(np.random.default_rng(0).permutation(size)[:MOST_SHOWN])
    given = {**middle, **dict(zip(field.positions, map(np.array, field.process.axes), strict=True))}
    with arrays.quietly():
        law = field.law.bind(arrays, lambda formula: formula.compute(given, arrays.OPERATIONS))
        scores = {"lower": -Z_90, "middle": 0.0, "upper": Z_90}
        view = {
            key: law.from_normal(mean + z * np.sqrt(expansion.variance))[rows].tolist() for key, z in scores.items()
        }
    design = design_point and realised(belief.problem, [name], {**middle, **design_point})[name][rows].tolist()
    return view | {
        "axes": [np.array(axis)[rows].tolist() for axis in field.process.axes],
        "design": design or None,
        "readings": [[*site.position, site.value] for site in (*field.process.sites, *field.soundings)],
        "components": len(field.components),
        "left_out": expansion.left_out,
    }


def _scatter(
    belief: Belief, name: str, design_point: Mapping[str, float] | None, middle: Mapping[str, float]
) -> dict[str, Any]:
    """Each result as it would have come out at the design point's inputs."""
    surrogate, node = belief.surrogates[name], belief.problem.unknown_nodes[name]
    scatter = surrogate.randomness
    assert scatter is not None and node.scatter is not None
    point = {key: torch.tensor([value], dtype=FLOAT) for key, value in {**middle, **(design_point or {})}.items()}
    x = stack(belief.nodes(point, belief.typical, belief.problem.nodes.keys() & set(node.inputs)), node.inputs)

    def with_scores(e: Tensor) -> Tensor:
        return torch.cat([x.reshape(1, -1).expand(len(e), -1), e[:, None]], 1)

    moved = belief.typical(name, with_scores(median_along(scatter.scores, 0)))
    sides = [{1: "<", -1: ">", 0: "="}[int(side)] for side in surrogate.data.bound]
    readings = [Reading(value, side) for value, side in zip(moved.tolist(), sides, strict=True)]  # type: ignore[arg-type]
    score = (design_point or {}).get(node.scatter)
    view, grid = _paper(readings, score)
    theta = scatter.draws(DRAWS // surrogate.members, surrogate.members, generator("scatter"))
    latent = surrogate.predict(x.reshape(1, -1)).latent() + scatter.offset(with_scores(grid), theta)
    low, centre, high, design = belief.typical(
        name, with_scores(x.new_tensor([-Z_90, 0.0, Z_90, score or 0.0]))
    ).tolist()
    figures = {"range": [low, centre, high], "design_value": None if score is None else design}
    return view | _band(surrogate.output(latent).flatten(0, 1)) | figures

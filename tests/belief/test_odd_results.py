"""Whatever a solver returns, a fit gives finite predictions and an iteration comes to an end."""

import numpy as np
import pytest
from beliefs import black_box, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st

from sbed.algorithm.analysis import Analysis
from sbed.algorithm.state import State
from sbed.problem.records import Choice, Observation

SHAPES = {
    "constant": lambda x, rng: 0 * x[:, 0] + 1,
    "zero": lambda x, rng: 0 * x[:, 0],
    "switch": lambda x, rng: 1.0 - 2 * (x[:, 0] > 1),
    "both plateaus": lambda x, rng: np.clip(x[:, 0] + 0.5, -0.5, 1),
    "one off the floor": lambda x, rng: 1.0 * (np.arange(len(x)) == 1),
    "noise": lambda x, rng: rng.normal(size=len(x)),
    "outlier": lambda x, rng: 3 - x[:, 0] + 1e9 * (np.arange(len(x)) == 0),
    "sentinel": lambda x, rng: np.where(x[:, 0] > 0.5, -1e30, 3 - x[:, -1]),
    "decades": lambda x, rng: np.exp(12 * x[:, 0]) - 1,
    "stairs": lambda x, rng: np.floor(3 - 2 * x[:, 0]),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 14), st.sampled_from([1e-30, 1.0, 1e30]), st.integers(0, 99))
def test_an_iteration_survives(shape, inputs, more, unit, seed):
    names, rng = "abcd"[:inputs], np.random.default_rng(seed)
    x = 1.5 * rng.normal(size=(inputs + 2 + more, inputs))
    x[-1] = x[0] + 1e-9 * (seed % 2)
    rows = zip(x.tolist(), (unit * SHAPES[shape](x, rng)).tolist(), strict=True)
    seen = [
        Observation(i, Choice("solve", dict(zip(names, a, strict=True))), {"g": g}, 1) for i, (a, g) in enumerate(rows)
    ]
    step = Analysis(problem_of(black_box("0", names))).iterate(State(seed, 1, tuple(seen)))
    assert step.status or np.isfinite([list(choice.inputs.values()) for choice in step.choices]).all() and step.choices
    assert step.result["pf"] is None or 0 <= step.result["pf"]["lower"] <= step.result["pf"]["upper"] <= 1

from pathlib import Path

import pytest
from scipy import stats

from sbed.problem.errors import SpecError
from sbed.spec.load import parse_problem

BASE = """\
constants: {year: 40, width: 2}
parameters:
  R: {dist: uniform, lower: 50, upper: 150}
variables:
  load: {dist: normal, mean: 45, std: 5}
nodes:
  margin: R - load - year / 10
  sag: {inputs: [R, load]}
limit_state: margin - sag * width
evidence:
  - {measure: margin, at: {load: 85}, result: ">0"}
decisions:
  solve: {evaluate: sag, run: {expression: load / R}}
  proof: {measure: margin, at: {year: [10, 30]}, sees: sign, cost: year / 2}
stop: {target_beta: 3.8}
"""
SEEN = '{measure: margin, at: {load: 85}, result: ">0"}'


def test_a_set_constant_is_an_input_and_beta_is_a_target():
    problem = parse_problem(BASE, folder=Path())
    assert problem.decisions["proof"].cost.evaluate({"year": 12}) == 6
    assert problem.stop.target == pytest.approx(stats.norm.sf(3.8), rel=1e-12)
    assert not problem.warnings


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ('">0"', "none", 11, "chance of detection"),
        ('">0"', "12", 11, "without noise"),
        ('">0"', '">heavy"', 11, "must be a number"),
        ('">0"', '">0", times: 0', 11, "whole number"),
        ('">0"', '">0", detection: R / 200', 11, "cannot depend on"),
        ("{load: 85}", "{R: 85}", 11, "neither a variable nor a constant"),
        ("{load: 85}", "{lod: 85}", 11, "`load`"),
        ("{load: 85}", "{width: 3}", 11, "does not depend on `width`"),
        (SEEN, "{measure: load, result: 50}", 11, "teaches nothing"),
        (SEEN, "{measure: year, result: 50}", 11, "known already"),
        (SEEN, '{measure: R, result: ">200"}', 11, "outside the prior's range"),
        (f"\n  - {SEEN}", f" {SEEN}", 10, "must be a list"),
        ("evaluate: sag,", "evaluate: sag, sees: sign,", 13, "decisions that `measure`"),
        ("[10, 30]", "[10, inf]", 14, "open end"),
        ("[10, 30]", "[0, 30]", 14, "must be positive"),
        ("sees: sign", "sees: sign, detection: 0.5", 14, "keep one"),
        ("3.8", "3.8, target: 1e-4", 15, "keep one"),
        ("target_beta: 3.8", "consequences: {failure: 10, repair: 20}", 15, "never pays"),
        ("target_beta: 3.8}", "consequences: {failure: 9, repair: 1}}\ndesign: {quantity: buffered}", 15, "pf itself"),
    ],
)
def test_one_mistake_gives_one_fault_on_its_line(old, new, line, says):
    with pytest.raises(SpecError) as refusal:
        parse_problem(BASE.replace(old, new, 1), folder=Path())
    (fault,) = refusal.value.faults
    assert fault.line == line and says in f"{fault.problem} {fault.fix}"


def test_a_constant_cannot_be_set_behind_a_solver_that_would_not_see_it():
    text = BASE.replace("load / R", "load / R * year").replace("year / 10", "year / 10 - sag")
    with pytest.raises(SpecError, match="uses `year`, which is not its input"):
        parse_problem(text, folder=Path())

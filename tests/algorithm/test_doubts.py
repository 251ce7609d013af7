"""Solvers and specs that would give a confident wrong answer if they were taken at their word."""

from dataclasses import replace

import yaml
from beliefs import belief_of, black_box, evaluated, normals, observe, problem_of, run
from support import ROOT

from sbed.belief.belief import Disbelief
from sbed.belief.dataset import node_rows
from sbed.design.vetoes.solver_failures import beyond_disbelief

LAST_GOOD_STEP = yaml.safe_load((ROOT / "benchmarks" / "giving_up" / "last_good_step.yaml").read_text())


def test_a_solver_that_gives_up_never_shows_safety():
    step, _ = run(LAST_GOOD_STEP)
    assert step.status == "unresolved" and step.result["pf"]["upper"] >= LAST_GOOD_STEP["reference"]["pf"]
    [finding] = [each for each in step.findings if each.code == "broken_trend"]
    assert "experiments " in finding.message and "accept: [broken_trend]" in finding.fix


def test_a_bound_that_nobody_stated_is_named():
    variables = {"level": {"dist": "gev", "loc": 2, "scale": 0.3, "shape": -0.15}} | normals("x")
    [finding] = run({"variables": variables, "limit_state": "4.5 + 0.1*x - level"})[0].findings
    assert finding.code == "bounded_tail" and "never exceeds 4," in finding.message


def test_a_start_that_overruns_the_budget_is_not_begun():
    step, seen = run(black_box("3 - a", "abcdfhijkl", stop={"max_experiments": 11}))
    assert (step.status, seen) == ("budget_spent", []) and "needs 12 experiments" in step.reason


def test_a_response_that_only_levels_off_is_believed_after_a_run_beyond():
    problem = problem_of(black_box("0.1 + (2 - x)**3 / 8 * (x < 2) - (x > 4) * (x - 4)"))
    seen = evaluated(problem, "solve", [[x] for x in (0, -0.3, -0.6, 0.2, -0.9, 2.4, 2.8, 3.2)])
    row = Disbelief("broken_trend", "g", tuple(node_rows(problem.unknown_nodes["g"], seen[-3:])))
    choice = beyond_disbelief(replace(belief_of(problem, seen[:-3]), disbeliefs=(row,)))
    seen.append(observe(problem, choice))
    assert seen[-1].values["g"] < 0 and not belief_of(problem, seen).disbeliefs
    assert beyond_disbelief(replace(belief_of(problem, seen), disbeliefs=(row,))) is None


def test_a_safe_result_that_points_another_way_does_not_clear_a_last_good_step():
    problem = problem_of(LAST_GOOD_STEP)
    sound = [(49, 300), (57, 329), (37, 297), (35, 304), (37, 262), (37, 335), (49, 259), (47, 333), (42, 295)]
    wrong = [(63, 268), (76, 290), (107, 312), (76, 309), (129, 291), (70, 285), (73, 298), (82, 297), (61, 256)]
    wrong += [(69, 272), (72, 265), (64, 276), (79, 279), (78, 324), (87, 290), (86, 308)]
    [doubted] = belief_of(problem, evaluated(problem, "solve", [*sound, *wrong, (52.2, 288.3)])).disbeliefs
    assert {row.inputs for row in doubted.rows} == set(wrong)

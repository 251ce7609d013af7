"""Where the probes look for a mode that the surrogate has missed, and when they end."""

from dataclasses import replace

import numpy as np
import pytest
from beliefs import SEED, belief_of, black_box, estimate_of, evaluated, normals, observe, problem_of
from scipy import stats

from sbed.algorithm.presets import method_for
from sbed.algorithm.state import State
from sbed.algorithm.step import review_of
from sbed.design.goals import goal_of
from sbed.design.progress import Progress
from sbed.design.vetoes.node_view import node_views
from sbed.design.vetoes.probes import Probes
from sbed.numerics.sampling import generator

PF = stats.norm.sf(3)
ONE_SIDE = [[0, 0], [1, 1], [2, -1], [3, 0], [3.1, 1], [2.9, -1.2], [3.3, 0.3]]  # all near the known mode


def probes_of(expression, points=ONE_SIDE, size=PF / 2, most=None, **decision):
    """The places of all the probes that are due, each batch with the results of those before it."""
    problem = problem_of(black_box(expression, "xy", decision=decision))
    seen = evaluated(problem, "solve", points)
    for index in range(20):
        belief = belief_of(problem, seen)
        due = Probes(most).acquire(belief, estimate_of(belief), Progress(SEED, index, tuple(seen), slots=8), size)
        if not due:
            return np.array([list(each.choice.inputs.values()) for each in seen[len(points) :]]).reshape(-1, 2)
        assert all(choice.purpose == "probe" for choice in due)
        seen += [observe(problem, choice) for choice in due]
    raise AssertionError("the probes do not end")


def test_probes_meet_nearly_every_hidden_cliff_as_likely_as_the_known_mode():
    places, angles = probes_of("3 - x"), np.radians(np.arange(60, 301))
    is_met = (places @ [np.cos(angles), np.sin(angles)] > 3).any(0)
    assert len(places) <= 10 and is_met.mean() > 0.8


def test_none_is_due_if_no_mode_could_matter_or_the_spec_forbids_them():
    assert len(probes_of("3 - x", size=None)) == len(probes_of("3 - x", most=0)) == 0


def test_the_spec_limits_their_number():
    assert len(probes_of("3 - x", most=2)) == 2


def test_a_rarer_mode_is_looked_for_further_out():
    near, far = (np.linalg.norm(probes_of("3 - x", size=size, most=1)[0]) for size in (1e-2, 1e-7))
    assert stats.norm.isf(1e-2) < near < far and far > stats.norm.isf(1e-7)


def test_equal_results_send_probes_to_all_sides():
    places = probes_of("1 + 0 * x * y", [[0, 0], [1, 1], [-1, 1], [0, -1]])
    assert (places.max(0) > 3).all() and (places.min(0) < -3).all()


@pytest.mark.parametrize(
    ("stop", "status", "size"),
    [
        ({}, "converged", 5e-5),
        ({"target": 1e-2}, "target_met", 1e-2 - 1e-4),  # only a mode that fills the gap overturns the verdict
        ({"target": 1e-6}, "target_exceeded", None),
        ({"consequences": {"failure": 1e6, "repair": 1000}}, "decided", 1e-3 - 1e-4),
        ({"consequences": {"failure": 1e6, "repair": 10}}, "decided", None),
    ],
)
def test_the_goal_says_how_large_a_missed_mode_would_matter(stop, status, size):
    assert goal_of(problem_of(black_box("3 - x", stop=stop))).missed_mode(1e-4, status) == pytest.approx(size)


def view_of(spec, points):
    problem = problem_of(spec)
    return next(node_views(belief_of(problem, evaluated(problem, "solve", points)), ["g"]))


CLOUD = 1.5 * np.random.default_rng(SEED).normal(size=(30, 4))


@pytest.mark.parametrize(("cap", "hides"), [(2, True), (4, False)])
def test_a_plateau_hides_margins_only_if_the_middle_lies_on_it(cap, hides):
    points = np.vstack([CLOUD, [[-2, 0, 0, 0], [-3, 1, 0, 0]]])
    view = view_of(black_box(f"min({cap}, 3 - a + 0.1 * (b + c + d))", "abcd"), points)
    assert view.surrogate.resolution.has_plateau and view.middle_is_flat == hides


def test_the_one_mode_of_an_inner_node_is_one_place():
    spec = black_box("3 - a + 0 * b * c * d", "abcd", variables=normals(*"abcde"), limit_state="g + 2 - 1.5 * e")
    view = view_of(spec, CLOUD)
    centres, _ = view.modes(estimate_of(view.belief), generator(SEED))
    assert np.linalg.norm(centres.numpy() - [5 / 3.25, 0, 0, 0], axis=1).max() < 0.8  # the design point


@pytest.mark.parametrize(("stop", "is_early"), [({}, True), ({"target": 1e-6}, False), ({"max_experiments": 12}, True)])
def test_in_few_inputs_probes_come_first_if_the_answer_will_need_them(stop, is_early):
    problem = problem_of(black_box("3 - x + 0.02 * y**2", "xy", stop=stop))
    seen = evaluated(problem, "solve", [[0, 0], [2.5, 1], [-2, 2], [-0.5, -3]])
    review = review_of(method_for(problem), belief_of(problem, seen), State(SEED, 1, tuple(seen)))
    assert bool(Probes(None).instead_of(seen[1].choice, review, review.belief, [], generator(SEED))) == is_early


def test_visits_to_the_known_mode_do_not_use_up_the_search():
    problem = problem_of(black_box("3 - x", "xy"))
    visits = evaluated(problem, "solve", [[3, y] for y in np.linspace(-2, 2, 10)])
    seen = evaluated(problem, "solve", ONE_SIDE) + [
        replace(o, choice=replace(o.choice, purpose="probe")) for o in visits
    ]
    belief = belief_of(problem, seen)
    due = Probes(None).acquire(belief, estimate_of(belief), Progress(SEED, 0, tuple(seen), slots=8), PF / 2)
    assert min(choice.inputs["x"] for choice in due) < -2


@pytest.mark.parametrize(("beyond", "is_rough"), [(20, False), (-20, True)])
def test_a_run_out_is_no_sign_of_branches_but_a_cut_off_that_fails_is(beyond, is_rough):
    spec = black_box(f"where(b > 1.5, {beyond}, 3 - a + 0.1 * (b + c + d))", "abcd", accept=["repeated_value"])
    view = view_of(spec, np.vstack([np.zeros(4), CLOUD, [[0, 2, 0, 0], [1, 3, 0, 1]]]))
    assert view.surrogate.jumps and view.is_rough == is_rough

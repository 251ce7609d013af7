"""The loop with solvers that fail, several at once, and from Python."""

import threading

import pytest
from support import MARGIN_PF, NORMAL, PROBLEMS, answer, cli, margin, script, wait_for, write_spec

import sbed


def test_a_function_from_python_gives_the_run_of_its_formula(here):
    import torch

    threads, seen = torch.get_num_threads(), []
    by_formula = sbed.run(margin(), reports=False)
    by_function = sbed.run(margin("manual"), solvers={"solve": lambda x: 2 - x}, progress=seen.append, reports=False)
    assert by_function.result == by_formula.result == sbed.read(by_formula.folder).result
    assert by_function.pf["mean"] == pytest.approx(MARGIN_PF, rel=0.1)
    assert [result["iterations"] for result in seen] == list(range(1, by_function.result["iterations"] + 1))
    assert torch.get_num_threads() == threads


def test_without_a_directory_only_the_same_problem_continues(here):
    def folder(spec, **settings):
        return sbed.run(spec, overrides={"stop.max_experiments": 1}, reports=False, **settings).folder.name

    other = margin({"expression": "3 - x"})
    names = [folder(margin()), folder(other), folder(margin()), folder(other), folder(margin(), seed=4)]
    assert names == ["problem", "problem-2", "problem", "problem-2", "problem-seed4"]
    assert folder(margin(), solvers={"solve": lambda x: x}) == "problem-3"


@pytest.mark.parametrize(
    "settings", [{"seed": -1}, {"seed": 1.5}, {"workers": 0}, {"solvers": {"slove": abs}}, {"solvers": {"solve": 3}}]
)
def test_bad_arguments_start_nothing(here, settings):
    with pytest.raises(sbed.StoreError, match="Fix: "):
        sbed.run(margin(), **settings)
    assert not list(here.iterdir())


def test_every_public_name_is_there_and_documented():
    assert all(getattr(sbed, name).__doc__ for name in sbed.__all__)


@pytest.mark.parametrize("decision", [{}, {"on_failure": "unsafe"}])
def test_a_solver_that_never_works_ends_the_run_and_leaves_no_trace_once_mended(tmp_path, decision):
    body = "print(2 - x) if (home / 'licence').exists() else sys.exit('no licence for [solid]')"
    spec = write_spec(tmp_path, margin(script(tmp_path, body), decision))
    done = cli("run", spec, "--out", tmp_path / "run")
    assert done.exit_code == 1 and "no licence for [solid]" in done.stderr
    broken = sbed.read(tmp_path / "run")
    assert broken.status == "solver_failed" and len(broken.observations) <= 5
    (tmp_path / "licence").touch()
    mended = sbed.run(spec, tmp_path / "run", reports=False)
    assert (mended.status, mended.result["experiments"]["failed"]) == ("converged", 0)
    assert mended.pf["mean"] == pytest.approx(MARGIN_PF, rel=0.1)


def test_a_solver_that_never_works_is_no_answer_however_few_experiments_are_allowed(tmp_path):
    spec = margin({"expression": "sqrt(-1 - x**2)"}, {"on_failure": "unsafe"}, stop={"max_experiments": 2})
    assert sbed.run(spec, tmp_path, reports=False).status == "solver_failed"


def test_quick_failures_do_not_condemn_a_solver_whose_success_is_still_running(tmp_path):
    spec = margin(stop={"max_experiments": 7}, nodes={"g": {"inputs": ["x"], "initial": 7}})
    first = threading.Lock()

    def solver(x):
        if not first.acquire(blocking=False):
            raise ValueError("no mesh")
        wait_for(lambda: len(sbed.read(tmp_path).observations) >= 5)
        return 2 - x

    run = sbed.run(spec, tmp_path, solvers={"solve": solver}, workers=2, reports=False)
    assert run.status != "solver_failed" and run.result["experiments"] == {
        "total": 7,
        "failed": 6,
        "by_decision": {"solve": 7},
    }


def test_repeating_the_command_gets_past_unlucky_first_points(tmp_path):
    spec, seen = margin(stop={"max_experiments": 7}, nodes={"g": {"inputs": ["x"], "initial": 7}}), []

    def solver(x):
        seen.append(x)
        return None if x in seen[:5] else 2 - x

    first, second = (sbed.run(spec, tmp_path, solvers={"solve": solver}, reports=False) for _ in range(2))
    assert (first.status, len(first.observations)) == ("solver_failed", 5)
    assert second.status != "solver_failed" and len(second.observations) == 7


def test_a_mistyped_command_can_be_put_right_in_the_same_directory(tmp_path):
    done = cli("run", write_spec(tmp_path, margin({"command": ["pyhton"]})), "--out", tmp_path / "run")
    assert done.exit_code == 1 and "pyhton" in done.stderr
    run = sbed.run(write_spec(tmp_path, margin(script(tmp_path, "print(2 - x)"))), tmp_path / "run", reports=False)
    assert (run.status, run.result["experiments"]["failed"]) == ("converged", 0)


def test_a_failure_costs_its_price_is_not_asked_again_and_can_be_retried(tmp_path):
    calls = []

    def solver(x):
        calls.append(x)
        return 1 / 0 if len(calls) == 2 else 2 - x

    run = sbed.run(margin(decision={"cost": 3}), tmp_path, solvers={"solve": solver}, reports=False)
    assert (run.result["experiments"]["failed"], run.result["cost"]) == (1, 3 * len(calls))
    assert calls.count(calls[1]) == 1
    run = sbed.resume(tmp_path, retry_failed=True, solvers={"solve": solver}, reports=False)
    assert (calls.count(calls[1]), run.result["experiments"]["failed"], run.status) == (2, 0, "converged")


def test_results_of_a_solver_that_was_edited_are_flagged(tmp_path):
    spec = write_spec(tmp_path, margin(script(tmp_path, "print(2 - x)"), stop={"max_experiments": 2}))

    def is_flagged():
        return any(
            "were changed" in text for text in sbed.run(spec, tmp_path / "run", reports=False).result["warnings"]
        )

    assert not is_flagged() and not is_flagged()
    script(tmp_path, "print(3 - x)")
    assert is_flagged()


def test_a_finished_run_is_estimated_again_when_a_python_node_was_edited(tmp_path):
    nodes = {"g": {"python": "model.py:g", "inputs": ["x"]}}
    spec = write_spec(tmp_path, {"variables": {"x": NORMAL}, "nodes": nodes, "limit_state": "g"})
    for level, pf in ((2, MARGIN_PF), (3, 1.3499e-3)):
        (tmp_path / "model.py").write_text(f"def g(x):\n    return {level} - x\n")
        assert sbed.run(spec, tmp_path / "run", reports=False).pf["mean"] == pytest.approx(pf, rel=0.1)


def test_workers_change_nothing_without_a_batch(tmp_path):
    spec = write_spec(tmp_path, margin(script(tmp_path, "time.sleep(hash(x) % 5 / 50); print(2 - x)")))
    one, three = (sbed.run(spec, tmp_path / str(n), workers=n, reports=False) for n in (1, 3))
    assert one.result == three.result


def test_a_batch_goes_on_past_one_slow_experiment(tmp_path):
    """The first chosen experiment lasts until a later iteration's has started, which a lockstep batch never does."""
    overtaken, rounds, running = threading.Event(), [], []

    def solver(x):
        chosen = [entry["inputs"]["x"] for result in rounds[1:] for entry in result["pending"]]
        first_batch = rounds[1]["pending"] if len(rounds) > 1 else []
        running.append(x)
        if chosen[:1] == [x]:
            assert overtaken.wait(30)
        elif first_batch and x not in [entry["inputs"]["x"] for entry in first_batch]:
            overtaken.set()
        return 2 - x + 0.5 * abs(x - 1)

    def note(result):
        if not rounds or (result["pf"] and result["iterations"] > rounds[-1]["iterations"]):
            rounds.append(result)

    spec = margin(design={"batch": 2}, stop={"cov": 0.01, "max_experiments": 12})
    run = sbed.run(spec, tmp_path, solvers={"solve": solver}, workers=2, progress=note, reports=False)
    assert overtaken.is_set() and run.result["experiments"]["failed"] == 0
    assert len(set(running)) == len(running) == run.result["experiments"]["total"] <= 12


def test_a_batch_on_one_worker_continues_exactly(tmp_path):
    spec, calls = margin(design={"batch": 3}, stop={"cov": 0.01, "max_experiments": 8}), []

    def solver(x):
        calls.append(x)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return 2 - x + 0.5 * abs(x - 1)

    stop_at = 0
    whole = sbed.run(spec, tmp_path / "whole", solvers={"solve": solver}, reports=False)
    stop_at = len(calls) + len(whole.iterations[0]["choices"]) + 2
    with pytest.raises(KeyboardInterrupt):
        sbed.run(spec, tmp_path / "cut", solvers={"solve": solver})
    assert sbed.read(tmp_path / "cut").status == "interrupted"
    assert answer(sbed.resume(tmp_path / "cut", solvers={"solve": solver}, reports=False).result) == answer(
        whole.result
    )


def test_plain_reliability_needs_no_experiment(tmp_path):
    run = sbed.run({"variables": {"x": NORMAL}, "limit_state": "2 - x"}, tmp_path, reports=False)
    assert (run.status, run.observations) == ("converged", [])


def test_two_fidelities_spend_mostly_cheap_runs(tmp_path):
    run = sbed.run(PROBLEMS / "two_fidelity.yaml", tmp_path, reports=False)
    counts = run.result["experiments"]["by_decision"]
    assert run.status == "converged" and counts["coarse_run"] > counts["fine_run"] > 0
    assert run.pf["mean"] == pytest.approx(8.648e-4, rel=0.15)  # three times the cov that it stops at

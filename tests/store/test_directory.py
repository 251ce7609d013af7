"""A run directory through damage, moves and changes of settings."""

import json
import shutil

import pytest
from support import NORMAL, answer, cli, curved, journal, margin, script, write_spec

import sbed
from sbed.store.lock import locked

CURVED = curved()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("original")
    run = sbed.run(write_spec(home, CURVED), home / "run", reports=False)
    assert run.status == "converged" and run.result["iterations"] >= 4
    return run


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


def test_every_file_is_strict_json_with_a_format(original):
    def refuse(word):
        raise AssertionError(word)

    texts = [path.read_text() for path in original.folder.rglob("*.json")]
    texts += (original.folder / "journal.jsonl").read_text().splitlines()
    assert {json.loads(text, parse_constant=refuse)["format"] for text in texts} == {1}
    assert json.loads((original.folder / "result.json").read_text()) == original.result
    assert len(original.iterations) == original.result["iterations"]
    assert [seen for step in original.iterations for seen in step["outcomes"]] == original.observations


@pytest.mark.parametrize("share", [0.3, 0.8, 0.99])
def test_a_journal_cut_short_ends_in_the_same_answer(original, copy, share):
    start, rest = (copy / "journal.jsonl").read_bytes().split(b"\n", 1)
    (copy / "journal.jsonl").write_bytes(start + b"\n" + rest[: int(share * len(rest))])
    assert sbed.read(copy).status == "interrupted"
    run = sbed.resume(copy, reports=False)
    assert (run.result, run.observations) == (original.result, original.observations)


def test_the_journal_alone_gives_the_same_answer(original, tmp_path):
    shutil.copy(original.folder / "journal.jsonl", tmp_path)
    assert sbed.read(tmp_path).observations == original.observations
    assert sbed.resume(tmp_path, reports=False).result == original.result
    assert (tmp_path / "problem.yaml").read_text() == (original.folder / "problem.yaml").read_text()


def test_damage_is_named_nothing_is_overwritten_and_the_rest_is_salvaged(original, copy):
    line = journal(copy, "outcome")[1]["n"]
    lines = (copy / "journal.jsonl").read_text().splitlines(keepends=True)
    lines[line - 1] = lines[line - 1].replace('"cost": 1.0', '"cost": 7.0')
    (copy / "journal.jsonl").write_text("".join(lines))
    before = contents(copy)
    for command in (
        ["resume"],
        ["report"],
        ["ask"],
        ["export"],
        ["run", original.folder.parent / "spec.yaml", "--out"],
    ):
        done = cli(*command, copy)
        assert done.exit_code == 1 and f"journal.jsonl:{line}: " in done.stderr
    assert contents(copy) == before
    intact = sbed.export(original.folder).splitlines()
    assert cli("export", copy, "--salvage").stdout.splitlines() == intact[:2] + intact[3:]


def test_results_are_salvaged_when_the_first_line_is_damaged(original, copy):
    (copy / "journal.jsonl").write_bytes(b"x" + (copy / "journal.jsonl").read_bytes())
    assert sbed.export(copy, salvage=True) == sbed.export(original.folder)


@pytest.mark.posix
def test_a_full_disk_is_named_and_the_run_continues_later(original, tmp_path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_up(result):
        if result["iterations"] == 2:
            resource.setrlimit(resource.RLIMIT_FSIZE, ((tmp_path / "journal.jsonl").stat().st_size + 30, limits[1]))

    try:
        with pytest.raises(sbed.StoreError, match="(?s)cannot write .*journal.jsonl.*Fix: make room"):
            sbed.run(CURVED, tmp_path, progress=fill_up)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sbed.run(CURVED, tmp_path, reports=False).result == original.result


def test_a_second_writer_is_refused_while_readers_work(copy):
    with locked(copy):
        done = cli("resume", copy)
        assert done.exit_code == 2 and "in use by another sbed process" in done.stderr
        assert cli("ask", copy).exit_code == cli("export", copy).exit_code == 0


def test_a_run_that_is_extended_takes_the_path_of_one_that_was_never_limited(original, tmp_path):
    limit = original.iterations[2]["experiments"]
    short = sbed.run(CURVED, tmp_path, overrides={"stop.max_experiments": limit}, reports=False)
    assert short.result["experiments"]["total"] <= limit
    longer = sbed.resume(tmp_path, overrides=["stop.max_experiments=200"], reports=False)
    assert answer(longer.result) == answer(original.result)
    assert short.status == "budget_spent" and longer.observations == original.observations
    assert "max_experiments: 200" in (tmp_path / "problem.yaml").read_text()


def test_a_new_cost_applies_from_then_on(tmp_path):
    first = sbed.run(CURVED, tmp_path, overrides={"stop.max_experiments": 4}, reports=False)
    changes = {"decisions.solve.cost": 10, "stop.max_experiments": 6}
    costs = [seen["cost"] for seen in sbed.resume(tmp_path, overrides=changes, reports=False).observations]
    assert costs == [1] * len(first.observations) + [10] * (6 - len(first.observations))


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("variables.x.std=2", "variables.x"),
        ("limit_state=g - 1", "limit_state"),
        ("decisions.solve.run.expression=3 - x", "decisions.solve.run"),
        ("decisions.solve.noise=0.1", "decisions.solve.noise"),
        ("nodes.g.data=more.csv", "nodes.g.data"),
        ("stop.cov=-1", "stop.cov"),
    ],
)
def test_a_change_of_meaning_is_refused(copy, setting, named):
    before = contents(copy)
    done = cli("resume", copy, "--set", setting)
    assert done.exit_code == 2 and named in done.stderr
    assert contents(copy) == before


def test_an_edit_of_problem_yaml_is_held_to_the_same_rules(copy):
    text = (copy / "problem.yaml").read_text()
    (copy / "problem.yaml").write_text(text.replace("std: 1", "std: 3"))
    with pytest.raises(sbed.StoreError, match="variables.x, variables.y cannot change"):
        sbed.resume(copy)
    (copy / "problem.yaml").write_text(text + "stop: {cov: 0.2}\n")
    assert sbed.resume(copy, reports=False).result["stop"]["cov"] == 0.2


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--seed", 1], "seed 0"),
        (["--set", "variables.x.mean=1"], "variables.x"),
        (["--set", "stop.cov=0.01"], "resume"),
    ],
)
def test_another_problem_or_seed_is_refused(original, copy, arguments, says):
    before = contents(copy)
    done = cli("run", original.folder.parent / "spec.yaml", "--out", copy, *arguments)
    assert done.exit_code == 2 and says in done.stderr
    assert contents(copy) == before


def test_the_same_problem_in_other_words_continues(original, copy, tmp_path):
    respelt = write_spec(
        tmp_path, CURVED | {"variables": {"x": NORMAL | {"std": 1.0}, "y": NORMAL}, "stop": {"cov": 0.05}}
    )
    assert answer(sbed.run(respelt, copy, reports=False).result) == answer(original.result)


def test_files_that_are_not_a_run_are_left_alone(tmp_path):
    spec = write_spec(tmp_path, CURVED, "problem.yaml")
    for command in (["run", spec, "--out", tmp_path], ["run", spec, "--out", spec / "a"], ["resume", tmp_path]):
        assert cli(*command).exit_code == 2
    assert list(tmp_path.iterdir()) == [spec]


def test_a_run_continued_from_its_own_copy_of_the_spec_still_finds_the_solver(tmp_path):
    spec = write_spec(tmp_path, margin(script(tmp_path, "print(2 - x)"), stop={"max_experiments": 1}))
    sbed.run(spec, tmp_path / "run", reports=False)
    sbed.run(tmp_path / "run" / "problem.yaml", tmp_path / "run", reports=False)
    run = sbed.resume(tmp_path / "run", overrides={"stop.max_experiments": 2}, reports=False)
    assert [seen["error"] for seen in run.observations] == [None, None]


def test_a_project_that_is_moved_takes_its_solver_and_data_along(tmp_path):
    home = tmp_path / "before"
    spec = margin(script(home, "print(2 - x)"), stop={"max_experiments": 1})
    spec["nodes"]["g"]["data"] = "earlier.csv"
    (home / "earlier.csv").write_text("x,g\n0,2\n")
    sbed.run(write_spec(home, spec), home / "run", reports=False)
    (home / "earlier.csv").unlink()
    moved = home.rename(tmp_path / "after")
    run = sbed.resume(moved / "run", overrides={"stop.max_experiments": 2}, reports=False)
    assert [seen["error"] for seen in run.observations] == [None, None]
    assert sbed.export(moved / "run").splitlines()[1] == ",,0.0,2.0,0.0,"
    alone = (moved / "run").rename(tmp_path / "alone")
    shutil.rmtree(moved)
    assert cli("report", alone).exit_code == 0

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbed.experiments.job import Failed
from sbed.experiments.runners.command import fill
from sbed.experiments.runners.readout import parse_number, read_result
from sbed.problem.runners import CommandRun


def read(folder, printed, outputs="g", key=None, pattern=None):
    (folder / "stdout.txt").write_bytes(printed if isinstance(printed, bytes) else printed.encode())
    run = CommandRun(("solver",), result_keys=key and {"g": key}, result_patterns=pattern and {"g": pattern})
    return list(read_result(run, folder, tuple(outputs)).values())


@pytest.mark.parametrize(
    ("printed", "settings", "expected"),
    [
        ("step 1\n  -1.5D+03 \r\n\n", {}, [-1500]),
        ("0.25-100", {}, [0.25e-100]),
        (b"caf\xe9\n\x1b[32m2.5\x1b[0m\n", {}, [2.5]),
        ("hello\r\n2.5\r\n".encode("utf-16"), {}, [2.5]),
        ("10%\r100%\r7", {}, [7]),
        ("1.5, 2", {"outputs": "gh"}, [1.5, 2]),
        ("1.5,2", {"outputs": "gh"}, [1.5, 2]),
        ('log\n{"h": 1, "g": 2, "more": 3}', {"outputs": "gh"}, [2, 1]),
        ('{\n "a": {"b": [1, "2.5d0"]}\n}', {"key": "a.b.1"}, [2.5]),
        ('noise\n{"a.b": 4}', {"key": "a.b"}, [4]),
        ("g = 1\ng = 1.25E+01 MPa\nend", {"pattern": r"g = (\S+)"}, [12.5]),
        ("g is 12.5.", {"pattern": r"g is (\d+\.\d+)"}, [12.5]),
        ("1.0E+00-2.0E+00", {"pattern": r"^.{7}(.{8})"}, [-2]),
    ],
)
def test_results_as_solvers_print_them(tmp_path, printed, settings, expected):
    assert read(tmp_path, printed, **settings) == expected


@pytest.mark.parametrize(
    ("printed", "settings", "says"),
    [
        ("", {}, "empty"),
        ("2.5\nDone in 3 s", {}, "Done in 3 s"),
        ("1,5", {}, "not a number"),
        ("1_0", {}, "not a number"),
        ("1,5 2,5", {"outputs": "ghij"}, "not 4 numbers"),
        ("NaN", {}, "NaN"),
        ("1e999", {}, "infinite"),
        ('{"g": true}', {}, "not a number"),
        ('{"g": null}', {"key": "g"}, "not a number"),
        ('{"g": 1}', {"key": "g.max"}, "no key"),
        ("g = *******", {"pattern": r"g = (\S+)"}, "not a number"),
        ("h = 1", {"pattern": r"g = (\S+)"}, "nothing"),
        ("g = 1.5D+03", {"pattern": r"g = ([\d.]+)"}, "only '1.5'"),
        ("g = 1,5", {"pattern": r"g = ([\d.]+)"}, "only '1'"),
        ("g = -1.5", {"pattern": r"g.*?([\d.]+)"}, "only '1.5'"),
        ("g = 12.5", {"pattern": r"g.*(\d\.\d)"}, "only '2.5'"),
    ],
)
def test_what_might_be_misread_is_a_failure(tmp_path, printed, settings, says):
    with pytest.raises(Failed, match=says):
        read(tmp_path, printed, **settings)


@settings(derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_survives_a_template_and_fortran(number):
    assert parse_number(fill("{x}", {"x": repr(number)})) == number
    assert parse_number(f"{number:.17E}".replace("E", "D")) == number


def test_other_braces_stay():
    assert fill("{{x}} {y} ${x} {x:3} {} {σ}", {"x": "{σ}", "σ": "2"}) == "{{σ}} {y} ${σ} {x:3} {} 2"

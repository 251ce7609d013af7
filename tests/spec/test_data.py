"""CSV as spreadsheets save it: the same rows, or a message that names the cause."""

import csv
import io
import time
from unittest.mock import Mock

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sbed.problem.errors import SpecError
from sbed.problem.types import Row
from sbed.spec.load import data_rows, load_problem
from sbed.spec.tables import table
from sbed.spec.tables.writing import write_table

SPEC = """
variables:
  t: {dist: lognormal, mean: 20, std: 1, unit: mm}
  load: {dist: normal, mean: depth, std: 1}
parameters:
  depth: {dist: uniform, lower: 0, upper: 9}
nodes:
  g: {inputs: [t, load], data: rows.csv}
limit_state: g
"""
ROWS = (Row((20.5, -1.0), 1234.5), Row((0.0, 0.002), -3.0))
MEASURED = ("parameters.depth.data=rows.csv", "nodes.g=t - load")


@pytest.fixture
def read(tmp_path):
    def rows(content, *overrides):
        (tmp_path / "spec.yaml").write_text(SPEC)
        (tmp_path / "rows.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return next(iter(data_rows(load_problem(tmp_path / "spec.yaml", overrides)).values()))

    return rows


@pytest.mark.parametrize(
    "text",
    [
        "t,load,g\n20.5,-1,1234.5\n0,2e-3,-3",
        "t;load;g\r\n20,5;-1;1234,5\r\n0;2,0E-03;-3\r\n",
        "sep=;\nt;load;g\n20,5;-1;1.234,5\n0;0,002;-3\n",
        "t\tload\tg\n20,5\t-1\t1 234,5\n0\t0,002\t-3\n",
        't,load,g\n"20,5",-1,"1234,5"\n0,"0,002",-3\n',
        '"t" , "load" , "g"\n20.5 , -1 , "1,234.5"\n0 , .002 , -3\n',
        "Results, by Jürgen; 20 °C\n\n,,\nG,Load,T\n1234.5,-1,20.5\n,,\n\n-3,0.002,0\n\n",
        'no,t [mm],load (kN),g / MPa,note,,\n1,20.5,-1,1234.5,"two\nlines, here",,\n2,0,0.002,-3\n',
        "# t,load,g\nmm,[kN],-\n20.5,-1,1.2345D+03\n0,0.002,-3\n",
        "# made by solver 2.1\n#   t   load      g\n  20.5  -1  1.2345D+03\n# restart, step 2\n   0  2d-3  -3\n",
        "t [mm]  load [kN]  g\n------  ----  ---\n2.05E+01-1.00E+00 1234.5\n0 0.2D-002 -3\n",
        "| t | load | g |\n|---|---|---|\n| 20.5 | -1 | 1234.5 |\n| 0 | 0.002 | -3 |\n",
        "no;t;load;g\n1;20,5;-1;1234,5\n2;0;0,002;-3\n3;1;1;NA\nMittelwert;10;-0,5;615\nStd. dev.;14;0,7;875\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_resaved_forms_give_the_same_rows(read, text, encoding):
    assert read(text.encode(encoding)) == ROWS


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("t,load,g\n1,2,3\n\n4,,6\n", r"rows.csv:4: nodes.g.data: row 4, column `load` is empty"),
        ("t,load,g,note\n1,2,,crashed\n", "no result for `g`"),
        ("t,load,g\n1,2,#DIV/0!\n1,3,inf\n1,4,5%", r"(?s)#DIV/0!.*inf.*5%"),
        ("t,load,g\nn/a,2,4\n1,2,3\n", r"row 2, column `t`"),
        ("t,load,g\n20,5,1,3\n", "more cells"),
        ("t,load,g,,\n20,5,1,3,\n", "more cells"),
        ("t;load;g\n1,5;2;3\n2.5;2;3\n", "different decimal marks"),
        ('t,load,g\n1,2,"1,234"\n', "thousands"),
        ("t;load;g\n1;2;1.234\n", "thousands"),
        ("t,lode,g\n1,2,3\n", "no column for `load`.*`lode`"),
        ("1,2,3\n4,5,6\n", "no column"),
        ("t,load,g,g\n1,2,3,4\n", "unclear"),
        ("t [m],load,g\n1,2,3\n", "`m`.*`mm`"),
        ("t,load,g\n[m],[kN],[-]\n1,2,3\n", "`m`.*`mm`"),
        ("t,load,g,noise [%]\n1,2,3,5\n", "`%`"),
        ("t,load,g\n1,2,3\n5,5,5\n1,2,3.1\n", "rows 2 and 4 .* conflict"),
        ("t,load,g,noise\n1,2,3,-1\n", "noise of row 2"),
        ('t,load,g,note\n1,2,3,"open\n4,5,6,x\n', "rows.csv:2: .*not valid CSV"),
        pytest.param("t,load,g" + ",a" * 2000, "limit", id="wide"),
        ("t,load,g\n", "no result"),
        ("", "empty"),
        (b"PK\x03\x04\x00", "workbook"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, says):
    with pytest.raises(SpecError, match=says):
        read(text)


def test_doubts_are_settled_by_the_separator_or_the_spec(read):
    assert read("t;load;g\n1;2;1,234\n")[0].value == 1.234
    assert read("t;load;g\n1;2;1.234\n", "nodes.g.data={file: rows.csv, decimal: comma}")[0].value == 1234
    assert read("t,F,g\n1,2,3\n", "nodes.g.data={file: rows.csv, columns: {load: f}}") == (Row((1, 2), 3),)


def test_names_that_differ_in_case_alone_are_never_mixed_up(read):
    both = "variables.T={dist: normal, mean: 0, std: 1}", "nodes.g.inputs=[t, T]"
    assert read("T,t,G\n1,2,3\n", *both) == (Row((2, 1), 3),)
    with pytest.raises(SpecError, match="letter case"):
        read("T,g\n1,3\n", *both)


def test_noise_comes_from_the_column_the_spec_or_the_decisions(read):
    text, noisy = "t,load,g\n1,2,3\n", "decisions.a={evaluate: g, noise: load / 4}"
    assert [row.noise for row in read("t,load,g,Noise\n1,2,3,0.1\n1,2,4,unknown\n", noisy)] == [0.1, None]
    assert read(text, noisy, "nodes.g.data={file: rows.csv, noise: unknown}")[0].noise is None
    assert read(text, noisy)[0].noise == 0.5
    with pytest.raises(SpecError, match="how noisy"):
        read(text, noisy, "decisions.b={evaluate: g}")


def test_measurements(read):
    assert read("Depth\n1,5\n1,5\n", *MEASURED) == (Row((), 1.5),) * 2
    assert read("load\n1.125\n2.250\n", "variables.load.data=rows.csv", MEASURED[1]) == (Row((), 1.125), Row((), 2.25))
    for text, says in (("depth\n1\n2\n", "conflict"), ("depth\n10\n", "outside"), ("depth\n1,234\n", "thousands")):
        with pytest.raises(SpecError, match=says):
            read(text, *MEASURED)


def test_an_export_serves_each_of_its_outputs(read):
    header = ["id", "decision", "t", "load", "depth", "g", "measured_depth", "noise", "cost"]
    rows = [[1, "solve", 1.0, 2.0, 7.0, 3.0, None, 0.0, 1.0], [2, "look", None, None, None, None, 4.0, 0.1, 9.0]]
    assert read(write_table(header, rows)) == (Row((1, 2), 3),)
    assert read(write_table(header, rows), *MEASURED) == (Row((), 4, 0.1),)
    with pytest.raises(SpecError, match="no result for `g`"):
        read("id,decision,t,load,g,noise,cost\n1,solve,1,2,,0,1\n")
    with pytest.raises(SpecError, match="no result for `depth`"):  # there it is a solver's input
        read("id,decision,depth,g,noise,cost\n1,solve,1,2,0,1\n", *MEASURED)


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(FINITE, FINITE, FINITE, st.text(st.characters(min_codepoint=1, codec="utf-8"))), min_size=1))
def test_written_tables_read_back_exactly_and_hold_no_formula(read, rows):
    text = write_table(["t", "load", "g", "note", "noise"], [[*row, 1.0] for row in rows])
    assert read(text) == tuple(Row(row[:2], row[2], 1.0) for row in rows)
    notes = [cells[3] for cells in csv.reader(io.StringIO(text, newline=""))]
    assert len(notes) == len(rows) + 1
    assert not any(note.lstrip().startswith(("=", "+", "-", "@")) for note in notes)


def test_text_never_becomes_a_formula():
    assert write_table(["=a"], [["-1+2"], [" @x"], [-1.5]]) == "'=a\n'-1+2\n' @x\n-1.5\n"


@pytest.mark.parametrize("body", ["1,2,3\n" * 5001, "\n" * 9_000_000, "," * 9_000_000, "1" * 10_000_001], ids=len)
def test_past_a_limit_the_refusal_is_quick(read, body):
    start = time.process_time()
    with pytest.raises(SpecError, match="limit"):
        read(f"t,load,g\n{body}")
    assert time.process_time() - start < 2


def test_many_nodes_share_one_reading_of_a_table(tmp_path, monkeypatch):
    """Else the time grows with the square of their number, since each node also adds a column."""
    names, length = [f"g{i}" for i in range(200)], 120
    rows = ([f"{row / 5000:.6f}", *(f"{(row * i) % 997:.5f}" for i in range(200))] for row in range(length))
    (tmp_path / "all.csv").write_text("\n".join(map(",".join, [["x", *names], *rows])))
    nodes = {name: {"inputs": ["x"], "data": "all.csv"} for name in names}
    spec = {"variables": {"x": {"dist": "uniform", "lower": 0, "upper": 1}}, "nodes": nodes}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump({**spec, "limit_state": f"min({', '.join(names)})"}))
    steps = {name: Mock(wraps=getattr(table, name)) for name in ("read_bytes", "Sheet", "read_cell")}
    for name, counted in steps.items():
        monkeypatch.setattr(table, name, counted)
    problem = load_problem(tmp_path / "spec.yaml")
    assert [step.call_count for step in steps.values()] == [1, 1, length * (len(names) + 1)]
    assert data_rows(problem)["g7"][100] == Row((0.02,), 700)

"""A sheet from `ask`, filled in and saved by a spreadsheet, as results to record."""

from collections.abc import Mapping
from pathlib import Path

from sbed.experiments.runners.manual import sheet_columns, unit_of
from sbed.lifecycle.tell import Told
from sbed.problem import limits
from sbed.problem.errors import Fault, Invalid, SpecError, listed, quoted
from sbed.spec.tables.numerals import decimal_mark, read_cell
from sbed.spec.tables.table import Header, TableFault, read_sheet, split_unit
from sbed.spec.text import read_text
from sbed.store.reading import StoredRun

FAILED = "failed"


def read_results(path: Path, run: StoredRun, *, replace: bool) -> list[Told]:
    """Rows whose results are still empty are passed over."""
    try:
        return _results(read_text(path, limits.DATA_BYTES), run, replace)
    except Invalid as fault:
        fix = "write the decimal mark alike in all cells" if "`data:" in fault.fix else fault.fix
        fix = "keep the header that `sbed ask --csv` wrote" if "`columns:" in fix else fix
        raise SpecError([Fault(str(path), getattr(fault, "line", None), "", fault.problem, fix)]) from None


def _results(text: str, run: StoredRun, replace: bool) -> list[Told]:
    columns = sheet_columns(run.problem)
    sheet = read_sheet(text, {columns.id: [columns.id]})
    inputs = _places(sheet.header, run, {name: name for name in columns.inputs})
    outputs = _places(sheet.header, run, columns.outputs)
    numbers = ((line, cells[place]) for line, cells in sheet.rows for place in (*inputs.values(), *outputs.values()))
    mark = decimal_mark(numbers, sheet.separator, len(sheet.header.cells))
    id_place, decision_place = sheet.header.find(columns.id) or 0, sheet.header.find(columns.decision)
    results = []
    for line, cells in sheet.rows:
        given = {name: cells[place] for name, place in outputs.items() if cells[place]}
        if not given:
            continue
        asked = run.history.asked.get(number := _id(line, cells[id_place], mark))
        if asked is None:
            raise TableFault(line, f"there is no experiment {number}", "use the sheet of this run")
        if decision_place is not None and cells[decision_place].casefold() not in ("", asked.decision.casefold()):
            raise TableFault(line, f"experiment {number} is a {quoted(asked.decision)}", "use the sheet of this run")
        used = {name: cells[place] for name, place in inputs.items() if name in asked.inputs and cells[place]}
        failed = FAILED in map(str.casefold, given.values())
        wanted = run.problem.decisions[asked.decision].outputs
        if not failed and given.keys() != set(wanted):
            raise TableFault(line, f"this row has results for {listed(given)}", f"fill in {listed(wanted)}, no more")
        values = None if failed else _numbers(line, given, mark)
        reason = "reported as failed" if failed else None
        replaces = replace and number in run.history.finished
        results.append(Told(number, values, reason, _numbers(line, used, mark), replaces))
    if not results:
        fix = f"fill in the column of {listed(columns.outputs.values())} with numbers, or with `{FAILED}`"
        raise TableFault(sheet.header.line, "the sheet holds no result", fix)
    return results


def _places(header: Header, run: StoredRun, labels: Mapping[str, str]) -> dict[str, int]:
    rivals = [*run.problem.variables, *run.problem.parameters, *run.problem.nodes]
    places = {name: place for name, label in labels.items() if (place := header.find(label, rivals)) is not None}
    for name, place in places.items():
        written, expected = split_unit(header.cells[place])[1], " ".join(unit_of(run.problem, name).split())
        if written and expected and written.casefold() != expected.casefold():
            problem = f"the column of {quoted(name)} is in {quoted(written)}, but {quoted(expected)} is expected"
            raise TableFault(header.line, problem, "convert the column, since sbed converts no units")
    return places


def _id(line: int, cell: str, mark: str) -> int:
    number = read_cell(cell, mark)
    if number is None or not number.is_integer():
        raise TableFault(line, f"{quoted(cell)} is not an experiment's id", "keep the ids that `sbed ask` gave")
    return int(number)


def _numbers(line: int, cells: Mapping[str, str], mark: str) -> dict[str, float]:
    numbers = {}
    for name, cell in cells.items():
        if (number := read_cell(cell, mark)) is None:
            raise TableFault(line, f"{name} is {quoted(cell)}, not a finite number", f"give a number, or `{FAILED}`")
        numbers[name] = number
    return numbers

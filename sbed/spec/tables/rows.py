"""A CSV table to the rows of one node or one measured name."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from sbed.problem.errors import MOST_SHOWN, quoted
from sbed.problem.expressions.expression import Expression
from sbed.problem.types import Row
from sbed.spec.tables.numerals import MARKS, decimal_mark, read_cell
from sbed.spec.tables.table import TableFault, read_sheet, split_unit

_BOOKKEEPING = ("id", "decision", "noise", "cost")  # of `sbed export`, which prefixes sbed_ where a name clashes


@dataclass(frozen=True)
class Layout:
    """What to look for in the table."""

    output: str
    inputs: tuple[str, ...]
    headers: Mapping[str, str]  # where a column is not called by its name
    units: Mapping[str, str]  # of every name in the problem
    decimal: str | None

    def spellings(self, name: str) -> tuple[str, ...]:
        if name in self.headers:
            return (" ".join(self.headers[name].split()),)
        return (f"measured_{name}", name) if name == self.output else (name,)


class RowReader:
    """Raises TableFault for a table that cannot be read, and gathers the faults of single cells in `faults`."""

    def __init__(self, text: str, layout: Layout) -> None:
        self.layout = layout
        self.faults: list[TableFault] = []
        names = (*layout.inputs, layout.output)
        wanted = {name: layout.spellings(name) for name in (*names, *layout.headers)}
        sheet = read_sheet(text, wanted)
        self.header = sheet.header
        self.columns = [self._column(name) for name in names]
        if len(set(self.columns)) < len(names):
            raise TableFault(self.header.line, "one column is read for two names", "give each name its own column")
        self.own = {word: self._bookkeeping(word) for word in _BOOKKEEPING}
        self.noise_column = self._column("noise") if "noise" in layout.headers.keys() - names else self.own["noise"]
        self.has_noise = self.noise_column is not None

        records = list(sheet.rows)
        units = [split_unit(self.header.cells[column])[1] for column in self.columns]
        if records and self._holds_units(records[0][1]):
            cells = records.pop(0)[1]
            units = [cells[column].strip("[]()") or unit for column, unit in zip(self.columns, units, strict=True)]
        for name, unit in zip(names, units, strict=True):
            self._check_unit(name, unit, layout.units.get(name, ""))
        if self.noise_column is not None:
            noise_unit = split_unit(self.header.cells[self.noise_column])[1]
            self._check_unit(
                "noise", noise_unit, layout.units.get(layout.output) or units[-1] or _unless_share(noise_unit)
            )
        self.records = [(line, cells) for line, cells in records if not self._is_of_another(cells)]
        if not self.records:
            problem = f"the file holds no result for {quoted(layout.output)}"
            raise TableFault(self.header.line, problem, "add rows below the header, or remove `data`")
        read = self.columns if self.noise_column is None else [*self.columns, self.noise_column]
        numbers = ((line, cells[column]) for line, cells in self.records for column in read)
        self.mark = (
            MARKS[layout.decimal] if layout.decimal else decimal_mark(numbers, sheet.separator, len(self.header.cells))
        )

    def rows(self, noise: Expression | None) -> dict[int, Row]:
        """By line. `noise` holds where the table has no column for it; None is unknown."""
        rows = {}
        for line, cells in self.records:
            *inputs, value = (self._number(line, cells, column) for column in self.columns)
            if self.noise_column is None:
                spread = noise.evaluate(dict(zip(self.layout.inputs, inputs, strict=True))) if noise else None
            else:
                is_unknown = cells[self.noise_column].lower() == "unknown"
                spread = None if is_unknown else self._number(line, cells, self.noise_column)
            if spread is not None and not 0 <= spread < math.inf and not (self.faults and self.faults[-1].line == line):
                self.faults.append(TableFault(line, f"the noise of row {line} is {spread:g}", "make it zero or more"))
            rows[line] = Row(tuple(inputs), value, spread)
            if len(self.faults) > MOST_SHOWN:
                break
        return rows

    def _column(self, name: str) -> int:
        for spelling in self.layout.spellings(name):
            if (column := self.header.find(spelling, self.layout.units)) is not None:
                return column
        problem = f"there is no column for {quoted(name)}, only one for a name that differs in letter case"
        raise TableFault(self.header.line, problem, "add the column, or map it with `columns: {name: header}`")

    def _bookkeeping(self, word: str) -> int | None:
        column = self.header.find(f"sbed_{word}")
        if column is None and word not in self.layout.units:
            column = self.header.find(word, self.layout.units)
        return None if column in self.columns else column

    def _holds_units(self, cells: tuple[str, ...]) -> bool:
        """Whether this is a row of units below the header, and not a row of unreadable results."""
        pairs = zip((*self.layout.inputs, self.layout.output), self.columns, strict=True)
        filled = [(name, cells[column]) for name, column in pairs if cells[column] not in ("", "-")]
        return bool(filled) and all(
            cell == self.layout.units.get(name) or (cell[0] + cell[-1] in ("[]", "()") and not cell[1:2].isdigit())
            for name, cell in filled
        )

    def _check_unit(self, name: str, written: str, expected: str) -> None:
        written_plain, expected_plain = _plain_unit(written), _plain_unit(expected)
        if written_plain and expected_plain and written_plain != expected_plain:
            problem = f"the column of {quoted(name)} is in {quoted(written)}, but {quoted(expected)} is expected"
            fix = "convert the column, since sbed converts no units; if they are the same unit, spell them alike"
            self.faults.append(TableFault(self.header.line, problem, fix))

    def _is_of_another(self, cells: tuple[str, ...]) -> bool:
        """Whether this is a row of an export that holds the result of some other node or measurement."""
        if self.own["id"] is None or self.own["decision"] is None:
            return False
        ours = {*self.columns, *self.own.values()}
        has_others = any(_is_number(cell) for column, cell in enumerate(cells) if cell and column not in ours)
        # A measurement has no inputs: beside other values, its name is an input of a solver run.
        return has_others and (not cells[self.columns[-1]] or (not self.layout.inputs and self._is_exact_export()))

    def _is_exact_export(self) -> bool:
        return self.own["cost"] == len(self.header.cells) - 1 and self.own["noise"] == len(self.header.cells) - 2

    def _number(self, line: int, cells: tuple[str, ...], column: int) -> float:
        number = read_cell(cells[column], self.mark)
        if number is None:
            place = f"row {line}, column {quoted(self.header.cells[column])}"
            problem = f"{place} is {f'not a finite number: {quoted(cells[column])}' if cells[column] else 'empty'}"
            self.faults.append(TableFault(line, problem, "put a plain number there, or remove the row"))
        return math.nan if number is None else number


def _is_number(cell: str) -> bool:
    return any(read_cell(cell, mark) is not None for mark in MARKS.values())


def _unless_share(unit: str) -> str:
    """With no unit to hold it to, any will do for the noise but a percentage."""
    return "the result's own unit" if unit == "%" else unit


def _plain_unit(unit: str) -> str:
    """Headers come in any letter case, so it is ignored here too."""
    return unicodedata.normalize("NFKC", unit).translate(dict.fromkeys(map(ord, " ^*·-[]()"))).casefold()

"""A result by `column`: the table among whatever else a solver wrote.

A line's shape says which of its cells are numbers. The table's rows are the lines of the commonest shape, so
headings and log lines drop out. A line of numbers alone that has another shape is never passed over.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from sbed.experiments.job import Failed
from sbed.experiments.runners.output import OVERFLOW, Series, columns_apart, parse_number

Shape = tuple[bool, ...]
_COMMENT = re.compile(r"\s*(?:[#%!$]+|//)")
_MISSING = ("", "na", "n/a", "null", "none")
_RUN_TOGETHER = re.compile(r"[-+\dEeDd]*(\.[-+\dEeDd]+){2,}")
_DECIMAL_COMMAS = re.compile(r"\s*[-+]?\d+(,\d+)?([Ee][-+]?\d+)?(\s+[-+]?\d+(,\d+)?([Ee][-+]?\d+)?)+\s*")
_UNIT = re.compile(r"\s+\(.*?\)|\s*\[.*?\]")
_OTHER_TABLE = "rows under another heading were not read. If they belong to the table, give `column` as a number."


class _Line(NamedTuple):
    number: int  # counted from 0
    cells: list[str]
    shape: Shape  # empty for a comment


class Table:
    def __init__(self, text: str, source: str) -> None:
        self._texts, self._source = text.split("\n"), source

    def series(self, column: int | str) -> Series:
        if isinstance(column, int):
            return self._column(self._lines, column - 1, {})
        for position, line in enumerate(self._lines):
            if not any(line.shape) and column.casefold() in self._texts[line.number].casefold():
                for names in _headings(self._texts[line.number]):
                    index = _index(names, column)
                    if index is not None and (under := self._under(position, names)):
                        return self._column(under[0], index, under[1])
        raise Failed(f"{self._source} has no table with a column {column!r}; a column may be given by its number")

    @cached_property
    def _lines(self) -> list[_Line]:
        lines = []
        for number, text in enumerate(self._texts):
            if _COMMENT.match(text):
                lines.append(_Line(number, [], ()))
            elif text.strip():
                cells = _cells(text)
                lines.append(_Line(number, cells, tuple(map(_is_value, cells))))
        return lines

    def _under(self, heading: int, names: list[str]) -> tuple[list[_Line], dict[str, str]] | None:
        """The lines under this heading and its repeats. None if the rows that follow it have another width."""
        is_commented = not self._lines[heading].shape
        lines: list[_Line] = []
        doubts: dict[str, str] = {}
        other_heading = None
        for line in self._lines[heading + 1 :]:
            if not _has_numbers(line):
                headings = _headings(self._texts[line.number])
                if names in headings:
                    other_heading = None
                elif lines and is_commented == (not line.shape) and len(names) in map(len, headings):
                    other_heading = line
                if not lines or not any(line.shape):
                    continue
            if other_heading:
                doubts[_OTHER_TABLE] = f"they follow line {other_heading.number + 1} of {self._source}"
            elif lines or len(line.cells) == len(names):
                lines.append(line)
            elif all(line.shape):
                return None
        return (lines, doubts) if lines else None

    def _column(self, lines: Sequence[_Line], index: int, doubts: dict[str, str]) -> Series:
        shapes = Counter(line.shape for line in lines if _has_numbers(line) and any(line.shape[index : index + 1]))
        if not shapes:
            raise Failed(f"{self._source} has no rows with a number in column {index + 1}")
        shape = max(shapes, key=lambda shape: (all(shape), shapes[shape]))
        rows: list[_Line] = []
        for line in lines:
            if line.shape == shape and (rows or _has_numbers(line)):
                rows.append(line)
            elif _is_broken_row(line, is_after_rows=bool(rows)):
                raise Failed(
                    f"line {line.number + 1} of {self._source}, {self._texts[line.number].strip()[:120]!r}, does not"
                    f" have the table's {len(shape)} columns; a `pattern` can pick rows or count characters"
                )
        return Series([row.cells[index] for row in rows], [row.number for row in rows], doubts)


def _cells(line: str) -> list[str]:
    if ";" in line or ("," in line and _DECIMAL_COMMAS.fullmatch(line)):
        return [cell.replace(",", ".") for cell in _split(line, ";" if ";" in line else None)]
    if "," in line or "|" in line:
        return _split(line.strip().strip("|"), "|" if "|" in line else ",")
    if re.search(r"\t *\t", line.strip()) and " " not in line.strip():  # an empty cell keeps its place
        return _split(line.strip(), "\t")
    return columns_apart(re.sub(r"\*{3,}", r" \g<0> ", line) if "*" in line else line).split()


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return parse_number(cell) is not None or cell.lower() in _MISSING or bool(OVERFLOW.fullmatch(cell))


def _has_numbers(line: _Line) -> bool:
    return any(is_value and cell.strip("*") for is_value, cell in zip(line.shape, line.cells, strict=True))


def _is_broken_row(line: _Line, *, is_after_rows: bool) -> bool:
    """Cut short, or with columns that have run together. Before the rows, a line of numbers may be a count."""
    others = [cell for is_value, cell in zip(line.shape, line.cells, strict=True) if not is_value]
    if not others:
        return is_after_rows and _has_numbers(line)
    is_cut = is_after_rows and _has_numbers(line) and re.fullmatch(r"[-+]|[-+\d.]+[EeDd][-+]?", others[0])
    return bool(is_cut) or all(map(_RUN_TOGETHER.fullmatch, others))


def _headings(line: str) -> list[list[str]]:
    """Each way in which the line may name columns, as names may hold spaces and units."""
    line = line[marker.end() :] if (marker := _COMMENT.match(line)) else line
    line = line.strip().strip("|").strip()
    if not re.search(r"[^\W\d]", line):
        return []
    separated = [_split(line, separator) for separator in ";,|\t" if separator in line]
    return [*separated, re.split(r"\s{2,}", line), _UNIT.sub("", line).split(), line.split()]


def _index(names: Sequence[str], column: str) -> int | None:
    for plain in (str, lambda name: _UNIT.sub("", name), lambda name: _UNIT.sub("", name).strip("\"'").casefold()):
        if found := [index for index, name in enumerate(names) if plain(name) == plain(column)]:
            if len(found) > 1:
                raise Failed(f"{len(found)} columns are called {column!r}; give the column by its number")
            return found[0]
    return None

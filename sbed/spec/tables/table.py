"""CSV as spreadsheets save it: finding the header and the columns, and writing tables that read back."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sbed.problem import limits
from sbed.problem.errors import Invalid, listed, quoted

_SEPARATORS = (";", "\t", ",", "|")  # on a tie the earlier wins, so a lone column may have decimal commas
_TITLE_ROWS = 50
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_WITH_UNIT = re.compile(r"([^\[({/,]+?)(?: ?[\[({](.*)[\])}]| / (.+)|, ?(.+)| in (.+))")


class TableFault(Invalid):
    def __init__(self, line: int, problem: str, fix: str) -> None:
        super().__init__(problem, fix)
        self.line = line


@dataclass(frozen=True)
class Header:
    line: int
    cells: tuple[str, ...]

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Each cell without its unit: as written, and loosely."""
        return [(label, _loose(label)) for label, _ in map(split_unit, self.cells)]

    def find(self, name: str, rivals: Iterable[str] = ()) -> int | None:
        """The name's column. Letter case counts only to tell it from another column or from a rival name."""
        taken, wanted = set(rivals) - {name}, _loose(name)
        exact = [i for i, (label, _) in enumerate(self.labels) if name in (label, self.cells[i])]
        found = exact or [i for i, (label, loose) in enumerate(self.labels) if loose == wanted and label not in taken]
        if len(found) > 1 or (found and not exact and wanted in map(_loose, taken)):
            problem = f"it is unclear which of {listed(self.cells[i] for i in found)} is the column of {quoted(name)}"
            raise TableFault(self.line, problem, "give each name one column, with exactly its spelling")
        return found[0] if found else None


@dataclass(frozen=True)
class Sheet:
    header: Header
    separator: str
    rows: tuple[tuple[int, tuple[str, ...]], ...]  # the line and the cells, as many as the header has


def split_unit(cell: str) -> tuple[str, str]:
    """`load [kN]` as ("load", "kN")."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 2 * limits.NAME_CHARACTERS else None
    return (match[1].strip(), "".join(filter(None, match.groups()[1:])).strip()) if match else (cell, "")


def _loose(label: str) -> str:
    return label.casefold().replace(" ", "_").replace("-", "_")


def read_sheet(text: str, wanted: Mapping[str, Sequence[str]]) -> Sheet:
    """The table under the first row that has a column for each wanted name, by any of its spellings."""
    best: tuple[tuple[int, int], Header, str] | None = None
    broken: TableFault | None = None
    for separator in _SEPARATORS:
        try:
            for line, cells in itertools.islice(_records(text, separator), _TITLE_ROWS):
                header = Header(line, tuple(" ".join(cell.removeprefix("'").lstrip("#").split()) for cell in cells))
                missing = _missing(header, wanted)
                rank = (len(wanted) - len(missing), len(cells))
                if best is None or rank > best[0]:
                    best = rank, header, separator
                if not missing:
                    break
        except TableFault as fault:  # what is wrong with this separator may be right with another
            broken = fault if separator in text else broken
    if broken and (best is None or best[0][0] == 0):
        raise broken
    if best is None:
        raise TableFault(1, "the file is empty", f"give it a header with {listed(wanted)}, and a row for each result")
    _, header, separator = best
    if missing := _missing(header, wanted):
        problem = f"there is no column for {listed(missing)}; the header has {listed(header.cells)}"
        raise TableFault(header.line, problem, "rename the column, or map it with `columns: {name: header}`")
    return Sheet(header, separator, tuple(_body(text, separator, header)))


def _missing(header: Header, wanted: Mapping[str, Sequence[str]]) -> list[str]:
    labels = {_loose(label) for cell in header.cells for label in (cell, split_unit(cell)[0])}
    return [name for name, spellings in wanted.items() if labels.isdisjoint(map(_loose, spellings))]


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    records = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in records:
            if "".join(cells).strip():
                yield line, [cell.strip() for cell in cells]
            line = records.line_num + 1
    except csv.Error as error:
        raise TableFault(line, f"this row is not valid CSV ({error})", "close its quotes") from None


def _lines(text: str, separator: str) -> Iterator[str]:
    padding = re.compile(rf'(?<=") +(?={re.escape(separator)}|$)')  # strict CSV allows none after a closing quote
    for number, line in enumerate(io.StringIO(text), start=1):
        if number > limits.DATA_LINES or line.count(separator) >= limits.DATA_COLUMNS:
            sizes = f"{limits.DATA_LINES:,} lines or {limits.DATA_COLUMNS:,} columns"
            raise TableFault(number, f"the file passes the limit of {sizes}", "remove what is blank or not needed")
        yield padding.sub("", line) if '" ' in line else line


def _body(text: str, separator: str, header: Header) -> Iterator[tuple[int, tuple[str, ...]]]:
    width = len(header.cells)
    named = max(i for i, cell in enumerate(header.cells) if cell) + 1
    rows = ((line, cells) for line, cells in _records(text, separator) if line > header.line)
    for count, (line, cells) in enumerate(rows, start=1):
        if count > limits.DATA_ROWS:
            fix = "keep the results nearest to failure; an exact surrogate slows with the cube of their number"
            raise TableFault(line, f"the file has more than the limit of {limits.DATA_ROWS:,} rows", fix)
        if any(cells[named if separator == "," else width :]):
            problem = f"this row has more cells than the header's {named}"
            raise TableFault(line, problem, "name every column; with decimal commas, separate cells by semicolons")
        yield line, tuple((cells + [""] * width)[:width])


def write_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV with numbers at full precision, None as an empty cell, and no text that a spreadsheet would run."""
    text = io.StringIO()
    for row in (header, *rows):
        record = io.StringIO()
        csv.writer(record).writerow(map(_safe, row))  # its own line end makes it quote both \r and \n
        text.write(record.getvalue().removesuffix("\r\n") + "\n")
    return text.getvalue()


def _safe(cell: object) -> object:
    if isinstance(cell, float):
        return repr(float(cell))
    if isinstance(cell, str) and (cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)):
        return f"'{cell}"
    return cell

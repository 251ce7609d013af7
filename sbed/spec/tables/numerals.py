"""Numbers in cells, with either decimal mark. The file must show which it uses; a doubt is never guessed away."""

import math
import re
from collections.abc import Iterable

from sbed.problem.errors import quoted
from sbed.problem.expressions.syntax import read_number
from sbed.spec.tables.table import TableFault

MARKS = {"point": ".", "comma": ","}
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}([{other}'’ \u00a0\u202f])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def read_cell(cell: str, mark: str) -> float | None:
    """The finite number that the cell holds when `mark` is the decimal mark, or None."""
    if len(cell) > 400:
        return None
    cell = cell.removeprefix("'")
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if mark == "," and "." in cell:
        return None
    number = read_number(cell.replace(mark, "."))
    return number if number is not None and math.isfinite(number) else None


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str, width: int) -> str:
    """The mark that the cells, each with its line, agree on."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}  # such as 1,234
    for line, cell in cells:
        if "," in cell or ("." in cell and "." not in proofs):
            marks = [mark for mark in ".," if read_cell(cell, mark) is not None]
            if len(marks) == 1:
                proofs.setdefault(marks[0], (line, cell))
            elif marks:
                doubts.setdefault("," if "," in cell else ".", (line, cell))
    if len(proofs) == 2:
        (line, cell), (later_line, later) = sorted(proofs.values())
        problem = f"{quoted(later)} and {quoted(cell)} on line {line} have different decimal marks"
        raise TableFault(later_line, problem, "use either points or commas throughout")
    if proofs:
        return next(iter(proofs))
    has_semicolons = separator == ";" and width > 1
    if "," not in doubts and not (has_semicolons and doubts):
        return "."
    if "." not in doubts and has_semicolons:  # semicolons are what decimal commas bring
        return ","
    line, cell = doubts.get(",") or doubts["."]
    fix = "say which with `data: {file: ..., decimal: point}` or `decimal: comma`"
    raise TableFault(line, f"{quoted(cell)} may have a decimal mark or a thousands separator", fix)

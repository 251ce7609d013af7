"""Tables that read back, and that a spreadsheet never runs."""

import csv
import io
from collections.abc import Iterable, Sequence

Table = tuple[list[str], list[list[object]]]  # the header and the rows
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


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

"""Excel workbooks (.xlsx), by openpyxl, which is imported late: it is slow to load."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from sbed.problem import limits
from sbed.problem.errors import Invalid, printable
from sbed.spec.tables.cells import NumberCell, Record, check_size

SIGNATURE = b"PK\x03\x04"
_LAST_ROW = 1_048_576  # of any worksheet
_COLUMN_WIDTH = 22  # shows a number in full


def read_workbook(content: bytes) -> dict[str, list[Record]]:
    """The visible worksheets by name. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > limits.WORKBOOK_BYTES:
            problem = f"the workbook unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes"
            raise Invalid(problem, "save the one sheet as CSV")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _records(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except Invalid:
        raise
    except Exception as error:  # a damaged file fails in the zip, XML or openpyxl layer, each with errors of its own
        problem = f"this is not a readable .xlsx workbook ({type(error).__name__})"
        raise Invalid(problem, "save it again as .xlsx or CSV") from None


def _records(sheet: Any) -> list[Record]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    records, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        is_blank = values.count(None) == len(values)
        check_size(0 if is_blank and number <= _LAST_ROW else number, len(values))
        if (count := count + len(values)) > limits.DATA_BYTES:
            raise Invalid(f"a sheet passes the limit of {limits.DATA_BYTES:,} cells", "remove what is not needed")
        if not is_blank and any(cells := [_cell(value) for value in values]):
            records.append((number, cells))
    return records


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(repr(value))
    return "" if value is None else str(value).strip()


def write_workbook(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """One worksheet, with numbers at full precision and text that stays text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for column in range(1, len(header) + 1):
        sheet.column_dimensions[get_column_letter(column)].width = _COLUMN_WIDTH

    def typed(value: object) -> Any:
        # Left to itself, openpyxl would take "=..." for a formula and round a number to 16 digits.
        cell = WriteOnlyCell(sheet, printable(str(value)))
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell

    for row in (header, *rows):
        sheet.append([None if value is None else typed(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()

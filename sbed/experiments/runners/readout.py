"""A command's result, from its standard output or from a file that it wrote."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

from sbed.experiments.job import Failed, Notes, checked_values
from sbed.experiments.runners.columns import Table
from sbed.experiments.runners.output import (
    MOST_READ,
    OVERFLOW,
    STDOUT,
    Overflow,
    Series,
    columns_apart,
    parse_number,
    read_tail,
)
from sbed.experiments.runners.patterns import pattern_series
from sbed.problem.runners import CommandRun

LINES_READ = 8 * 2**20  # bytes, from the end of a file whose last line is the result
MANY_ROWS = 5  # fewer are more likely a solver's iterates than a history
NEAR_PEAK = 0.99  # a last row that reaches this share of the peak is as good as the peak
DECAYED = 0.5  # a steady fall to under this share of the peak is a decay, not iterates that settle
BLOCK = 512  # bytes; a full disk, a quota and `ulimit -f` all cut a file at a multiple of this
_CUT_OFF = "the output may have been cut off, since it ends within a line at the end of a disk block."


def read_result(run: CommandRun, folder: Path, outputs: tuple[str, ...], notes: Notes) -> dict[str, float]:
    source, path = run.result_file or "standard output", folder / (run.result_file or STDOUT)
    takes = run.result_takes or dict.fromkeys(outputs, "last")
    needs_all = set(takes.values()) != {"last"}
    most = MOST_READ if needs_all or run.result_keys or run.result_patterns or run.result_columns else LINES_READ
    try:
        text, size = read_tail(path, most), path.stat().st_size
    except OSError as fault:
        raise Failed(f"cannot read {source}: {fault.strerror}") from None
    if size > most and needs_all:
        raise Failed(f"{source} is larger than the limit of {most // 2**20} MB, so `take` cannot see all of it")
    if run.result_keys or (not (run.result_patterns or run.result_columns) and _last_line(text).endswith(("}", "]"))):
        return _from_json(run, _document(text, source), source, outputs, notes)
    lines = text.split("\n")
    _check_end(lines, size, source, notes)
    values = {}
    for name, series in _series(run, text, source, outputs, takes).items():
        values[name], index = _taken(series.cells, takes[name], source)
        line = series.lines[index]
        place = f"{source}, line {line + 1}" if size <= most else f"near the end of {source}"
        notes.places[name] = f"{place}: {lines[line].strip()[-120:]}"
        notes.doubts.update(series.doubts)
        if size <= most and takes[name] != "first":
            notes.rows[name] = len(series.cells)
        if not run.result_takes:
            _doubt_last_row(name, series.cells, notes)
    return checked_values(values, outputs)


def _series(
    run: CommandRun, text: str, source: str, outputs: tuple[str, ...], takes: Mapping[str, str]
) -> dict[str, Series]:
    if run.result_patterns:
        return {name: pattern_series(text, source, found, takes[name]) for name, found in run.result_patterns.items()}
    if run.result_columns:
        table = Table(text, source)
        return {name: table.series(column) for name, column in run.result_columns.items()}
    return _lines_of_numbers(text, source, outputs, is_last_enough=set(takes.values()) == {"last"})


def _taken(cells: Sequence[str], take: str, source: str) -> tuple[float, int]:
    """The value, and which cell gave it."""
    if take == "last":
        return _number(cells[-1], source), len(cells) - 1
    headings = sum(1 for _ in takewhile(lambda cell: cell.strip()[:1].isalpha() and not _is_value(cell), cells[:-1]))
    if take == "first":
        return _number(cells[headings], source), headings
    numbers = [_number(cell, source) for cell in cells[headings:]]
    numbers = [abs(number) for number in numbers] if take == "absmax" else numbers
    value = min(numbers) if take == "min" else max(numbers)
    return value, headings + numbers.index(value)


def _is_value(cell: str) -> bool:
    return parse_number(cell) is not None or bool(OVERFLOW.fullmatch(cell.strip()))


def _number(cell: str, source: str) -> float:
    number = parse_number(cell)
    if number is None:
        kind = Overflow if OVERFLOW.search(cell) else Failed
        raise kind(f"{source} has {cell.strip()[:80]!r} for the result, which is not a number")
    if not math.isfinite(number):
        raise Overflow(f"the result in {source} is {'NaN' if math.isnan(number) else 'infinite'}")
    return number


def _doubt_last_row(name: str, cells: Sequence[str], notes: Notes) -> None:
    numbers = [number for number in map(parse_number, cells) if number is not None and math.isfinite(number)]
    if len(numbers) < MANY_ROWS:
        return
    last, peak = numbers[-1], max(numbers, key=abs)
    is_steady = len({b > a for a, b in pairwise(numbers) if a != b}) < 2
    if abs(last) < abs(peak) * (DECAYED if is_steady else NEAR_PEAK):
        doubt = (
            f"`{name}` is read from the last of many rows, which is not the extreme one. Say which is meant with"
            " `result.take`: `last`, `max`, `min` or `absmax`."
        )
        notes.doubts[doubt] = f"the last of {len(numbers):,} rows is {last:.6g} and the extreme is {peak:.6g}"


def _check_end(lines: Sequence[str], size: int, source: str, notes: Notes) -> None:
    notes.ends_line = not lines[-1].strip()
    if not notes.ends_line and size % BLOCK == 0:
        where = f"{source} ends within a line after {size:,} bytes"
        if len(lines) > 1 and len(lines[-1]) < len(lines[-2]):
            raise Failed(f"{where}, so a full disk or a limit on file size has cut it off")
        notes.doubts[_CUT_OFF] = where


def _last_line(text: str) -> str:
    return (text.strip()[-LINES_READ:].splitlines() or [""])[-1].strip()


def _lines_of_numbers(text: str, source: str, outputs: tuple[str, ...], *, is_last_enough: bool) -> dict[str, Series]:
    """The lines that hold one number for each output: all of them, or those in which the text ends."""
    rows: list[tuple[int, list[str]]] = []
    lines = text.rstrip().split("\n")
    if is_last_enough:
        lines[-1] = _last_line(lines[-1])  # a progress bar may stand before a carriage return
    for number in reversed(range(len(lines))):
        line = columns_apart(lines[number].strip())
        separator = r"\s*;\s*|,\s+|\s+" if re.search(r"[;\s]", line) else ","  # so "1,5 2,5" is refused, not misread
        cells = re.split(separator, line)
        is_banner = not (is_last_enough or line.strip("* ")) and len(line) > 24  # wider than any number
        if len(cells) == len(outputs) and all(map(_is_value, cells)) and not is_banner:
            rows.append((number, cells))
        elif is_last_enough:
            break
    if not rows:
        wanted = "a number" if len(outputs) == 1 else f"{len(outputs)} numbers ({', '.join(outputs)})"
        if not text.strip():
            raise Failed(f"{source} is empty")
        raise Failed(
            f"the last line of {source} is {_last_line(text)[:120]!r}, not {wanted}; `result` can pick out a part"
        )
    rows.reverse()
    numbers = [number for number, _ in rows]
    return {name: Series([cells[index] for _, cells in rows], numbers) for index, name in enumerate(outputs)}


def _document(text: str, source: str) -> Any:
    for candidate in (text, _last_line(text)):
        try:
            return json.loads(candidate)
        except (ValueError, RecursionError):
            continue
    raise Failed(f"{source} is not JSON")


def _from_json(run: CommandRun, document: Any, source: str, outputs: tuple[str, ...], notes: Notes) -> dict[str, float]:
    if run.result_keys:
        document = {name: _from_key(document, source, key) for name, key in run.result_keys.items()}
    elif run.result_takes and isinstance(document, list) and len(outputs) == 1:
        document = {outputs[0]: document}
    for name in outputs:
        notes.places[name] = f"{source}, key {run.result_keys[name]}" if run.result_keys else f"{source}, as JSON"
        items = document.get(name) if isinstance(document, dict) else None
        if run.result_takes and items and isinstance(items, list):
            document[name], _ = _taken([str(item) for item in items], run.result_takes[name], source)
            notes.rows[name] = len(items)
    return checked_values(document, outputs)


def _from_key(document: Any, source: str, key: str) -> Any:
    value = document
    for part in [key] if isinstance(document, dict) and key in document else key.split("."):
        try:
            value = value[int(part)] if isinstance(value, list) else value[part]
        except (KeyError, IndexError, TypeError, ValueError):
            raise Failed(f"{source} has no key {key!r}") from None
    number = parse_number(value) if isinstance(value, str) else None
    return value if number is None else number

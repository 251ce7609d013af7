"""A command's result, from its standard output or from a file that it wrote."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from sbed.experiments.job import Failed, checked_values
from sbed.problem.runners import CommandRun

STDOUT, STDERR = "stdout.txt", "stderr.txt"
MOST_READ = 256 * 2**20  # bytes, from the end of a file that a key or a pattern is looked up in
LINE_READ = 2**20

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EeDdQq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_REST_OF_NUMBER = re.compile(r"\d|\.\d|\.?[EeDd][+-]?\d")
_DECIMAL_COMMA = re.compile(r",\d+([EeDd][+-]?\d+)?(\s|$)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def parse_number(text: str) -> float | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}") if not match[3] or "." in match[1] else None
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def read_tail(path: Path, size: int) -> str:
    with path.open("rb") as file:
        mark = file.read(2)
        start = max(0, file.seek(0, 2) - size)
        file.seek(start - start % 2)
        content = file.read()
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(mark, "utf-8")
    text = content.decode(encoding, errors="replace").removeprefix("\ufeff")
    return _COLOUR.sub("", text).replace("\r\n", "\n")


def last_words(folder: Path) -> str:
    """The end of what the solver printed, as indented lines to follow a message."""
    lines: list[str] = []
    for name, count in ((STDOUT, 3), (STDERR, 6)):
        if (folder / name).is_file():
            printed = [line.rstrip() for line in read_tail(folder / name, 8192).splitlines() if line.strip()]
            lines += printed[-count:]
    return "".join(f"\n  | {line[-300:]}" for line in lines)


def read_result(run: CommandRun, folder: Path, outputs: tuple[str, ...]) -> dict[str, float]:
    source = run.result_file or "standard output"
    searched = run.result_keys or run.result_patterns
    try:
        text = read_tail(folder / (run.result_file or STDOUT), MOST_READ if searched else LINE_READ)
    except OSError as fault:
        raise Failed(f"cannot read {source}: {fault.strerror}") from None
    if not searched:
        return checked_values(_from_last_line(text, source, outputs), outputs)
    found = {name: _from_pattern(text, source, pattern) for name, pattern in (run.result_patterns or {}).items()}
    if run.result_keys:
        document = _document(text, source)
        found |= {name: _from_key(document, source, key) for name, key in run.result_keys.items()}
    return checked_values(found, outputs)


def _last_line(text: str) -> str:
    return (text.strip().splitlines() or [""])[-1].strip()


def _document(text: str, source: str) -> Any:
    for candidate in (text, _last_line(text)):
        try:
            return json.loads(candidate)
        except (ValueError, RecursionError):
            continue
    raise Failed(f"{source} is not JSON")


def _from_last_line(text: str, source: str, outputs: tuple[str, ...]) -> Any:
    line = _last_line(text)
    if not line:
        raise Failed(f"{source} is empty")
    if line.endswith(("}", "]")):
        return _document(text, source)
    separator = r"\s*;\s*|,\s+|\s+" if re.search(r"[;\s]", line) else ","  # so "1,5 2,5" is refused, not misread
    numbers = [parse_number(word) for word in re.split(separator, line)]
    if None in numbers or len(numbers) != len(outputs):
        wanted = "a number" if len(outputs) == 1 else f"{len(outputs)} numbers ({', '.join(outputs)})"
        raise Failed(f"the last line of {source} is {line[:120]!r}, not {wanted}; `result` can pick out a part")
    return numbers


def _from_key(document: Any, source: str, key: str) -> Any:
    value = document
    for part in [key] if isinstance(document, dict) and key in document else key.split("."):
        try:
            value = value[int(part)] if isinstance(value, list) else value[part]
        except (KeyError, IndexError, TypeError, ValueError):
            raise Failed(f"{source} has no key {key!r}") from None
    number = parse_number(value) if isinstance(value, str) else None
    return value if number is None else number


def _from_pattern(text: str, source: str, pattern: str) -> float:
    """The first group of the last match: a solver prints its final value after its iterates."""
    match = None
    for match in re.finditer(pattern, text, re.MULTILINE):  # noqa: B007
        pass
    if match is None:
        raise Failed(f"nothing in {source} matches {pattern!r}")
    group = next((index for index, found in enumerate(match.groups(), 1) if found is not None), 0)
    number = parse_number(match[group])
    if number is None:
        raise Failed(f"the pattern found {match[group][:80]!r} in {source}, which is not a number")
    start, end = match.span(group)
    cut_after = not match[group][-1].isspace() and _REST_OF_NUMBER.match(text, end)
    cut_after = cut_after or (match[group].lstrip("+-").isdigit() and _DECIMAL_COMMA.match(text, end))
    cut_before = (
        start > match.start() and match[group][0].isdigit() and _ends_in_number(text[max(0, start - 3) : start])
    )
    if cut_after or cut_before:
        around = text[max(0, start - 12) : end + 12]
        raise Failed(f"the pattern takes only {match[group]!r} of the number in {around!r}; use (\\S+) for a number")
    return number


def _ends_in_number(before: str) -> bool:
    """Whether digits after this text would be the rest of a number, as when a greedy `.*` has eaten its start."""
    return bool(re.search(r"(\d\.?|\d[EeDd][+-]?|(^|[\s=:])-)\Z", before))

"""What a solver printed or wrote, as text, and the numbers in it."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sbed.experiments.job import Failed
from sbed.problem.runners import OutputCheck

STDOUT, STDERR = "stdout.txt", "stderr.txt"
MOST_READ = 256 * 2**20  # bytes, from the end of a file

# What stands in a number's place when it outgrew its field or is not finite, in Fortran, C and Microsoft's C.
OVERFLOW = re.compile(r"\*{3,}|(?<![a-z])[+-]?(?:nanq?(?:\(\w*\))?|inf(?:inity)?|1\.#[a-z]+\d*)(?!\w)", re.IGNORECASE)
# The end of a number that the next column touches: with its sign, or after an exponent of two digits.
_TOUCHING = re.compile(r"\.\d+(?:[EeDd][+-]\d\d(?=\d\.\d)|(?:[EeDd][+-]?\d+)?(?=-\d*\.\d))|(?<!\S)\d+(?=-\d*\.\d)")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EeDdQq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# Bytes that are not UTF-8 are read as Windows programs mostly mean them, so that a pattern can hold "N/mm²".
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


@dataclass(frozen=True)
class Series:
    """The candidates for one output: a pattern's matches, a column's cells, or a list's items."""

    cells: Sequence[str]
    lines: Sequence[int] = ()  # of each cell, counted from 0; empty for JSON
    doubts: dict[str, str] = field(default_factory=dict)  # as in `Notes`


class Overflow(Failed):
    """Asterisks, NaN or infinity stand where the result should be."""


def parse_number(text: str) -> float | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}") if not match[3] or "." in match[1] else None
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def columns_apart(text: str) -> str:
    """With a space wherever two numbers touch and it is certain where the first ends."""
    return _TOUCHING.sub(r"\g<0> ", text)


def read_tail(path: Path, size: int) -> str:
    with path.open("rb") as file:
        mark = file.read(2)
        start = max(0, file.seek(0, 2) - size)
        file.seek(start - start % 2)
        content = file.read()
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(mark, "utf-8")
    try:
        text = content.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
    return _COLOUR.sub("", text.removeprefix("\ufeff")).replace("\r\n", "\n")


def line_at(text: str, position: int) -> str:
    end = text.find("\n", position)
    return text[text.rfind("\n", 0, position) + 1 : end if end >= 0 else None]


def last_words(folder: Path) -> str:
    """The end of what the solver printed, as indented lines to follow a message."""
    lines: list[str] = []
    for name, count in ((STDOUT, 3), (STDERR, 6)):
        if (folder / name).is_file():
            printed = [line.rstrip() for line in read_tail(folder / name, 8192).splitlines() if line.strip()]
            lines += printed[-count:]
    return "".join(f"\n  | {line[-300:]}" for line in lines)


def apply_checks(checks: Sequence[OutputCheck], folder: Path) -> None:
    """Fail by `fail_if` and `require`. A file that is not there holds no match."""
    for check in checks:
        paths = [folder / name for name in ([check.file] if check.file else [STDOUT, STDERR])]
        texts = (read_tail(path, MOST_READ) for path in paths if path.is_file())
        match = next(filter(None, (re.search(check.pattern, text, re.MULTILINE) for text in texts)), None)
        source = check.file or "the solver's output"
        if check.required and not match:
            raise Failed(f"nothing in {source} matches {check.pattern!r} (`require`)")
        if match and not check.required:
            raise Failed(f"{source} has {line_at(match.string, match.start()).strip()[:200]!r} (`fail_if`)")

"""A result by `pattern`: its matches, checked for rows that it missed and for numbers that it cut."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sbed.experiments.job import Failed
from sbed.experiments.runners.output import OVERFLOW, Overflow, Series, columns_apart, line_at, parse_number

_CONTEXT = 40  # characters on each side of a match, which hold any neighbouring number
_REST_OF_NUMBER = re.compile(r"\d|\.\d|\.?[EeDd][+-]?\d")
_DECIMAL_COMMA = re.compile(r",\d+([EeDd][+-]?\d+)?(\s|$)")
_START_OF_NUMBER = re.compile(r"(\d\.?|\d[EeDd][+-]?|(^|[\s=:])-)\Z")
_WHOLE_NUMBER_BEFORE = re.compile(r"\.(?P<decimals>\d+)(?P<exponent>[EeDd][+-]\d\d)?\Z")
_ANY_NUMBER = re.compile(rf"[+-]?\.?\d[\d.]*(?:[EeDd][+-]?\d+)?|{OVERFLOW.pattern}", re.IGNORECASE)
_RUN_TOGETHER = re.compile(r"\.\d+\.\d")
_ONLY_NUMBERS = re.compile(r"[-+.\dEeDd\s]+")
_BY_POSITION = re.compile(r"\(\.\{\d+\}\)|(?<!\\)\.\{\d+\}\(")
_BY_COUNT = re.compile(r"\{\d+\}\)?\(")
_PART = "the pattern may take only part of a number. Check it against the solver's output."
_SHIFTED = "columns touch in the output, so the pattern may take the wrong one. Use `column`, or count as in `.{12}`."


class _Found(NamedTuple):
    line: int
    start: int
    end: int
    text: str
    lead: int  # characters that the pattern matched before its group


def pattern_series(text: str, source: str, pattern: str, take: str) -> Series:
    compiled = re.compile(pattern, re.MULTILINE)
    text, matches, doubts = _matches_by_column(compiled, text)
    if not matches:
        raise Failed(f"nothing in {source} matches {pattern!r}")
    if line := _overflowed_line(compiled, text, matches, take):
        raise Overflow(f"{source} has an overflow or NaN in place of the result: {line.strip()[:120]!r}")
    if line := _run_together_line(text, matches, take):
        raise Failed(
            f"columns have run together in {source}: {line[:120]!r}; count characters, as in '^.{{8}}(.{{8}})'"
        )
    for found in {"last": matches[-1:], "first": matches[:1]}.get(take, matches):
        if parse_number(found.text) is not None and (doubt := _check_whole(text, found, pattern)):
            doubts.setdefault(_PART, doubt)
    return Series([found.text for found in matches], [found.line for found in matches], doubts)


def _find(pattern: re.Pattern[str], text: str, start: int = 0) -> Iterator[_Found]:
    line = position = 0
    for match in pattern.finditer(text, start):
        group = match.lastindex or 0
        line += text.count("\n", position, match.start(group))
        position = match.start(group)
        yield _Found(line, position, match.end(group), match[group], position - match.start())


def _matches_by_column(pattern: re.Pattern[str], text: str) -> tuple[str, list[_Found], dict[str, str]]:
    """A pattern that expects spaces between columns skips or misreads a row in which a minus sign fills the gap."""
    matches = list(_find(pattern, text))
    if _BY_POSITION.search(pattern.pattern) or (apart := columns_apart(text)) == text:
        return text, matches, {}
    others = list(_find(pattern, apart))
    if len(others) != len(matches):
        return (apart, others, {}) if len(others) > len(matches) else (text, matches, {})
    pairs = list(zip(matches, others, strict=True))
    differing = [(a, b) for a, b in pairs if parse_number(a.text) != parse_number(b.text)]
    if not differing or any(parse_number(b.text) is None for _, b in differing):
        return text, matches, {}
    has_spaced_row = any(line_at(text, a.start) == line_at(apart, b.start) for a, b in pairs)
    if has_spaced_row or any(parse_number(a.text) is None for a, _ in differing):
        return apart, others, {}
    taken, other = differing[-1]  # the pattern may have been written for columns that always touch
    return text, matches, {_SHIFTED: f"it took {taken.text.strip()} and not {other.text.strip()}"}


def _overflowed_line(pattern: re.Pattern[str], text: str, matches: Sequence[_Found], take: str) -> str | None:
    """A line that bears on the result, and that the pattern would match if its asterisks or NaN were a number."""
    model = matches[0 if take == "first" else -1]
    start = model.end if take == "last" else 0
    if parse_number(model.text) is None or not OVERFLOW.search(text, start):
        return None
    known, lines = Counter(found.line for found in matches), text.split("\n")
    number = model.text.strip()
    # An overflow fills its field, so the spaces that the pattern expects may be gone, or it may count columns.
    for spelling in (lambda _: number, lambda _: f" {number}", lambda _: f" {number} ", _in_place(number)):
        mended = text[:start] + OVERFLOW.sub(spelling, text[start:])
        counts: Counter[int] = Counter()
        for found in _find(pattern, mended, max(0, model.start - model.lead) if take == "last" else 0):
            counts[found.line] += 1
            line = lines[found.line]
            is_new = counts[found.line] > known[found.line] or (take == "last" and found.start > start)
            if take == "first" and found.line > model.line:
                break
            if is_new and OVERFLOW.search(line) and _is_row(line, lines[model.line], mended, found):
                return line
    return None


def _run_together_line(text: str, matches: Sequence[_Found], take: str) -> str | None:
    """A row of the same table that the pattern missed, because a number has filled its field up to its neighbour."""
    row, matched = line_at(text, matches[-1].start), {found.line for found in matches}
    if take == "first" or not _ONLY_NUMBERS.fullmatch(row):
        return None
    for found in _find(_RUN_TOGETHER, text, matches[-1].end if take == "last" else 0):
        line = "" if found.line in matched else line_at(text, found.start)
        if len(line) == len(row) and _ONLY_NUMBERS.fullmatch(line):
            return line
    return None


def _in_place(number: str) -> Callable[[re.Match[str]], str]:
    return lambda overflow: number.rjust(len(overflow[0]))[: len(overflow[0])]


def _is_row(line: str, row: str, mended: str, found: _Found) -> bool:
    """As against a banner of asterisks, which a loose pattern would match as well."""
    if not line.strip("* "):
        return _ANY_NUMBER.sub("", row).strip() == "" and len(line.rstrip()) <= len(row.rstrip()) + 2
    label = mended[found.start - found.lead : found.start]
    is_labelled = re.search(r"[^\W\d]{2}|[=:]", label) and not line.lstrip().startswith("*")
    return bool(is_labelled) or _layout(line) == _layout(row)


def _layout(line: str) -> str:
    return re.sub(r"#+", "#", "".join(_ANY_NUMBER.sub("#", line).split()))


def _check_whole(text: str, found: _Found, pattern: str) -> str | None:
    """Fail if the match is part of a number. If it only may be, say where."""
    before, after = text[max(0, found.start - _CONTEXT) : found.start], text[found.end : found.end + _CONTEXT]
    cut_after, cut_before = _continues(found.text, after), _is_continuation(before, found.text, pattern)
    if not (cut_after or cut_before):
        return None
    around = f"{found.text!r} of the number in {before[-12:] + found.text + after[:12]!r}"
    # Beside a column of whole numbers, only the pattern's own count tells where a field ends.
    between_digits = (not cut_before or before[-1].isdigit()) and (not cut_after or after[0].isdigit())
    in_exponent = cut_after and re.search(r"[EeDd][+-]?\d?\Z", found.text)
    is_counted = _BY_POSITION.search(pattern) and "." in found.text and between_digits and not in_exponent
    if is_counted or not (cut_after or found.lead):
        return f"it took {around}"
    raise Failed(f"the pattern takes only {around}; use (\\S+) for a number")


def _continues(number: str, after: str) -> bool:
    """Whether the text after a number is the rest of it, and not the next column."""
    if number[-1].isspace():
        return False
    if number.lstrip("+-").isdigit() and _DECIMAL_COMMA.match(after):
        return True
    if re.search(r"[EeDd][+-]?\d\d+\Z", number) and re.match(r"\d[\d.]", after):
        return False
    if re.fullmatch(r"[^EeDd]*\.\d*", number) and re.match(r"\d+\.\d", after):  # no number has two points
        return False
    return bool(_REST_OF_NUMBER.match(after))


def _is_continuation(before: str, number: str, pattern: str) -> bool:
    """Whether the number's start lies before it, as when a greedy `.*` has eaten that."""
    if not number[0].isdigit():
        return False
    if before.endswith("-") and _WHOLE_NUMBER_BEFORE.search(before[:-1]):
        return not re.search(r"-[?\]]?\(", pattern)
    if (neighbour := _WHOLE_NUMBER_BEFORE.search(before)) and (own := re.search(r"\.(\d*)", number)):
        is_alike = len(neighbour["decimals"]) == len(own[1])
        return not (neighbour["exponent"] or is_alike or _BY_COUNT.search(pattern) or _BY_POSITION.search(pattern))
    return bool(_START_OF_NUMBER.search(before))

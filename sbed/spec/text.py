"""The one place where a user's file becomes text."""

import codecs
import re
import stat
from pathlib import Path

from sbed.problem.errors import Invalid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Whole words of high bytes, or UTF-8 sequences, are not how Western text looks in Windows-1252.
_NOT_WESTERN = re.compile(rb"([\xa1-\xff])(?!\1)[\xa1-\xff]{3}|[\xc2\xc3][\x80-\xbf]")


def read_text(path: Path, limit: int, *, words_matter: bool = False) -> str:
    """The file's text with plain line ends. With `words_matter`, a doubtful code page is refused. Raises Invalid."""
    return decode(read_bytes(path, limit), words_matter=words_matter)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        content = None
        if stat.S_ISREG(path.stat().st_mode):  # a pipe or a device might never end
            with path.open("rb") as file:
                content = file.read(limit + 1)
    except FileNotFoundError:
        raise Invalid("there is no such file", f"check the path; it leads to {path.absolute()}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Invalid(f"the file cannot be read ({reason})", "check the path and its permissions") from None
    if content is None:
        raise Invalid("this is not an ordinary file", "give the path of a file")
    if len(content) > limit:
        raise Invalid(f"the file is larger than the limit of {limit:,} bytes", "remove what the problem does not need")
    return content


def decode(content: bytes, *, words_matter: bool = False) -> str:
    if content.startswith(_WORKBOOKS):
        raise Invalid("this is a workbook or an archive, not text", "save it as plain text (CSV or .xlsx for data)")
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if words_matter and encoding == "cp1252" and _NOT_WESTERN.search(content):
            break
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise Invalid("this is not text in UTF-8, UTF-16 or Windows-1252", "save it as UTF-8")


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) / 4:  # UTF-16 without its mark
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return "utf-8", "cp1252"

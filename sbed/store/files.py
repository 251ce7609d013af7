"""Strict JSON files that are replaced whole or not at all."""

import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbed.store.errors import writing
from sbed.system import this_system

FORMAT = 1


def to_json(document: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    try:
        return json.dumps(document, indent=indent, allow_nan=False)
    except (ValueError, TypeError):
        return json.dumps(_finite(document), indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_argument(path: Path) -> str:
    """The path as a person would type it into a command here."""
    with suppress(OSError, ValueError):
        path = path.relative_to(Path.cwd())
    return this_system.quote(f"./{path}" if str(path).startswith("-") else str(path))


def write_text(path: Path, text: str, *, sync: bool = False) -> None:
    write_bytes(path, text.encode(), sync=sync)


def write_bytes(path: Path, content: bytes, *, sync: bool = False) -> None:
    """Replace the file atomically. Without `sync` a power cut may lose it, which suits what can be derived again."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    with writing(path):
        try:
            with draft.open("wb") as file:
                file.write(content)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            move(draft, path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        if sync:
            sync_folder(path.parent)


def move(source: Path, target: Path) -> None:
    """In one step, over a file that is there. On Windows that must wait until no program has either open."""
    deadline = time.monotonic() + this_system.REPLACE_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.02)
    source.replace(target)


def write_json(path: Path, document: Mapping[str, Any], *, indent: int | None = None, sync: bool = False) -> None:
    write_text(path, to_json({"format": FORMAT, **document}, indent) + "\n", sync=sync)


def read_json(path: Path) -> dict[str, Any] | None:
    """The document of a derived file, or None when it is missing or unreadable."""
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return document if isinstance(document, dict) and document.get("format") == FORMAT else None


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder outlast a power cut, on file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

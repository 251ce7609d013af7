"""The files that a command's `templates` stand for, and where each goes in an experiment's folder."""

import codecs
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sbed.problem.errors import Invalid, quoted

MOST_FILES = 10_000  # in a template folder, subfolders included
_RUN_MARK = "journal.jsonl"
_NEVER_COPIED = (".git", ".venv", "__pycache__")


@dataclass(frozen=True)
class Template:
    source: Path  # a file, or a subfolder that is to be made
    targets: tuple[Path, ...]  # relative to the experiment's folder
    is_listed: bool  # by its own name, and not through its folder


def template_files(folder: Path, names: Sequence[str]) -> list[Template]:
    """A listed file keeps its path, and also lies at the top under its own name unless another has that name."""
    places = {name: _place(folder, name) for name in names}
    namesakes = Counter(place.name for place in places.values())
    tops = {place.parts[0] for place in places.values() if place.parts}
    templates: list[Template] = []
    for name, place in places.items():
        if os.path.isdir(folder / name):
            templates += [Template(folder / name / path, (place / path,), False) for path in _contents(folder / name)]
        elif namesakes[place.name] == 1 and place.name not in tops:
            templates.append(Template(folder / name, (place, Path(place.name)), True))
        else:
            templates.append(Template(folder / name, (place,), True))
    sources: dict[Path, str] = {}
    for template in templates:
        source = os.path.abspath(template.source)
        if sources.setdefault(template.targets[0], source) != source:
            raise Invalid(f"two templates would both become {quoted(template.targets[0])}", "rename one of them")
    return templates


def _place(folder: Path, name: str) -> Path:
    """What is not named from the spec's folder downwards goes under its own name."""
    path = Path(os.path.normpath(name))
    return Path(Path(os.path.abspath(folder / path)).name) if path.anchor or ".." in path.parts else path


def _contents(root: Path) -> Iterator[Path]:
    count = 0
    for parent, folders, files in os.walk(root, followlinks=True):
        here = Path(parent)
        folders[:] = sorted(
            name for name in folders if name not in _NEVER_COPIED and not os.path.exists(here / name / _RUN_MARK)
        )
        count += 1 + len(files)
        if count > MOST_FILES:
            fix = "list only what the solver needs, and let it read the rest from {spec_dir}"
            raise Invalid(f"the folder {quoted(root.name)} holds more than the limit of {MOST_FILES:,} files", fix)
        yield here.relative_to(root)
        yield from ((here / name).relative_to(root) for name in sorted(files) if os.path.isfile(here / name))


def read_template(template: Template) -> tuple[str, tuple[str, str]] | None:
    """Its text and the codec that writes it back. None for a subfolder, or a binary file that came with one."""
    if template.source.is_dir():
        return None
    with template.source.open("rb") as file:
        head = file.read(8192)
        encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(head[:2])
        if b"\0" in head and not encoding and not template.is_listed:
            return None
        # Bytes that are not UTF-8 pass through unchanged, and so do line ends.
        codec = (encoding, "replace") if encoding else ("utf-8", "surrogateescape")
        return (head + file.read()).decode(*codec), codec

"""The example problems that come with sbed."""

from dataclasses import dataclass
from pathlib import Path

from sbed.spec.document import parse_document

_PACKAGE = Path(__file__).resolve().parent.parent
_COLLECTIONS = (
    "engineering",
    "sweeps",
    "paper",
    "benchmarks",
    "hard",
    "rough",
)  # any other folder is one example with its files


@dataclass(frozen=True)
class Example:
    name: str
    group: str
    spec: Path
    companions: tuple[Path, ...] = ()  # the files beside it that it needs

    @property
    def title(self) -> str:
        return parse_document(self.spec.read_text(encoding="utf-8"), str(self.spec))[0].get("name", "")


def shipped_examples() -> dict[str, Example]:
    root = _PACKAGE / "examples"  # in a wheel; a checkout has them beside the package
    root = root if root.is_dir() else _PACKAGE.parent / "problems"
    examples = [Example(spec.stem, "", spec) for spec in sorted(root.glob("*.yaml"))]
    for folder in sorted(path for path in root.glob("*") if path.is_dir() and path.name not in _COLLECTIONS):
        files = sorted(path for path in folder.iterdir() if path.is_file())
        for spec in (path for path in files if path.suffix == ".yaml"):
            others = tuple(path for path in files if path.suffix != ".yaml")
            examples.append(Example(folder.name if len(files) - len(others) == 1 else spec.stem, "", spec, others))
    for group in _COLLECTIONS:
        examples += [Example(spec.stem, group, spec) for spec in sorted((root / group).glob("*.yaml"))]
    return {example.name: example for example in examples}

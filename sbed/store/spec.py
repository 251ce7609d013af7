"""A spec as the journal keeps it: enough to rebuild the problem with no other file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbed.problem.types import Problem, Row
from sbed.spec import load
from sbed.store.fingerprint import node_fingerprints
from sbed.store.history import History

PROBLEM = "problem.yaml"


@dataclass(frozen=True)
class Spec:
    """A checked problem, with the text that it came from."""

    text: str
    problem: Problem
    file: str = ""  # its name in the problem's folder; empty for one built in Python

    def __repr__(self) -> str:
        return f"Spec({self.problem.name!r})"


def spec_fields(spec: Spec, run_folder: Path) -> dict[str, Any]:
    folder = spec.problem.folder.resolve()
    relative = os.path.relpath(folder, run_folder.resolve())
    place = {"folder": str(folder), "relative_folder": relative, "file": spec.file}
    return {"spec": spec.text, **place, "functions": node_fingerprints(spec.problem)}


def data_fields(problem: Problem) -> dict[str, Any]:
    return {
        name: [{"inputs": row.inputs, "value": row.value, "noise": row.noise} for row in rows]
        for name, rows in load.data_rows(problem).items()
    }


def stored_spec(run_folder: Path, history: History, text: str | None = None, overrides: Sequence[str] = ()) -> Spec:
    """The spec in force, or another text read with the run's folder and data."""
    latest = history.specs[-1]
    text = latest["spec"] if text is None else text
    data: Mapping[str, Sequence[Row]] = {
        name: tuple(Row(tuple(row["inputs"]), row["value"], row["noise"]) for row in rows)
        for name, rows in history.start["data"].items()
    }
    folder = _spec_folder(run_folder, latest)
    problem = load.parse_problem(text, folder=folder, source=str(run_folder / PROBLEM), data=data, overrides=overrides)
    return Spec(load.apply_overrides(text, overrides), problem, latest["file"])


def _spec_folder(run_folder: Path, record: Mapping[str, Any]) -> Path:
    """Where the solver's files are: beside the run if the two were moved together, else where they were."""
    beside = (run_folder.resolve() / record["relative_folder"]).resolve()
    return beside if record["file"] and (beside / record["file"]).is_file() else Path(record["folder"])

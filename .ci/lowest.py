"""Prints pip constraints that pin each dependency of pyproject.toml, and of its `cluster` extra, to its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for need in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    name, bound = need.split(">=")  # each must have one
    print(f"{name}=={bound}")

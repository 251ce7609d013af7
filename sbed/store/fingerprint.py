"""Checksums of a user's own files, to notice when they change under a run."""

import hashlib
import os
import zlib
from contextlib import suppress
from pathlib import Path

from sbed.problem.errors import Invalid
from sbed.problem.runners import CommandRun, PythonFunction, Runner
from sbed.problem.templates import template_files
from sbed.problem.types import KnownNode, Problem

SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".pl")  # any other argument may be a log that the solver writes


def _files(runner: Runner, folder: Path) -> list[Path]:
    if isinstance(runner, PythonFunction):
        files = [folder / runner.file]
    elif isinstance(runner, CommandRun):
        files = []
        with suppress(Invalid):
            files += [template.source for template in template_files(folder, runner.templates)]
        scripts = [argument for argument in runner.command if argument.lower().endswith(SCRIPTS)]
        files += [folder / script.replace("{spec_dir}", str(folder)) for script in scripts]
    else:
        return []
    return list(filter(os.path.isfile, files))


def fingerprint(runner: Runner, folder: Path) -> str | None:
    checksum = None
    for file in _files(runner, folder):
        with suppress(OSError):
            checksum = zlib.crc32(file.read_bytes().replace(b"\r\n", b"\n"), checksum or 0)
    return None if checksum is None else f"{checksum:08x}"


def file_checksums(runner: Runner, folder: Path) -> dict[str, str]:
    """SHA-256 by path from the spec's folder, as a person can check it."""
    checksums = {}
    for file in _files(runner, folder):
        with suppress(OSError):
            name = file.relative_to(folder) if file.is_relative_to(folder) else file
            checksums[name.as_posix()] = hashlib.sha256(file.read_bytes()).hexdigest()
    return checksums


def _node_functions(problem: Problem) -> dict[str, PythonFunction]:
    known = {name: node.formula for name, node in problem.nodes.items() if isinstance(node, KnownNode)}
    return {name: run for name, run in known.items() if isinstance(run, PythonFunction)}


def node_fingerprints(problem: Problem) -> dict[str, str | None]:
    """Of the known nodes that are Python functions."""
    return {name: fingerprint(run, problem.folder) for name, run in _node_functions(problem).items()}


def node_checksums(problem: Problem) -> dict[str, str]:
    found = (file_checksums(run, problem.folder) for run in _node_functions(problem).values())
    return {file: checksum for checksums in found for file, checksum in checksums.items()}

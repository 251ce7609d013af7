"""Checksums of a user's own files, to notice when they change under a run."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

from sbed.problem.errors import Invalid
from sbed.problem.runners import CommandRun, PythonFunction, Runner
from sbed.problem.templates import template_files
from sbed.problem.types import KnownNode, Problem

SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".pl")  # any other argument may be a log that the solver writes


def fingerprint(runner: Runner, folder: Path) -> str | None:
    if isinstance(runner, PythonFunction):
        files = [folder / runner.file]
    elif isinstance(runner, CommandRun):
        files = []
        with suppress(Invalid):
            files += [template.source for template in template_files(folder, runner.templates)]
        scripts = [argument for argument in runner.command if argument.lower().endswith(SCRIPTS)]
        files += [folder / script.replace("{spec_dir}", str(folder)) for script in scripts]
    else:
        return None
    checksum = None
    for file in filter(os.path.isfile, files):
        with suppress(OSError):
            checksum = zlib.crc32(file.read_bytes().replace(b"\r\n", b"\n"), checksum or 0)
    return None if checksum is None else f"{checksum:08x}"


def node_fingerprints(problem: Problem) -> dict[str, str | None]:
    """Of the known nodes that are Python functions."""
    known = {name: node.formula for name, node in problem.nodes.items() if isinstance(node, KnownNode)}
    return {name: fingerprint(run, problem.folder) for name, run in known.items() if isinstance(run, PythonFunction)}

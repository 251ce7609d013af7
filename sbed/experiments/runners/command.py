"""One attempt at a `command` experiment, in a fresh folder and with no shell."""

import codecs
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from sbed.experiments.job import Failed, Job, Killed, SolverError
from sbed.experiments.processes.control import describe_exit, end_descendants
from sbed.experiments.runners.readout import STDERR, STDOUT, read_result
from sbed.problem.runners import CommandRun


def fill(text: str, values: Mapping[str, str]) -> str:
    """Replace `{name}` for the given names. Other braces stay as they are."""
    return re.sub(r"\{([^{}]+)\}", lambda match: values.get(match[1], match[0]), text)


def run_command(job: Job, run: CommandRun) -> dict[str, float]:
    values = {"spec_dir": str(job.spec_folder)} | {name: repr(value) for name, value in job.inputs.items()}
    for template in run.templates:
        _write_template(job.spec_folder / template, job.folder, values)
    arguments = [fill(argument, values) for argument in run.command]
    process = _start([_program(arguments[0], job), *arguments[1:]], job)
    try:
        with suppress(OSError):
            job.state("pid").write_text(str(process.pid))
        code = process.wait(run.timeout)
    except subprocess.TimeoutExpired:
        end_descendants(os.getpid())
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        raise Failed(f"timed out after {run.timeout:g} s (`timeout`)") from None
    finally:
        job.state("pid").unlink(missing_ok=True)
    if code in (-signal.SIGKILL, -signal.SIGTERM):
        time.sleep(0.5)  # when a whole job is being ended, our turn comes before this is taken for the solver's fault
        raise Killed(describe_exit(code))
    if code:
        raise Failed(describe_exit(code) + _hint(arguments, job))
    return read_result(run, job.folder, job.outputs)


def _write_template(source: Path, folder: Path, values: Mapping[str, str]) -> None:
    try:
        content = source.read_bytes()
    except OSError as fault:
        raise SolverError(
            f"cannot read the template {source}: {fault.strerror}\n  Fix: put it there, then repeat the command"
        ) from None
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(content[:2])
    # Bytes that are not UTF-8 pass through unchanged, and so do line ends.
    codec = (encoding, "replace") if encoding else ("utf-8", "surrogateescape")
    target = folder / source.name
    target.write_bytes(fill(content.decode(*codec), values).encode(*codec))
    target.chmod(source.stat().st_mode | 0o600)


def _program(name: str, job: Job) -> str:
    """A bare name is looked up on the PATH. Otherwise it is a filled template, or relative to the spec's folder."""
    if os.sep not in name and shutil.which(name):
        return name
    places = (job.folder / name, job.spec_folder / name)
    return str(next((place for place in places if place.is_file()), name))


def _start(arguments: list[str], job: Job) -> subprocess.Popen[bytes]:
    with (job.folder / STDOUT).open("wb") as stdout, (job.folder / STDERR).open("wb") as stderr:
        try:
            return subprocess.Popen(
                arguments,
                cwd=job.folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as fault:
            raise SolverError(
                f"decisions.{job.decision}.run.command: cannot start {arguments[0]!r}: {fault.strerror}\n"
                "  Fix: install it, make it executable or correct its name, then repeat the command."
                " There is no shell, so each argument is an item of its own."
            ) from None


def _hint(arguments: list[str], job: Job) -> str:
    for argument in arguments[1:]:
        if os.path.isfile(job.spec_folder / argument) and not os.path.exists(job.folder / argument):
            return f'; the command runs in a folder of its own, so write "{{spec_dir}}/{argument}"'
    return ""

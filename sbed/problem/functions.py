"""Imports a user's Python function. This runs the user's code, so checking a spec never comes here."""

import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from sbed.problem.errors import Fault, SpecError, quoted, suggestion
from sbed.problem.runners import PythonFunction

_IMPORTING = threading.RLock()
__path__: list[str] = []  # a user's file is a submodule of this one


def load_function(folder: Path, reference: PythonFunction) -> Callable[..., Any]:
    """The function. Its file runs once for each content, and may import its neighbours. Raises SpecError."""
    path = (Path(folder) / reference.file).absolute()
    try:
        with _IMPORTING:
            module = _module(path)
    except (Exception, SystemExit) as error:
        raise failure(path, reference, "the file cannot be imported", error) from error
    function = getattr(module, reference.function, None)
    if not callable(function):
        others = [name for name, value in vars(module).items() if callable(value)]
        fix = suggestion(reference.function, others, "define it at the top level of the file")
        raise SpecError([Fault(str(path), None, "", f"there is no function {quoted(reference.function)}", fix)])
    return function


def failure(path: Path, reference: PythonFunction, what: str, error: BaseException) -> SpecError:
    """An exception from the user's code as a fault at the last line of their file that ran."""
    line, trace = error.lineno if isinstance(error, SyntaxError) else None, error.__traceback__
    while trace is not None:
        if trace.tb_frame.f_code.co_filename == str(path):
            line = trace.tb_lineno
        trace = trace.tb_next
    problem = f"{what} ({type(error).__name__}: {error})"
    return SpecError([Fault(str(path), line, reference.function, problem, "correct the file and run again")])


def _module(path: Path) -> ModuleType:
    content = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    return importlib.import_module(f"{__name__}.user_{content}_{os.fsencode(path).hex()}")


class _UserFiles(MetaPathFinder, Loader):
    """A module's name holds its file's path, so a process that the user's code spawns can import it by name alone."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not fullname.startswith(f"{__name__}.user_"):
            return None
        return ModuleSpec(fullname, self, origin=os.fsdecode(bytes.fromhex(fullname.rpartition("_")[2])))

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        path = Path(module.__spec__.origin)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        with redirect_stdout(sys.stderr):
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))


sys.meta_path.append(_UserFiles())

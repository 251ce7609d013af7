"""Imports a user's Python function. This runs the user's code, so checking a spec never comes here."""

import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from sbed.problem.errors import Fault, SpecError, quoted, suggestion
from sbed.problem.runners import PythonFunction

_IMPORTING = threading.RLock()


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
    source = path.read_bytes()
    name = f"sbed_user_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            with redirect_stdout(sys.stderr):
                exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

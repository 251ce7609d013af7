"""Sequential Bayesian experimental design for structural reliability.

The names in `__all__` are the whole public surface. They load on first use, so that the command line starts quickly.
"""

from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"
__all__ = [
    "Run",
    "SolverError",
    "Spec",
    "SpecError",
    "StoreError",
    "ask",
    "export",
    "load",
    "read",
    "resume",
    "run",
    "study",
    "tell",
]

if TYPE_CHECKING:
    from sbed.api import (
        Run,
        SolverError,
        Spec,
        SpecError,
        StoreError,
        ask,
        export,
        load,
        read,
        resume,
        run,
        study,
        tell,
    )
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'sbed' has no attribute {name!r}")
        from sbed import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

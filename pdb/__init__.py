"""probdb: query rows that are only probably true, and get each answer's probability."""

if __name__ == "pdb":
    # In a checkout this folder shadows Python's debugger. Put the real one in its place.
    import importlib.util
    import os
    import sys

    _spec = importlib.util.spec_from_file_location(
        "pdb", os.path.join(os.path.dirname(os.__file__), "pdb.py")
    )
    assert _spec is not None and _spec.loader is not None
    sys.modules["pdb"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["pdb"])
else:
    from importlib import import_module
    from typing import TYPE_CHECKING

    from .errors import (
        DataError,
        Error,
        LimitError,
        QueryError,
        UncertaintyWarning,
        UnsafeQueryError,
    )

    __all__ = [
        "Circuit",
        "DataError",
        "Database",
        "Error",
        "Explanation",
        "LimitError",
        "Model",
        "QueryError",
        "Result",
        "UncertaintyWarning",
        "UnsafeQueryError",
        "connect",
    ]

    # Loaded on first use, so that `probdb --help` and short commands start quickly.
    _HOMES = {
        "Circuit": ".circuits.circuit",
        "Database": ".database",
        "Explanation": ".explain.explanation",
        "Model": ".circuits.model",
        "Result": ".execution.result",
        "connect": ".database",
    }

    if TYPE_CHECKING:
        from .circuits.circuit import Circuit
        from .circuits.model import Model
        from .database import Database, connect
        from .execution.result import Result
        from .explain.explanation import Explanation
    else:

        def __getattr__(name: str) -> object:
            if name not in _HOMES:
                raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
            return getattr(import_module(_HOMES[name], __name__), name)

        def __dir__() -> list[str]:
            return __all__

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
    from .errors import DataError, Error, LimitError, QueryError, UnsafeQueryError

    __all__ = ["DataError", "Error", "LimitError", "QueryError", "UnsafeQueryError"]

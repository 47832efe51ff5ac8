"""Errors that learn their place in the text on their way out."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import QueryError


class Fault(QueryError):
    """A mistake at `offset` in the text being read. `reader` adds the line and the caret."""

    def __init__(self, message: str, offset: int | None = None) -> None:
        super().__init__(message)
        self.offset = offset


@contextmanager
def located(offset: int | None) -> Iterator[None]:
    """Give this place to any QueryError that does not have one yet."""
    try:
        yield
    except Fault as fault:
        if fault.offset is None:
            fault.offset = offset
        raise
    except QueryError as error:
        raise Fault(str(error), offset) from None

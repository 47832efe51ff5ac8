"""Limits on what is read, so that no later stage hangs or runs out of stack."""

import re
from itertools import islice

from ..errors import LimitError
from ..logic.formula import MAX_DEPTH, Formula, levels

MAX_LENGTH = 1_000_000
MAX_TOKENS = 100_000
MAX_OPERATORS = 400
MAX_WIDTH = 1_000
MAX_SIZE = 50_000

# Near enough for both languages, and far quicker than either parser.
_TOKEN = re.compile(r"'[^']*'|[\w.]+|\S")


def check_length(text: str) -> None:
    if len(text) > MAX_LENGTH or any(islice(_TOKEN.finditer(text), MAX_TOKENS, None)):
        raise LimitError(
            f"The query passes the limit on its length: {MAX_LENGTH:,} characters, or "
            f"{MAX_TOKENS:,} words and signs. Put long lists of values in a table."
        )


def check_width(count: int, things: str) -> None:
    """For lists whose items are each compared with all the others."""
    if count > MAX_WIDTH:
        raise LimitError(f"The query has {count:,} {things}, and the limit is {MAX_WIDTH:,}.")


def too_deep() -> LimitError:
    return LimitError(
        f"The query is nested too deeply: the limit is {MAX_DEPTH} levels of logic, about 30 "
        f"of SQL's parentheses, or {MAX_OPERATORS} operators in a row. Write it more flatly."
    )


def measure(formula: Formula) -> int:
    """The number of nodes in a formula, which must not be too deep."""
    counts = levels(formula)
    if len(counts) > MAX_DEPTH:
        raise too_deep()
    return sum(counts)


class SizeLimit:
    """Counts what a query expands to, which may be exponentially more than its text."""

    def __init__(self) -> None:
        self._left = MAX_SIZE

    def spend(self, nodes: int) -> None:
        self._left -= nodes
        if self._left < 0:
            raise LimitError(
                f"Once expanded, the query passes the limit of {MAX_SIZE:,} terms. Name the parts "
                "that it repeats as rules or CTEs, or put lists of values in a table."
            )

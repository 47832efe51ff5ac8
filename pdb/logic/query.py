"""A query: a formula, and the variables whose values are its answers."""

from dataclasses import dataclass
from functools import cached_property

from .formula import Formula, Var
from .program import stored_atoms
from .schema import Table


@dataclass(frozen=True)
class Query:
    """The free variables of `body` are exactly `head`, unless the body is FALSE.

    `head` has no repeats, and is empty for a Boolean query.
    """

    head: tuple[Var, ...]
    types: tuple[str, ...]  # of the head, as DuckDB spells them; answers are cast to these
    body: Formula

    @cached_property
    def tables(self) -> tuple[Table, ...]:
        """The stored tables that it reads, directly or through derived relations."""
        return tuple(dict.fromkeys(atom.table for atom in stored_atoms(self.body)))

"""Relations whose rows are aggregates, and those that the engine must compute world by world."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from .formula import (
    TRUE,
    Atom,
    Const,
    Equal,
    Formula,
    Less,
    Var,
    free_variables,
    leaves_of,
)
from .program import Comprehension, Definition, derived_tables, program_formulas
from .schema import Column

Function = Literal["count", "sum", "avg", "min", "max"]


class Aggregate(NamedTuple):
    function: Function
    argument: Var | None  # None for count(*)
    type: str  # of its value

    @property
    def is_extreme(self) -> bool:
        return self.function in ("min", "max")


@dataclass(eq=False)
class Aggregation(Comprehension):
    """One row for each group that has rows: the values of `head`, and then its `aggregates`.

    The rows of a group are the values of `inputs` for which `body` holds. They include whatever
    tells duplicates apart.
    """

    inputs: dict[Var, str]  # with their types
    aggregates: tuple[Aggregate, ...]
    # Whether a group has its row even when it is empty, as without GROUP BY.
    is_total: bool
    # In a correlated subquery, this covers the values that outer variables can take. They are in
    # the head. It is only ever taken as certain.
    context: Formula = TRUE
    # For an aggregate that is only compared with constants: those, by its place.
    compared_with: dict[int, set[Any]] = field(default_factory=dict)

    @property
    def formulas(self) -> Sequence[Formula]:
        return self.body, self.context

    def rewrite(self, change: Callable[[Formula], Formula]) -> None:
        self.body, self.context = change(self.body), change(self.context)


@dataclass(eq=False)
class PerWorld(Definition):
    """The rows of a DuckDB query, in which `name_of(i)` is a world's rows of `reads[i]`."""

    sql: str
    reads: tuple[Atom, ...]
    needs_row_order: bool  # which is lost when many worlds run as one query

    @staticmethod
    def name_of(place: int) -> str:
        return f"probdb_world_{place}"

    @property
    def formulas(self) -> Sequence[Formula]:
        return self.reads

    def rewrite(self, change: Callable[[Formula], Formula]) -> None:
        reads: Any = tuple(map(change, self.reads))
        self.reads = reads


def aggregations(*formulas: Formula) -> list[Aggregation]:
    definitions = (table.definition for table in derived_tables(*formulas))
    return [each for each in definitions if isinstance(each, Aggregation)]


def note_comparisons(formulas: Iterable[Formula]) -> None:
    """Fill in `compared_with`, once these are all the formulas that will use the aggregations."""
    parts = dict.fromkeys(part for formula in formulas for part in program_formulas(formula))
    for table in derived_tables(*parts):
        if isinstance(aggregation := table.definition, Aggregation):
            for place, column in enumerate(table.columns[len(aggregation.head) :]):
                found = [value for part in parts for value in _uses(part, aggregation, column)]
                if all(isinstance(value, Const) for value in found):
                    aggregation.compared_with[place] = {value.value for value in found} - {None}


def _uses(formula: Formula, aggregation: Aggregation, column: Column) -> Iterator[Any]:
    """The constants that a column meets, and something else for each other use of it."""
    leaves = list(leaves_of(formula))
    for atom in leaves:
        if isinstance(atom, Atom) and atom.table.definition is aggregation:
            for term in (t for c, t in zip(atom.columns, atom.terms, strict=True) if c == column):
                if isinstance(term, Const) or term in free_variables(formula):
                    yield term
                    continue
                yield from [term] * (atom.terms.count(term) - 1)
                for leaf in (leaf for leaf in leaves if leaf != atom and term in leaf.terms):
                    is_comparison = isinstance(leaf, Equal | Less)
                    yield leaf.terms[leaf.terms[0] == term] if is_comparison else leaf

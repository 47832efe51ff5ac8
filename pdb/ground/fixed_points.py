"""Finds a stratum's possible facts in the engine, by semi-naive evaluation (Bancilhon, 1986).

Every uncertain row is taken as present, and every negation of one as true, so no world has a fact
that is not found. The relations of a stratum share one table: each has columns of its own, and
a tag tells whose a row is.
"""

from collections.abc import Iterator
from contextlib import ExitStack

from sqlglot import exp

from ..errors import Error, LimitError
from ..logic.formula import Computed
from ..sql import trees
from ..sql.trees import Tree, select_from
from ..storage.engine import Engine
from .relations import Recursive, Relation, Use
from .selects import Selects, key_fields

_TOO_LONG = "probdb: a value grows without end"
_TAG = "tag"
# Only rules that compute new values can go on for ever, so only they are held to these.
_MOST_FACTS, _FACTS_PER_ROW = 100_000, 10
_LONGEST_VALUE = 10_000


class FixedPoint:
    def __init__(self, selects: Selects, stratum: list[Recursive]) -> None:
        self._selects, self._stratum = selects, stratum

    def find(self, engine: Engine, rows: float, stored: ExitStack) -> str:
        """The shared table. `rows` is the size of the largest table that the query reads."""
        most = int(max(_MOST_FACTS, _FACTS_PER_ROW * rows)) if self._computes() else None
        try:
            table = stored.enter_context(
                engine.fixed_point(self._start(), self._step, most and most + 1)
            )
        except Error as error:
            raise self._endless(most) if most and _TOO_LONG in str(error) else error from None
        if most and engine.rows(f"SELECT count(*) FROM {table}")[0][0] > most:
            raise self._endless(most)
        return table

    def _start(self) -> exp.Query:
        """The facts that need no others."""
        exits = [(relation, step) for relation, step in self._steps() if not self._premises(step)]
        selects = [self._shared(relation, self._selects.keys(step)) for relation, step in exits]
        return trees.union_all(selects or [self._shared(None, None)])

    def _step(self, latest: str, known: str) -> exp.Query:
        """The facts that follow from one of the `latest` and any that are `known`."""
        selects = []
        for relation, step in self._steps():
            for newest in (premises := self._premises(step)):
                names = {
                    use: self.facts_of(use.relation, latest if use == newest else known)
                    for use in premises
                }
                selects.append(self._shared(relation, self._selects.keys(step, names)))
        return trees.union_all(selects or [self._shared(None, None)])

    def facts_of(self, relation: object, table: str) -> exp.Select:
        """One relation's keys in the shared table."""
        assert isinstance(relation, Recursive)
        number, names = self._stratum.index(relation), key_fields(relation.keys).values()
        columns = [trees.named(trees.field(f"r{number}_{name}"), name) for name in names]
        select = exp.select(*columns or [trees.field(_TAG)]).from_(exp.to_table(table), copy=False)
        return select.where(trees.field(_TAG).eq(number), copy=False)

    def _endless(self, most: int) -> LimitError:
        return LimitError(
            f"The recursion of {self._stratum[0].name} has made more than {most:,} rows, or a "
            f"value of more than {_LONGEST_VALUE:,} characters, with every uncertain row present. "
            "It may make new values for ever: bound it, as with WHERE depth < 10."
        )

    def _computes(self) -> bool:
        recursive = (step for _, step in self._steps() if self._premises(step))
        return any(isinstance(part, Computed) for step in recursive for part in step.conditions)

    def _steps(self) -> Iterator[tuple[Recursive, Relation]]:
        return ((relation, step) for relation in self._stratum for step in relation.steps)

    def _premises(self, step: Relation) -> list[Use]:
        return [use for use in step.required if use.relation in self._stratum]

    def _shared(self, owner: Recursive | None, keys: exp.Query | None) -> exp.Select:
        """An owner's keys as rows of the shared table. Without one, no rows."""
        tag = self._stratum.index(owner) if owner else 0
        columns = [trees.named(trees.literal(tag), _TAG)]
        for number, relation in enumerate(self._stratum):
            for name, type_name in zip(
                key_fields(relation.keys).values(), relation.types, strict=True
            ):
                value = (
                    trees.field(name) if relation is owner else trees.cast(exp.Null(), type_name)
                )
                if relation is owner and self._computes() and _can_grow(type_name):
                    value = _within_length(value)
                columns.append(trees.named(value, f"r{number}_{name}"))
        if keys is None:
            return exp.Select(expressions=columns, where=exp.Where(this=trees.literal(False)))
        return select_from(keys, columns)


def _can_grow(type_name: str) -> bool:
    return type_name in ("VARCHAR", "BLOB", "BIGNUM") or type_name.endswith("[]")


def _within_length(value: Tree) -> Tree:
    is_long = f"length(CAST($1 AS VARCHAR)) > {_LONGEST_VALUE}"
    return trees.instantiated(f"if({is_long}, error('{_TOO_LONG}'), $1)", [value])

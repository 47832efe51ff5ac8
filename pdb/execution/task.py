"""One call's query, with all that is needed to answer it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..common.options import Options
from ..errors import QueryError
from ..logic.program import with_tables
from ..logic.query import Query
from ..logic.schema import Table
from ..parse.statement import Statement
from ..storage.engine import Engine
from ..storage.store import Store


@dataclass(frozen=True)
class Task:
    store: Store
    statement: Statement
    given: Query | None  # the evidence, a Boolean query
    options: Options

    @classmethod
    def of(cls, store: Store, statements: Sequence[Statement], options: Options) -> Self:
        """`statements` are the query's and, if there is any, the evidence's."""
        statement, *rest = statements
        if options.top is not None and statement.moments:
            raise QueryError("top does not combine with expected(). Use ORDER BY and LIMIT.")
        given = _only_query(rest[0], "given") if rest else None
        if given and given.head:
            raise QueryError(
                "given must be a Boolean query, but this one has answer columns. "
                "In SQL, write SELECT conf() FROM ..."
            )
        warnings = tuple(message for each in statements for message in each.warnings)
        return cls(store, replace(statement, warnings=warnings), given, options)

    @property
    def engine(self) -> Engine:
        return self.store.engine

    @property
    def tables(self) -> list[Table]:
        queries = [*self.statement.queries, *filter(None, [self.given])]
        return list(dict.fromkeys(table for query in queries for table in query.tables))

    @property
    def is_sampled(self) -> bool:
        """Whether it goes straight to sampled worlds."""
        is_asked = self.options.method == "approx" and self.statement.per_world is not None
        return is_asked or self.statement.why_only_sampled is not None

    def only_query(self, asker: str) -> Query:
        """For what works on answers as they are, with nothing to sum, filter or cut."""
        return _only_query(self.statement, asker)

    def warnings(self) -> list[str]:
        """The ways in which the query may drop uncertainty without its author's meaning to."""
        overlooked = (note for table in self.tables for note in self.store.overlooked(table))
        return list(dict.fromkeys([*self.statement.warnings, *overlooked]))

    def with_stable_copies(self) -> Self:
        """The task over stored copies of the views and subqueries that may differ when read again.

        A parallel `avg` does, in its last digits, and most routes read a table several times.
        """
        copies = {t: self.store.copy_of(t) for t in self.tables if self.store.may_vary(t)}
        if not copies:
            return self

        def moved(query: Query) -> Query:
            return replace(query, body=with_tables(query.body, copies))

        statement = replace(self.statement, queries=tuple(map(moved, self.statement.queries)))
        return replace(self, statement=statement, given=self.given and moved(self.given))


def _only_query(statement: Statement, asker: str) -> Query:
    if statement.moments or statement.having or statement.limit is not None or statement.offset:
        raise QueryError(f"{asker} does not take a query with expected(), HAVING or LIMIT.")
    if statement.why_only_sampled:
        raise QueryError(
            f"{asker} cannot be estimated from sampled worlds. {statement.why_only_sampled}"
        )
    return statement.queries[0]

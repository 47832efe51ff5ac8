"""Recognises the queries whose circuits Beame, Li, Roy and Suciu classified.

Over a chain of tables R(x), S1(x, y), ..., Sk(x, y), T(y), the query h_kl says that tables l and
l + 1 have rows that join, and b_l says that table l has a row. The family is every Boolean
function g(h, b). If g(h, 1, ..., 1) depends on every h_kl, all its circuits are exponential;
otherwise it has an FBDD of polynomial size.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..logic.query import Query
from ..logic.schema import Column, Table
from .skeleton import Join, Part, Skeleton, skeleton_of

# A function has an axis for each table and each link, and NumPy 1 allows 32.
_MOST_TABLES = 16

# The columns of one table, and those of the next table that they equal.
Link = dict[Column, Column]


@dataclass(frozen=True)
class Separation:
    exponential: bool
    summary: str


@dataclass(frozen=True)
class Member:
    tables: tuple[Table, ...]
    # Between each table and the next. None where the query never mentions h_kl.
    links: tuple[Link | None, ...]
    # The truth table of g: an axis for each h_kl, then for each b_l. Unused axes have length 1.
    function: NDArray[np.bool_]
    # Whether the links run all the way from an R(x) to a T(y).
    complete: bool

    def given_rows_in(self, levels: Iterable[int]) -> NDArray[np.bool_]:
        """The function, where b_l holds for these l."""
        axes = {len(self.links) + level for level in levels}
        index = (slice(-1 if axis in axes else 0, None) for axis in range(self.function.ndim))
        return self.function[tuple(index)]

    def is_easy_given_rows_in(self, levels: Iterable[int]) -> bool:
        function = self.given_rows_in(levels)
        return not (self.complete and all(depends_on(function, h) for h in range(len(self.links))))

    @property
    def easy(self) -> bool:
        return self.is_easy_given_rows_in(range(len(self.tables)))


def separation(query: Query) -> Separation | None:
    """What is proven about the size of the query's circuits; None outside the family."""
    skeleton = _skeleton(query)
    if skeleton is None:
        return None
    if _is_h_0(skeleton):
        return _lower_bound("h_0", skeleton, exact=True)
    member = _member(skeleton)
    if member is None:
        return None
    if member.easy:
        return Separation(
            exponential=False,
            summary="Circuits for this query are polynomial: once every table has a row, it "
            'skips a link h_ki of the chain from R(x) to T(y), and kind="fbdd" builds on that.',
        )
    k = len(member.links) - 1
    if _is_h_k(member):
        return _lower_bound(f"h_{k}", skeleton, exact=True)
    return _lower_bound(f"a function of all of h_{k}0 to h_{k}{k}", skeleton, exact=False)


def recognise(query: Query) -> Member | None:
    skeleton = _skeleton(query)
    return None if skeleton is None else _member(skeleton)


def depends_on(function: NDArray[Any], axis: int) -> bool:
    return bool(np.diff(function, axis=axis).any())


def _skeleton(query: Query) -> Skeleton | None:
    tables = query.tables
    if query.head or not 3 <= len(tables) <= _MOST_TABLES:
        return None
    if any(table.certain or table.exclusive is not None for table in tables):
        return None
    return skeleton_of(query.body)


def _member(skeleton: Skeleton) -> Member | None:
    joins = [join for part in skeleton.parts for join in part.joins]
    if len(joins) < 2 or any(len(part.tables) > 2 for part in skeleton.parts):
        return None
    paths = _paths(skeleton)
    if paths is None:
        return None
    shapes = [_shape(_links(path, joins)) for path in paths]
    complete = "complete" in shapes
    if None in shapes or (complete and len(paths) > 1):
        return None
    tables = [table for path in paths for table in path]
    places = [*map(frozenset, pairwise(tables)), *(frozenset([table]) for table in tables)]
    axes = [places.index(part.tables) for part in skeleton.parts]
    lengths = [1 + (axis in axes) for axis in range(len(places))]
    function = skeleton.truth_table.transpose(np.argsort(axes)).reshape(lengths)
    return Member(tuple(tables), tuple(_links(tables, joins)), function, complete)


def _paths(skeleton: Skeleton) -> list[list[Table]] | None:
    """The tables in chains, if that is how the parts join them."""
    neighbours: dict[Table, list[Table]] = defaultdict(list)
    for part in skeleton.parts:
        for table in sorted(part.tables, key=lambda table: table.source):
            neighbours[table] += part.tables - {table}
    if any(len(others) > 2 for others in neighbours.values()):
        return None
    paths = []
    while end := next((table for table, others in neighbours.items() if len(others) < 2), None):
        path = [end]
        while following := [table for table in neighbours.pop(path[-1]) if table in neighbours]:
            path.append(following[0])
        paths.append(path)
    return None if neighbours else paths


def _links(tables: Sequence[Table], joins: Iterable[Join]) -> list[Link | None]:
    links: dict[tuple[Table, Table], Link] = defaultdict(dict)
    for join in joins:
        for first, column in join:
            for second, other in join - {(first, column)}:
                links[first, second][column] = other
    return [links.get(pair) for pair in pairwise(tables)]


def _shape(path: Sequence[Link | None]) -> str | None:
    """Whether links are a "complete" chain, a "piece" of one, or neither."""
    links = [link for link in path if link]
    if len(links) < 2:
        return "piece"
    # Name the columns of the last table but one for which the first link, the inner ones and
    # the last one join.
    first, inner = set(links[0].values()), None
    for link in links[1:-1]:
        if not first <= link.keys() or inner not in (None, link.keys()):
            return None
        first, inner = {link[column] for column in first}, set(link.values())
    last = set(links[-1])
    if inner is not None and not last <= inner:
        return None
    if not (first <= last or last <= first):
        return "complete"
    return "piece" if inner in (None, first, last) else None


def _is_h_0(skeleton: Skeleton) -> bool:
    if len(skeleton.parts) != 1 or not depends_on(skeleton.truth_table, 0):
        return False
    (part,) = skeleton.parts
    meetings = {frozenset(table for table, _ in join) for join in part.joins}
    return len(part.tables) == 3 and [len(tables) for tables in meetings] == [2, 2]


def _is_h_k(member: Member) -> bool:
    """Or its negation, which has the same FBDD with the sinks swapped."""
    links = len(member.links)
    by_links = member.function.reshape(2**links, -1)
    return bool((by_links[0] == by_links[0, 0]).all() and (by_links[1:] != by_links[0, 0]).all())


def _lower_bound(name: str, skeleton: Skeleton, exact: bool) -> Separation | None:
    if _keys_thin_out(skeleton.parts):
        return None
    size = "at least 2^(n−1)/n" if exact else "2^Ω(n)"
    return Separation(
        exponential=True,
        summary=f"Circuits for this query are provably exponential: it has the form of {name}, so "
        f"on full tables over n values every FBDD has {size} nodes and every DLDD 2^Ω(√n).",
    )


def _keys_thin_out(parts: Iterable[Part]) -> bool:
    """Whether a key forbids the table of all n × n pairs, on which the bounds are proven."""
    joined: dict[Table, set[Column]] = defaultdict(set)
    for part in parts:
        for table, column in frozenset().union(*part.joins):
            joined[table].add(column)
    return any(set(key.columns) < used for table, used in joined.items() for key in table.keys)

"""Fetched terms -> Lineage, with NumPy and no loop over rows.

The result depends on the set of terms and not on the order in which they arrive, so a seed
reproduces an estimate.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.answers import Row, making_rows
from ..logic.formula import Atom
from ..logic.schema import Table
from .gates import Gates, Nodes
from .lineage import Gate, Lineage
from .relations import Domain, Input, Relation, Truth, Use, Wire
from .selects import ANSWERS, NODE, PART, Slot, is_constant, key_fields, slots

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Assembly:
    lineage: Lineage
    # Variables are numbered table by table, in this order.
    row_ids: dict[Table, Nodes]
    terms: int


@dataclass
class _Terms:
    """The terms of one relation, by column."""

    owners: Nodes  # the node that each belongs to
    values: dict[Slot, NDArray[Any]]
    count: int  # of nodes

    def keep(self, rows: NDArray[Any]) -> None:
        self.owners = self.owners[rows]
        self.values = {slot: column[rows] for slot, column in self.values.items()}

    def ids(self, item: Input) -> Nodes:
        """A relation without keys has no column, since its one node is number 0."""
        column = self.values.get(Slot(item, "id"))
        return np.zeros(len(self.owners), np.int64) if column is None else column


def assemble(
    wired: Sequence[Relation], roots: Sequence[Relation], columns: Columns, fold_certain: bool
) -> Assembly:
    """The lineage of `roots[0]`, with one root per node, and `roots[1]`, if any, as evidence.

    `columns` is the result of `Selects.lineage`. `fold_certain` turns rows of probability 1
    into the constant true.
    """
    terms = _split(wired, columns)
    _drop_unreachable(terms, roots)
    variables = _Variables(terms)
    gates = Gates(len(variables.present))
    leaves = np.arange(len(variables.present))
    if fold_certain:
        leaves[(variables.absent == 0) & (variables.blocks < 0)] = gates.true
    nodes: dict[Relation | Domain, Nodes] = {}
    for relation, part in terms.items():
        nodes[relation] = _wire_up(relation, part, gates, leaves, nodes)
    lineage = Lineage(
        variables.present,
        variables.absent,
        *gates.arrays(),
        roots=nodes[roots[0]].astype(np.int32),
        blocks=variables.blocks if (variables.blocks >= 0).any() else None,
        evidence=int(nodes[roots[1]][0]) if len(roots) > 1 else None,
    )
    count = sum(len(part.owners) for relation, part in terms.items() if not is_constant(relation))
    return Assembly(lineage, variables.row_ids, count)


def _split(wired: Sequence[Relation], columns: Columns) -> dict[Relation, _Terms]:
    result = {}
    for part, relation in enumerate(wired):
        if is_constant(relation):
            result[relation] = _Terms(np.zeros(1, np.int64), {}, 1)
            continue
        rows = _part(columns, part)
        owners = np.asarray(columns[NODE][rows], np.int64)
        values = {
            slot: np.asarray(columns[name][rows], np.int64 if name[0] == "i" else np.float64)
            for slot, name in slots(relation).items()
        }
        count = int(owners.max(initial=-1)) + 1 if relation.keys else 1
        result[relation] = _Terms(owners, values, count)
    return result


def plain_answers(root: Relation, columns: Columns) -> list[Row]:
    """The keys of the root's nodes, in order, from the result of `Selects.lineage`."""
    rows = _part(columns, ANSWERS)
    order = columns[NODE][rows].argsort()
    values = (columns[name][rows][order].tolist() for name in key_fields(root.keys).values())
    with making_rows():
        return list(zip(*values, strict=True))


def _part(columns: Columns, part: int) -> slice | NDArray[np.intp]:
    """The positions of a part's rows: a slice, which copies nothing, if they are adjacent."""
    rows = np.flatnonzero(columns[PART] == part)
    adjacent = len(rows) and rows[-1] - rows[0] < len(rows)
    return slice(rows[0], rows[-1] + 1) if adjacent else rows


def _drop_unreachable(terms: Mapping[Relation, _Terms], roots: Sequence[Relation]) -> None:
    # One spare entry at the end takes the references to MISSING.
    reached: dict[Relation | Domain, NDArray[np.bool_]] = {
        relation: np.full(part.count + 1, relation in roots) for relation, part in terms.items()
    }
    for relation, part in reversed(list(terms.items())):
        if not reached[relation][:-1].all():
            part.keep(reached[relation][part.owners])
        for use in (item for item in relation.inputs if isinstance(item, Use)):
            reached[use.relation][part.ids(use)] = True


class _Variables:
    """Numbers the rows that the terms mention, and puts the numbers in place of their row ids."""

    def __init__(self, terms: Mapping[Relation, _Terms]) -> None:
        places: dict[Table, list[tuple[_Terms, Atom]]] = defaultdict(list)
        for relation, part in terms.items():
            for atom in (item for item in relation.inputs if isinstance(item, Atom)):
                places[atom.table].append((part, atom))
        self.row_ids: dict[Table, Nodes] = {}
        total = 0
        for table, found in places.items():
            self.row_ids[table], ranks = _rank([part.ids(atom) for part, atom in found])
            for (part, atom), rank in zip(found, ranks, strict=True):
                part.values[Slot(atom, "id")] = rank + total
            total += len(self.row_ids[table])
        # A symbolic row keeps these placeholders.
        self.present, self.absent = np.full(total, 0.5), np.full(total, 0.5)
        self.blocks = np.full(total, -1, np.int32)
        for table, found in places.items():
            self._describe(table, found)

    def _describe(self, table: Table, found: Sequence[tuple[_Terms, Atom]]) -> None:
        if table.exclusive is not None:
            first = self.blocks.max(initial=-1) + 1
            _, ranks = _rank([part.values[Slot(atom, "block")] for part, atom in found])
            for (part, atom), rank in zip(found, ranks, strict=True):
                self.blocks[part.ids(atom)] = rank + first
        for part, atom in found:
            if (present := part.values.get(Slot(atom, "present"))) is not None:
                absent = part.values.get(Slot(atom, "absent"))
                self.present[part.ids(atom)] = present
                self.absent[part.ids(atom)] = 1 - present if absent is None else absent


def _rank(columns: Sequence[Nodes]) -> tuple[Nodes, list[Nodes]]:
    """The distinct values of the columns, sorted, and each entry's place among them."""
    values = np.concatenate(columns)
    top = int(values.max(initial=0))
    if top > 8 * len(values) + 4096:
        distinct, ranks = np.unique(values, return_inverse=True)
    else:
        seen = np.zeros(top + 1, np.bool_)
        seen[values] = True
        distinct, ranks = np.flatnonzero(seen), (seen.cumsum() - 1)[values]
    return distinct, np.split(ranks, np.cumsum([len(column) for column in columns[:-1]], dtype=int))


def _wire_up(
    relation: Relation,
    terms: _Terms,
    gates: Gates,
    leaves: Nodes,
    nodes: Mapping[Relation | Domain, Nodes],
) -> Nodes:
    """Add the gates of one relation. Returns the lineage node for each of its own."""
    ids = {item: terms.ids(item) for item in relation.inputs}
    order = _sorted_distinct([terms.owners, *ids.values()])

    def build(wire: Wire | Input) -> Nodes:
        if isinstance(wire, Wire):
            return gates.across(wire.gate, [build(part) for part in wire.parts], len(order))
        if isinstance(wire, Use):
            choices = np.append(nodes[wire.relation], gates.false)  # MISSING counts from the end
        else:
            choices = np.array([gates.false, gates.true]) if isinstance(wire, Truth) else leaves
        return choices.take(ids[wire][order])

    assert relation.wire is not None
    return gates.grouped(Gate.OR, terms.owners[order], build(relation.wire), terms.count)


def _sorted_distinct(columns: Sequence[Nodes]) -> NDArray[np.intp]:
    """The positions of the distinct rows, in order. One packed key sorts faster than several."""
    if len(columns[0]) < 2:
        return np.arange(len(columns[0]))
    key, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        low = int(column.min())
        width = int(column.max()) - low + 1
        if span * width >= 2**63:
            distinct, key = np.unique(key, return_inverse=True)
            span = len(distinct)
        key, span = key * width + (column - low), span * width
    order = key.argsort()
    key = key[order]
    first: NDArray[np.bool_] = np.append(True, key[1:] != key[:-1])
    return order[first]

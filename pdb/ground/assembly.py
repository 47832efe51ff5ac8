"""Fetched terms -> Lineage, by way of the kernel's builder.

The result depends on the set of terms and not on the order in which they arrive, so a seed
reproduces an estimate.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..logic.schema import Table
from . import _kernel
from .counting import kernel_limits
from .lineage import Lineage
from .meter import Limits
from .relations import AnyRelation, Input, Recursive, Relation, Truth, Use, Wire
from .selects import NODE, Slot, is_constant, slots

Columns = Mapping[str, NDArray[Any]]
Nodes = NDArray[np.int32]

_FALSE = np.int32(0)
_NO_TABLE = 2**20  # in place of a table's number, for variables that are not rows
_INPUT = -1  # in a wire's code, in place of a gate


@dataclass(frozen=True)
class Assembly:
    lineage: Lineage
    # Variables are numbered table by table, in this order.
    row_ids: dict[Table, NDArray[np.int64]]
    terms: int


class Assembler:
    """`fold_certain` turns rows of probability 1 into the constant true."""

    def __init__(self, fold_certain: bool, threads: int) -> None:
        self._builder = _kernel.LineageBuilder(kernel_limits(Limits(threads=threads)), fold_certain)
        self._tables: dict[Table, int] = {}
        self._nodes: dict[AnyRelation, Nodes] = {}  # by their numbers in SQL
        self._terms = 0
        self._is_recursive = False
        self.gate = self._builder.gate

    def nodes_of(self, relation: AnyRelation) -> Nodes:
        return self._nodes[relation]

    def choices(self, groups: NDArray[Any], masses: NDArray[Any]) -> Nodes:
        """New nodes with these probabilities, of which exactly one holds in each group."""
        return self._builder.choices(_NO_TABLE, groups, masses)

    def add_options(
        self, relation: AnyRelation, owners: NDArray[Any], places: NDArray[Any], options: Nodes
    ) -> None:
        """Each of the relation's nodes holds where one of the options that it owns does."""
        wire = [(_INPUT, 0)]
        self._nodes[relation] = self._builder.add_terms([owners], [options[places]], wire)[0]

    def lineage_of(self, nodes: Nodes) -> Lineage:
        return self._finished(nodes, has_evidence=False).lineage

    def reserve(self, relation: Recursive, count: int) -> None:
        """So that terms can name its nodes before it has terms itself."""
        self._nodes[relation] = self._builder.reserve(count)
        self._is_recursive = True

    def add(self, relation: AnyRelation, count: int, terms: Sequence[Columns]) -> None:
        """A relation of `count` nodes. `terms` are those of `Selects.numbered_terms`, by member."""
        each = []
        for member, columns in zip(relation.members, terms, strict=True):
            owners = np.zeros(1, np.int64) if is_constant(member) else columns[NODE]
            nodes, rows = self._grouped(member, [owners], columns)
            each.append(np.zeros(count, np.int32))
            each[-1][owners[rows]] = nodes
        if isinstance(relation, Recursive):
            self._builder.define(self._nodes[relation], each)
        else:
            self._nodes[relation] = each[0] if len(each) == 1 else self._builder.either(each)

    def add_by_keys(self, root: Relation, keys: list[NDArray[Any]], terms: Columns) -> NDArray[Any]:
        """Numbers the nodes in the order of their keys. Returns a term of each."""
        self._nodes[root], rows = self._grouped(root, keys, terms)
        return rows

    def finish(self, roots: Sequence[Relation]) -> Assembly:
        """With a root for each node of `roots[0]`, and `roots[1]`, if any, as the evidence."""
        wanted = np.concatenate([self._nodes[root] for root in roots])
        return self._finished(wanted, has_evidence=len(roots) > 1)

    def _finished(self, wanted: Nodes, has_evidence: bool) -> Assembly:
        ids, blocks, arrays, nodes = self._builder.finish(wanted)
        lineage = Lineage(
            *arrays,
            roots=nodes[:-1] if has_evidence else nodes,
            blocks=blocks if (blocks >= 0).any() else None,
            evidence=int(nodes[-1]) if has_evidence else None,
            is_recursive=self._is_recursive,
        )
        row_ids = {table: ids[number] for table, number in self._tables.items()}
        return Assembly(lineage, row_ids, self._terms)

    def _grouped(
        self, member: Relation, keys: list[NDArray[Any]], columns: Columns
    ) -> tuple[Nodes, NDArray[Any]]:
        values = {slot: columns[name] for slot, name in slots(member).items()}
        inputs = [self._input_nodes(item, values, len(keys[0])) for item in member.inputs]
        assert member.wire is not None
        self._terms += 0 if is_constant(member) else len(keys[0])
        return self._builder.add_terms(keys, inputs, list(_code(member.wire, member.inputs)))

    def _input_nodes(self, item: Input, values: Mapping[Slot, NDArray[Any]], terms: int) -> Nodes:
        """The node that each term has for this input."""
        ids = values.get(Slot(item, "id"))
        if ids is None:
            ids = np.zeros(terms, np.intp)
        if isinstance(item, Truth):
            return ids.astype(np.int32)
        if isinstance(item, Use):
            nodes: Nodes = np.append(self._nodes[item.relation], _FALSE)  # the last is MISSING
            return nodes.take(ids)
        table = self._tables.setdefault(item.table, len(self._tables))
        about = (values.get(Slot(item, role)) for role in ("present", "absent", "block"))
        return self._builder.add_rows(table, ids, *about)


def _code(wire: Wire | Input, inputs: list[Input]) -> Iterator[tuple[int, int]]:
    """In postfix: an input and its place, or a gate and its number of children."""
    if isinstance(wire, Wire):
        for part in wire.parts:
            yield from _code(part, inputs)
        yield wire.gate, len(wire.parts)
    else:
        yield _INPUT, inputs.index(wire)

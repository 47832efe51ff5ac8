"""Relations of gates -> SQL.

Relation `i` is stored as the table `probdb_nodes{i}`, with each value of its keys once and a
number for it. Later joins read that table, and terms name their inputs by those numbers.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlglot import exp

from ..logic.formula import Atom, Var, free_variables
from ..logic.schema import ROW_ID, Table
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree, select_from
from .collapsing import merged
from .observed_keys import ObservedKey
from .relations import (
    Aggregated,
    AnyRelation,
    Domain,
    Input,
    Relation,
    Source,
    Truth,
    Union,
    Use,
    in_order,
    wired_from,
)

NODE = "node"
MISSING = -1  # in place of a node that an outer join did not find; `assembly` indexes by it

_LONG_JOIN = 4  # from so many sources on, a poor order costs more than statistics do

Role = Literal["id", "block", "present", "absent"]


@dataclass(frozen=True)
class Slot:
    """One number that a term carries about one of its inputs."""

    input: Input
    role: Role


def slots(relation: Relation) -> dict[Slot, str]:
    """The columns of a relation's terms. Integers are named i0, i1, ... and floats f0, f1, ..."""
    integers = [Slot(item, "id") for item in relation.inputs if not _is_single_node(item)]
    floats = []
    for atom in (item for item in relation.inputs if isinstance(item, Atom)):
        assert atom.table.probability is not None
        if atom.table.exclusive is not None:
            integers.append(Slot(atom, "block"))
        if not atom.table.symbolic:
            floats.append(Slot(atom, "present"))
        if relation.collapsed or atom.table.probability.type.startswith("DECIMAL"):
            floats.append(Slot(atom, "absent"))  # once p is rounded, 1 - p has lost its digits
    return {slot: f"i{n}" for n, slot in enumerate(integers)} | {
        slot: f"f{n}" for n, slot in enumerate(floats)
    }


def _is_single_node(item: Input) -> bool:
    return isinstance(item, Use) and not item.variables


def is_constant(relation: Relation) -> bool:
    """Whether the relation has exactly one term, whatever the data, and so needs no SQL."""
    return not (relation.sources or relation.optional or relation.conditions or slots(relation))


def key_fields(variables: Iterable[Var]) -> dict[Var, str]:
    return {variable: f"k{n}" for n, variable in enumerate(variables)}


class Selects:
    """The statements for some roots. `skip_impossible` leaves out rows of probability 0."""

    def __init__(
        self,
        roots: Sequence[Relation],
        skip_impossible: bool,
        prefix: str = "probdb",
        observed_keys: Collection[ObservedKey] = (),
    ) -> None:
        self.roots, self.observed_keys = roots, observed_keys
        self._prefix = prefix
        self._skip_impossible = skip_impossible
        self.relations = in_order(roots)
        self._numbers = {relation: n for n, relation in enumerate(self.relations)}
        # Those whose gates are needed. The others only supply keys.
        needed = wired_from([*roots, *(r for r in self.relations if isinstance(r, Aggregated))])
        self.wired = [relation for relation in self.relations if relation in needed]
        long = (j for r in self.relations for j in r.members if len(j.sources) >= _LONG_JOIN)
        self.in_long_joins = {use.relation for join in long for use in join.required}

    def name(self, relation: AnyRelation) -> str:
        """Of the table of its nodes."""
        return f"{self._prefix}_nodes{self._numbers[relation]}"

    def nodes(self, relation: AnyRelation, keys: str | exp.Query | None = None) -> exp.Query:
        """What that table holds. Nodes are numbered in the order of their keys."""
        names = list(key_fields(relation.keys).values())
        is_numbered = names and (relation in self.wired or relation in self.roots)
        number = trees.rank_from_zero(names) if is_numbered else trees.literal(0)
        columns = [*map(trees.field, names), trees.named(number, NODE)]
        select = select_from(self.keys(relation) if keys is None else keys, columns)
        if names:
            select.set("group", exp.Group(expressions=list(map(trees.field, names))))
        else:
            select.set("limit", exp.Limit(expression=trees.literal(1)))
        return select

    def keys(
        self, relation: AnyRelation, names: Mapping[Use, exp.Query] | None = None
    ) -> exp.Query:
        """The keys of each term. `names` has rows to read in place of the nodes of some uses."""
        if isinstance(relation, Domain):
            return trees.union_all([self.renamed(use, relation.keys) for use in relation.uses])
        if isinstance(relation, Union):
            return trees.union_all(list(map(self.keys, relation.joins)))
        assert isinstance(relation, Relation)
        join = self.join(relation, names)[0]
        return join.select(keys_of(relation, join) or [trees.named(trees.literal(0), NODE)])

    def terms(self, relation: Relation) -> exp.Select:
        """The keys and the slots of each term."""
        join, aliases = self.join(relation)
        columns, keys = slots(relation), keys_of(relation, join)
        if not columns:
            select = join.select(keys or [trees.named(trees.literal(0), NODE)])
            select.set("distinct", exp.Distinct())
            return select
        if not relation.collapsed:
            values = [trees.named(_value(s, join, aliases), name) for s, name in columns.items()]
            return join.select([*keys, *values])
        (atom,) = relation.atoms
        sums = {name: merged(atom.table, aliases[atom], s.role) for s, name in columns.items()}
        select = join.select([*keys, *map(trees.named, sums.values(), sums)])
        if keys:
            select.set("group", exp.Group(expressions=[key.this.copy() for key in keys]))
        else:
            some = exp.GT(this=exp.Count(this=exp.Star()), expression=trees.literal(0))
            select.set("having", exp.Having(this=some))
        return select

    def numbered_terms(self, relation: AnyRelation, member: Relation) -> exp.Select:
        """The NODE and the slots of each term."""
        join, keys = Join(), key_fields(member.keys)
        terms = join.add_relation(self.terms(member), keys)
        node = trees.literal(0)
        if keys:
            node = trees.field(NODE, join.add_relation(self.name(relation), keys))
        columns = (trees.field(name, terms) for name in slots(member).values())
        return join.select([trees.named(node, NODE), *columns])

    def join(
        self, relation: Relation, names: Mapping[Use, exp.Query] | None = None
    ) -> tuple[Join, dict[Source, str]]:
        """The join behind a relation's terms, and the alias of each thing joined."""
        flags = set(relation.optional.values())
        late = [part for part in relation.conditions if flags & free_variables(part)]
        join = Join(part for part in relation.conditions if part not in late)
        aliases: dict[Source, str] = {}
        for source in relation.sources:
            if names and isinstance(source, Use) and source in names:
                aliases[source] = join.add_relation(names[source], key_fields(source.variables))
            else:
                aliases[source] = self.add_source(join, source)
        for use, flag in relation.optional.items():
            aliases[use] = join.add_optional(self.name(use.relation), key_fields(use.variables))
            join.scope[flag] = trees.field(NODE, aliases[use])
        join.unbound()
        for part in late:
            join.add_filter(trees.condition(part, join.scope, join.present))
        return join, aliases

    def add_source(self, join: Join, source: Source) -> str:
        if isinstance(source, Use):
            return join.add_relation(self.name(source.relation), key_fields(source.variables))
        table = source.table
        alias = join.add_atom(source, with_row_id=not table.certain)
        if self._skip_impossible and not table.certain and not table.symbolic:
            assert table.probability is not None
            stored = trees.column(table, table.probability, alias)
            join.add_filter(exp.NEQ(this=stored, expression=trees.literal(0)))
        return alias

    def renamed(self, use: Use, keys: Sequence[Var]) -> exp.Select:
        fields = key_fields(use.variables)
        columns = [
            trees.named(trees.field(fields[v]), name) for v, name in key_fields(keys).items()
        ]
        return select_from(self.name(use.relation), columns)


def has_table(relation: AnyRelation) -> bool:
    """A relation with gates but no keys has its one node whatever the data."""
    return bool(relation.keys) or not relation.wire


def keys_of(relation: Relation, join: Join) -> list[Tree]:
    values = [trees.term(key, join.scope) for key in relation.keys]
    if relation.types:
        values = [trees.cast(*pair) for pair in zip(values, relation.types, strict=True)]
    return list(map(trees.named, values, key_fields(relation.keys).values()))


def _value(slot: Slot, join: Join, aliases: dict[Source, str]) -> Tree:
    item = slot.input
    if isinstance(item, Truth):
        holds = trees.condition(item.condition, join.scope, join.present)
        return exp.Case(ifs=[exp.If(this=holds, true=trees.literal(1))], default=trees.literal(0))
    if isinstance(item, Use):
        node = trees.field(NODE, aliases[item])
        return exp.Coalesce(this=node, expressions=[trees.literal(MISSING)])
    if slot.role in ("present", "absent"):
        return trees.probability(item.table, aliases[item], slot.role == "present")
    row_id = trees.column(item.table, ROW_ID, aliases[item])
    if slot.role == "id":
        return row_id
    blocks = join.add_relation(_blocks(item.table), {})
    join.add_filter(exp.EQ(this=row_id, expression=trees.field("id", blocks)))
    return trees.field("block", blocks)


def _blocks(table: Table) -> exp.Select:
    """For each row of a table of alternatives, a number that the rows of its block share."""
    assert table.exclusive is not None
    partition = [trees.column(table, column, "t") for column in table.exclusive]
    first = exp.Min(this=trees.column(table, ROW_ID, "t"))
    block = exp.Window(this=first, partition_by=partition, over="OVER")
    return exp.Select(
        expressions=[
            trees.named(trees.column(table, ROW_ID, "t"), "id"),
            trees.named(block, "block"),
        ],
        from_=exp.From(this=trees.scan(table, "t", with_row_id=True)),
    )

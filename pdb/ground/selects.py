"""Relations of gates -> SQL.

Relation `i` becomes the CTE `probdb_terms{i}`, with the keys and the inputs of each term, and the
CTE `probdb_nodes{i}`, with each value of the keys once and a number for it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlglot import exp

from ..common.columns import ARRAY_TYPES
from ..logic.formula import Atom, Var, free_variables
from ..logic.schema import ROW_ID, Table
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree, select_from
from .collapsing import merged
from .relations import Domain, Input, Relation, Truth, Use, in_order

NODE = "node"
PART = "part"
ANSWERS = -1  # the part that holds answers and not terms
MISSING = -1  # in place of a node that an outer join did not find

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
        self, roots: Sequence[Relation], skip_impossible: bool, prefix: str = "probdb"
    ) -> None:
        self.roots = roots
        self._prefix = prefix
        self.relations = in_order(roots)
        self._numbers = {relation: n for n, relation in enumerate(self.relations)}
        self._skip_impossible = skip_impossible
        self.wired = self._wired()
        self.fetched = {n: r for n, r in enumerate(self.wired) if not is_constant(r)}

    def lineage(self) -> exp.Query:
        """The terms of all wired relations: PART is the index in `wired`, then NODE and slots.

        With `has_plain_answers`, the first root's nodes and their keys follow as part ANSWERS.
        """
        parts = {n: self.numbered_terms(relation) for n, relation in self.fetched.items()}
        padding = {name: trees.literal(0) for r in self.wired for name in slots(r).values()}
        if self.has_plain_answers:
            keys = key_fields(self.roots[0].keys)
            padding |= {name: trees.literal(None) for name in keys.values()}
            join = Join()
            alias = join.add_relation(self.nodes(self.roots[0]), keys)
            parts[ANSWERS] = join, {n: trees.field(n, alias) for n in (NODE, *keys.values())}
        selects = []
        for part, (join, columns) in parts.items():
            row = {PART: trees.literal(part), NODE: trees.literal(0)} | padding | columns
            selects.append(join.select([trees.named(v.copy(), name) for name, v in row.items()]))
        return self.with_relations(trees.union_all(selects), list(self.fetched.values()))

    @property
    def has_plain_answers(self) -> bool:
        """Whether arrays can hold the answers exactly, which saves running the joins again."""
        types = self.roots[0].types
        return bool(types) and ARRAY_TYPES.issuperset(types)

    def answers(self) -> exp.Query:
        """The keys of the first root's nodes, in the order of their numbers."""
        root = self.roots[0]
        keys = list(key_fields(root.keys).values())
        select = self._distinct(root, self.join(root)[0])
        select = select_from(select, [trees.field(key) for key in keys])
        select.set("order", _order(keys))
        return self.with_relations(select, [use.relation for use in root.uses])

    def nodes(self, relation: Relation | Domain) -> str:
        return f"{self._prefix}_nodes{self._numbers[relation]}"

    def with_relations(self, query: exp.Query, used: Sequence[Relation | Domain]) -> exp.Query:
        """Put the definitions of the `used` relations, and of all they need, before a query."""
        ctes = [cte for relation in in_order(used) for cte in self.definitions(relation)]
        if ctes:
            query.set("with_", exp.With(expressions=ctes))
        return query

    def join(self, relation: Relation) -> tuple[Join, dict[Atom | Use, str]]:
        """The join behind a relation's terms, and the alias of each thing joined."""
        flags = set(relation.optional.values())
        late = [part for part in relation.conditions if flags & free_variables(part)]
        join = Join(part for part in relation.conditions if part not in late)
        aliases: dict[Atom | Use, str] = {}
        for source in relation.sources:
            aliases[source] = self.add_source(join, source)
        for use, flag in relation.optional.items():
            aliases[use] = join.add_optional(self.nodes(use.relation), key_fields(use.variables))
            join.scope[flag] = trees.field(NODE, aliases[use])
        join.unbound()
        for part in late:
            join.add_filter(trees.condition(part, join.scope, join.present))
        return join, aliases

    def add_source(self, join: Join, source: Atom | Use) -> str:
        if isinstance(source, Use):
            return join.add_relation(self.nodes(source.relation), key_fields(source.variables))
        table = source.table
        alias = join.add_atom(source, with_row_id=not table.certain)
        if self._skip_impossible and not table.certain and not table.symbolic:
            assert table.probability is not None
            stored = trees.column(table, table.probability, alias)
            join.add_filter(exp.NEQ(this=stored, expression=trees.literal(0)))
        return alias

    def _wired(self) -> list[Relation]:
        """The relations whose gates the lineage needs; the others only supply keys."""
        needed: set[Relation | Domain] = set(self.roots)
        for relation in reversed(self.relations):
            if relation in needed and isinstance(relation, Relation):
                needed.update(item.relation for item in relation.inputs if isinstance(item, Use))
        return [r for r in self.relations if r in needed and isinstance(r, Relation)]

    def definitions(self, relation: Relation | Domain) -> list[exp.CTE]:
        name = self.nodes(relation)
        if isinstance(relation, Domain):
            return [_cte(name, self._domain(relation))]
        if relation.wire is None:
            return [_cte(name, self._distinct(relation, self.join(relation)[0]))]
        if not relation.keys:
            return []
        terms = self.terms_name(relation)
        keys = list(key_fields(relation.keys).values())
        rank = exp.Window(this=exp.RowNumber(), order=_order(keys), over="OVER")
        number = trees.named(exp.Sub(this=rank, expression=trees.literal(1)), NODE)
        nodes = select_from(terms, [*map(trees.field, keys), number])
        nodes.set("group", exp.Group(expressions=[trees.field(key) for key in keys]))
        return [_cte(terms, self._terms(relation)), _cte(name, nodes)]

    def _domain(self, domain: Domain) -> exp.Query:
        keys = key_fields(domain.keys)
        members = []
        for use in domain.uses:
            fields = key_fields(use.variables)
            columns = [trees.named(trees.field(fields[v]), name) for v, name in keys.items()]
            members.append(select_from(self.nodes(use.relation), columns))
        select = select_from(trees.union_all(members), [exp.Star()])
        select.set("distinct", exp.Distinct())
        return select

    def _distinct(self, relation: Relation, join: Join) -> exp.Select:
        select = join.select([*_keys(relation, join), trees.named(trees.literal(0), NODE)])
        if relation.keys:
            select.set("distinct", exp.Distinct())
        else:
            select.set("limit", exp.Limit(expression=trees.literal(1)))
        return select

    def _terms(self, relation: Relation) -> exp.Select:
        join, aliases = self.join(relation)
        columns = slots(relation)
        if not columns:
            return self._distinct(relation, join)
        keys = _keys(relation, join)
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

    def numbered_terms(self, relation: Relation) -> tuple[Join, dict[str, Tree]]:
        """The join that gives each term the number of its node, and the columns to select."""
        join = Join()
        keys = key_fields(relation.keys)
        terms = join.add_relation(
            self.terms_name(relation) if keys else self._terms(relation), keys
        )
        columns = {name: trees.field(name, terms) for name in slots(relation).values()}
        if keys:
            columns[NODE] = trees.field(NODE, join.add_relation(self.nodes(relation), keys))
        return join, columns

    def terms_name(self, relation: Relation | Domain) -> str:
        return f"{self._prefix}_terms{self._numbers[relation]}"


def _keys(relation: Relation, join: Join) -> list[Tree]:
    values = [trees.term(key, join.scope) for key in relation.keys]
    if relation.types:
        values = [trees.cast(*pair) for pair in zip(values, relation.types, strict=True)]
    return list(map(trees.named, values, key_fields(relation.keys).values()))


def _value(slot: Slot, join: Join, aliases: dict[Atom | Use, str]) -> Tree:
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


def _order(names: Sequence[str]) -> exp.Order:
    return exp.Order(expressions=[exp.Ordered(this=trees.field(n), desc=False) for n in names])


def _cte(name: str, query: exp.Query) -> exp.CTE:
    return exp.CTE(this=query, alias=exp.TableAlias(this=exp.Identifier(this=name)))

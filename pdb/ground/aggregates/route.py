"""Answers a query that is one aggregation, with filters and expressions of its rows.

No answer then rests on two groups, so each group's own distribution is all that is needed. Rows
of one tuple-independent table go straight to the kernel, and any others by way of their lineage.
"""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from operator import add, mul
from typing import Any

import numpy as np
from sqlglot import exp

from ...arithmetic import numbers
from ...common.answers import Answers, hashable
from ...common.columns import Row, listed
from ...common.options import Options
from ...logic.aggregation import aggregations
from ...logic.formula import Atom, Formula
from ...logic.query import Query
from ...logic.schema import ROW_ID
from ...parse.statement import Moment
from ...sql import trees
from ...storage.engine import Engine
from ..grounding import plan_joins, stored_lineage, table_sizes
from ..lineage import Gate, Lineage
from ..meter import Limits, limits_of
from ..relations import Aggregated, Relation, Use, Wire
from ..selects import NODE, Selects, key_fields, keys_of
from .inputs import CODE, Array, Inputs
from .outcomes import Semiring, convolved, fits_kernel, row_by_row
from .states import Field, Outcomes, States

_NUMBERS = Semiring(mul, add, most_steps=4_000_000)
_LEAST = 1e-305  # the kernel trims what is smaller still, which shows in the digits of the nearest


@dataclass(frozen=True)
class LoneAggregation:
    query: Query
    selects: Selects
    use: Use
    relation: Aggregated
    sizes: dict[str, int]

    @classmethod
    def of(cls, engine: Engine, query: Query, given: Formula | None) -> "LoneAggregation | None":
        if not aggregations(query.body):
            return None
        sizes = table_sizes(engine, query, given)
        selects = plan_joins(query, given, True, sizes)
        match root := selects.roots[0]:
            case Relation(atoms=[], required=[Use(Aggregated(groups=None) as relation) as use]):
                keys = use.variables[: len(relation.aggregation.head)]
                is_alone = root.wire == Wire(Gate.AND, (use,)) and not root.optional
                if is_alone and set(keys) <= set(root.keys):
                    return cls(query, selects, use, relation, sizes)
        return None

    @property
    def scanned(self) -> Atom | None:
        """If the rows are independent, and no evidence bears on them: the atom that gives them."""
        match rows := self.relation.rows:
            case Relation(atoms=[atom], required=[]) if not rows.optional:
                row = dict(zip(atom.columns, atom.terms, strict=True)).get(ROW_ID)
                may_repeat = all(each.is_extreme for each in self.relation.aggregation.aggregates)
                is_plain = not atom.table.certain and atom.table.exclusive is None
                if is_plain and (row in rows.keys or may_repeat) and len(self.selects.roots) == 1:
                    return atom
        return None

    def answers(self, engine: Engine, options: Options, moment: Moment | None) -> Answers | None:
        """Or each group's `moment`, where that is cheaper. None if only a circuit will do."""
        with ExitStack() as stored:
            if (atom := self.scanned) and options.method != "dldd":
                found, method = self._scan(engine, atom, options, stored), "lifted"
            elif options.numbers == "float":
                found, method = self._ground(engine, options, stored), "dldd"
            else:
                return None
            inputs, lineage = found
            limits = limits_of(engine, options)
            if lineage and (lineage.is_recursive or not inputs.group_count):
                return None
            if lineage and moment and len(inputs.groups) and self._follows_from_sums(moment):
                return _moments(engine, inputs, lineage, moment, limits, method)
            states = States(inputs)
            if lineage and fits_kernel(states.fields):
                outcomes = convolved(inputs, states.fields, lineage, limits)[0]
            elif method == "lifted":
                outcomes = row_by_row(inputs, states.fields, _chances(inputs), _NUMBERS, limits)
            else:
                return None
            outcomes = outcomes.where(outcomes.has_rows | inputs.aggregation.is_total)
            finish = self._in_floats if options.numbers == "float" else self._in_fractions
            return finish(engine, states, outcomes, method)

    def _scan(
        self, engine: Engine, atom: Atom, options: Options, stored: ExitStack
    ) -> tuple[Inputs, Lineage | None]:
        """The lineage has a variable for each row, unless exact numbers are wanted."""
        (join, aliases), table = self.selects.join(self.relation.rows), atom.table
        assert table.probability is not None
        chances = {"present": trees.probability(table, aliases[atom])}
        if options.numbers != "float":
            text = trees.column(table, table.probability, aliases[atom])
            chances = {"stored": trees.cast(text, "VARCHAR")}
        elif table.probability.type.startswith("DECIMAL"):
            chances["absent"] = trees.probability(table, aliases[atom], present=False)
        named = map(trees.named, chances.values(), chances)
        rows = join.select([*keys_of(self.relation.rows, join), *named])
        inputs = Inputs(engine, self.relation, rows, list(chances), stored)
        if options.numbers != "float":
            return inputs, None
        present, nothing = inputs.columns["present"], np.zeros(0, np.int32)
        if "absent" not in chances:
            inputs.columns["absent"] = 1 - present
        gates, offsets = np.zeros(0, np.uint8), np.zeros(1, np.int64)
        return inputs, Lineage(present, inputs.columns["absent"], gates, offsets, nothing, nothing)

    def _ground(
        self, engine: Engine, options: Options, stored: ExitStack
    ) -> tuple[Inputs, Lineage | None]:
        engine.require("An aggregate over rows that are not independent")
        selects = Selects([self.relation.rows, *self.selects.roots[1:]], skip_impossible=True)
        lineage = stored_lineage(engine, selects, self.sizes, options.timeout, stored)
        rows = trees.select_from(selects.name(self.relation.rows), [exp.Star()])
        inputs = Inputs(engine, self.relation, rows, [NODE], stored)
        return inputs, replace(lineage, roots=lineage.roots[inputs.columns[NODE]])

    def _follows_from_sums(self, moment: Moment) -> bool:
        body, (aggregate, *others) = self.query.body, self.relation.aggregation.aggregates
        is_whole = isinstance(body, Atom) and body.terms == self.query.head and not others
        is_value = moment.weight == moment.groups == len(self.relation.aggregation.head)
        return is_whole and is_value and moment.level is None and not aggregate.is_extreme

    def _in_floats(
        self, engine: Engine, states: States, outcomes: Outcomes, method: str
    ) -> Answers:
        select = self._select(states.rows(outcomes, chance=outcomes.chances.astype(float)))
        keys = list(map(trees.field, key_fields(self.query.head).values()))
        total = trees.instantiated("least(sum($1), 1e0)", [trees.field("chance")])
        select = trees.select_from(select, [*keys, trees.named(total, "total")])
        select.set("group", exp.Group(expressions=[key.copy() for key in keys]) if keys else None)
        is_likely = exp.Sum(this=trees.field("chance")) >= trees.literal(_LEAST)
        select.set("having", exp.Having(this=is_likely))
        return Answers.of_columns(engine.columns(engine.render(select)), method)

    def _in_fractions(
        self, engine: Engine, states: States, outcomes: Outcomes, method: str
    ) -> Answers:
        select = self._select(states.rows(outcomes, chance=np.arange(len(outcomes.groups))))
        found: dict[Any, tuple[Row, Any]] = {}
        for *values, place in engine.rows(engine.render(select)):
            answer, chance = found.get(
                key := hashable(values), (tuple(values), numbers.rational(0))
            )
            found[key] = answer, chance + outcomes.chances[place]
        return Answers.of_pairs(list(found.values()), len(self.query.head), method)

    def _select(self, rows: exp.Select) -> exp.Select:
        """The answer that each of the aggregation's rows gives, if any, and its `chance`."""
        root = self.selects.roots[0]
        join, aliases = self.selects.join(root, {self.use: rows})
        return join.select([*keys_of(root, join), trees.field("chance", aliases[self.use])])


def _chances(inputs: Inputs) -> list[tuple[Any, Any]]:
    if "stored" in inputs.columns:
        return [(p, 1 - p) for p in map(numbers.rational, inputs.columns["stored"].tolist())]
    return list(
        zip(*(inputs.columns[side].tolist() for side in ("present", "absent")), strict=True)
    )


def _moments(
    engine: Engine, inputs: Inputs, lineage: Lineage, moment: Moment, limits: Limits, method: str
) -> Answers:
    """From the mean and the variance of the sum: for an average, those given each count."""
    ((known, values, unit, _),), groups = inputs.arguments, inputs.groups
    amounts, centres = values.astype(float) * float(unit), np.zeros(inputs.group_count)
    if moment.is_conditioned:  # an average varies about its values, which may be far from 0
        centres[groups[known]] = amounts[known] * (moment.statistic == "stddev")
        amounts = (amounts - centres[groups]) * known
    counted = Field(known * int(moment.is_conditioned))
    outcomes, means, variances = convolved(inputs, [counted], lineage, limits, amounts)
    masses = outcomes.chances
    if moment.is_conditioned:
        counts = np.maximum(outcomes.states[:, 0], 1)
        masses = masses * (outcomes.states[:, 0] > 0)
        means, variances = means / counts, variances / counts**2

    def summed(terms: Array) -> Array:
        return np.bincount(outcomes.groups, terms, inputs.group_count)

    totals = summed(masses)
    shares = masses / np.where(totals > 0, totals, 1)[outcomes.groups]
    result = summed(shares * means)
    if moment.statistic == "stddev":
        result = np.sqrt(summed(shares * (variances + (means - result[outcomes.groups]) ** 2)))
    keys = []
    if inputs.dictionary:
        select = trees.select_from(inputs.dictionary, [exp.Star()])
        select.set("order", trees.ascending([CODE]))
        keys = engine.columns(engine.render(select))[:-1]
    found = [value if total else None for value, total in zip(listed(result), totals, strict=True)]
    is_possible = summed(outcomes.chances * outcomes.has_rows) > 0
    return Answers(keys, found, method).take(np.flatnonzero(is_possible))

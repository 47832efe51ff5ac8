"""Reads a list of rules, each a named subquery for the others. The last head is the query."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from lark import Token

from ...errors import did_you_mean
from ...logic.formula import Formula, Var, conjunction
from ...logic.program import Rule, rule_table
from ...logic.query import Query
from ...logic.schema import Column, Schema, Table, View
from ...logic.simplify import either, instantiate, quantify
from ..faults import Fault, located
from ..limits import Budget, check_width, measure
from ..literals import Literal, Parameters
from ..names import fold
from ..statement import Statement
from ..values import Operand, Variable, answer_type, assign, check_alike, common_type, constant
from .resolving import Resolver
from .syntax import Node, parse, start, subtrees, tokens, unquoted
from .untyped import UntypedReader


@dataclass(frozen=True)
class _Clause:
    name: str  # empty for a bare formula
    head: tuple[Token, ...]
    body: Node
    offset: int | None


def read_first_order(text: str, params: Parameters, schema: Schema) -> Statement:
    rules = [_rule(clause) for clause in parse(text)]
    for rule in rules:
        if not rule.name and len(rules) > 1:
            raise Fault("Among several clauses, each must be a rule: head :- body.", rule.offset)
    unions: dict[str, list[_Clause]] = {}
    for rule in rules:
        unions.setdefault(fold(rule.name), []).append(rule)
    program = _Program(params, schema)
    for name in _in_order_of_use(unions):
        program.define(unions[name])
    query = _query(program.named[fold(rules[-1].name)])
    columns = (*(variable.name for variable in query.head), "prob")
    defined = tuple(program.named[name] for name in unions if name)
    warnings = tuple(_hidden_tables(unions, schema))
    return Statement((query,), columns, warnings=warnings, rules=defined)


def _query(table: Table) -> Query:
    rule = table.definition
    assert isinstance(rule, Rule)
    return Query(rule.head, tuple(answer_type(column.type) for column in table.columns), rule.body)


def _hidden_tables(unions: dict[str, list[_Clause]], schema: Schema) -> Iterator[str]:
    for first, *_ in unions.values():
        found = first.name and schema.find([first.name])
        if found and (isinstance(found, View) or not found.definition):
            yield (
                f"The rule {first.name} hides the table of that name, whose rows this query "
                "does not read. Give the rule another name."
            )


def _rule(clause: Node) -> _Clause:
    if clause.data != "rule":
        return _Clause("", (), clause, start(clause))
    head, body = subtrees(clause)
    arguments = [tokens(argument) for argument in subtrees(head)]
    check_width(len(arguments), "terms in one head")
    for first, *rest in arguments:
        if rest:
            raise Fault("A rule's head lists its terms without names.", first.start_pos)
    return _Clause(unquoted(tokens(head)[0]), tuple(a[0] for a in arguments), body, start(head))


def _in_order_of_use(unions: dict[str, list[_Clause]]) -> list[str]:
    sorter = TopologicalSorter[str]()
    for name, rules in unions.items():
        atoms = (atom for rule in rules for atom in rule.body.find_data("atom"))
        used = (fold(unquoted(tokens(atom)[0])) for atom in atoms)
        sorter.add(name, *(other for other in used if other in unions))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        cycle = [unions[name][0] for name in reversed(error.args[1])]
        path = " uses ".join(rule.name for rule in cycle)
        raise Fault(f"Recursion is not supported: {path}.", cycle[0].offset) from None


class _Program:
    """The rules and views that a text names."""

    def __init__(self, params: Parameters, schema: Schema) -> None:
        self.named: dict[str, Table] = {}
        self._params = params
        self._schema = schema
        self._budget = Budget()

    def define(self, rules: list[_Clause]) -> None:
        """Rules with one head form a union."""
        first = rules[0]
        for rule in rules:
            if len(rule.head) != len(first.head):
                message = f"The heads of {first.name} differ in their number of arguments."
                raise Fault(message, rule.offset)
        heads, bodies = zip(*map(self._read, rules), strict=True)
        with located(rules[-1].offset):
            types = tuple(map(self._head_type, zip(*heads, strict=True)))
        variables = _head_variables(heads)
        answer = list(map(Variable, variables, types))
        body = either(_yielding(answer, *rule) for rule in zip(heads, bodies, strict=True))
        measure(body)
        columns = tuple(Column(each.var.name, each.type) for each in answer)
        self.named[fold(first.name)] = rule_table(first.name, columns, variables, body)

    def _read(self, rule: _Clause) -> tuple[list[Operand], Formula]:
        reader = UntypedReader(self._find, self._params, self._budget)
        head = [reader.term(token) for token in rule.head]
        variables = [term for term in head if isinstance(term, Var)]
        untyped = reader.body(rule.body, variables)
        resolver = Resolver(reader, untyped, self._schema, self._budget)
        reader.check_bound(variables, resolver.formula)
        return [resolver.operand(term) for term in head], resolver.formula

    def _head_type(self, operands: Sequence[Operand]) -> str:
        """The common type, except that a string among dates is read as a date."""
        types = [operand.type for operand in operands if isinstance(operand, Variable)]
        for operand in operands:
            if isinstance(operand, Literal) and not (
                operand.type == "VARCHAR"
                and types
                and constant(operand, types[0])
                and not types[0].startswith("ENUM")
            ):
                types.append(operand.type)
        for other in types:
            check_alike(types[0], other)
        return common_type(types, self._schema)

    def _find(self, token: Token) -> Table:
        name = unquoted(token)
        if fold(name) not in self.named:
            with located(token.start_pos):
                self.named[fold(name)] = self._look_up(name)
        return self.named[fold(name)]

    def _look_up(self, name: str) -> Table:
        found = self._schema.find([name])
        if found is None:
            known = [*self._schema.table_names(), *(table.name for table in self.named.values())]
            raise Fault(f"There is no table or rule called {name}.{did_you_mean(name, known)}")
        if not isinstance(found, View):
            return found
        from ..sql.subqueries import expand_view  # not needed by most first-order queries

        names, query = expand_view(found, self._schema, self._budget)
        columns = tuple(map(Column, names, query.types))
        return rule_table(found.table.name, columns, query.head, query.body)


def _head_variables(heads: Sequence[Sequence[Operand]]) -> tuple[Var, ...]:
    """Distinct names for the answer's columns, from the first rule that has a variable there."""
    chosen: list[Var] = []
    for position, operands in enumerate(zip(*heads, strict=True), 1):
        names = (operand.var for operand in operands if isinstance(operand, Variable))
        variable = next(names, Var(f"column{position}"))
        while variable in chosen:
            variable = Var(f"{variable.name}_{position}")
        chosen.append(variable)
    return tuple(chosen)


def _yielding(answer: list[Variable], head: Sequence[Operand], body: Formula) -> Formula:
    """The rule's body, with the values of its own head given to the union's variables."""
    if list(head) == answer:
        return body
    own = {term.var: Var(term.var.name + "'") for term in head if isinstance(term, Variable)}
    moved = (replace(t, var=own[t.var]) if isinstance(t, Variable) else t for t in head)
    return quantify(
        own.values(), conjunction([instantiate(body, own), *map(assign, answer, moved)])
    )

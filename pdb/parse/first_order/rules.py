"""Reads a list of rules, each a named subquery for the others. The last head is the query."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from lark import Token

from ...errors import did_you_mean
from ...logic.formula import FALSE, Atom, Formula, Var, atoms_of, conjunction
from ...logic.program import Comprehension, Rule, derived_table, rule_table
from ...logic.query import Query
from ...logic.recursion import Fixpoint, fixpoint_of, negated_atoms
from ...logic.schema import Column, Schema, Table, View
from ...logic.simplify import either, instantiate, quantify
from ..faults import Fault, located
from ..limits import SizeLimit, check_width, measure
from ..literals import UNTYPED, Literal, Parameters
from ..names import fold
from ..statement import Statement
from ..values import Operand, Variable, answer_type, assign, check_alike, common_type, constant
from .resolving import Resolver
from .strata import path_between, strata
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
    uses = {name: _names_used(union, unions) for name, union in unions.items()}
    for stratum in strata(uses):
        if stratum[0] in uses[stratum[0]] or stratum[1:]:
            program.define_recursive({name: unions[name] for name in stratum}, uses)
        else:
            program.define(unions[stratum[0]])
    query = _query(program.named[fold(rules[-1].name)])
    columns = (*(variable.name for variable in query.head), "prob")
    defined = tuple(program.named[name] for name in unions if name)
    warnings = tuple(_hidden_tables(unions, schema))
    return Statement((query,), columns, warnings=warnings, rules=defined)


def _query(table: Table) -> Query:
    rule = table.definition
    assert isinstance(rule, Comprehension)
    body = rule.body if isinstance(rule, Rule) else Atom(table, table.columns, rule.head)
    return Query(rule.head, tuple(answer_type(column.type) for column in table.columns), body)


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


def _names_used(rules: list[_Clause], unions: dict[str, list[_Clause]]) -> list[str]:
    atoms = (atom for rule in rules for atom in rule.body.find_data("atom"))
    return [name for atom in atoms if (name := fold(unquoted(tokens(atom)[0]))) in unions]


class _Program:
    """The rules and views that a text names."""

    def __init__(self, params: Parameters, schema: Schema) -> None:
        self.named: dict[str, Table] = {}
        self._params = params
        self._schema = schema
        self._size_limit = SizeLimit()

    def define(self, rules: list[_Clause]) -> None:
        """Rules with one head form a union."""
        name = rules[0].name
        columns, body = self._union(rules)
        self.named[fold(name)] = rule_table(name, columns, _head_variables(rules), body)

    def define_recursive(
        self, stratum: dict[str, list[_Clause]], uses: dict[str, list[str]]
    ) -> None:
        """The types are a fixed point too: the rules are read again until none changes."""
        heads = {name: _head_variables(rules) for name, rules in stratum.items()}
        columns = {name: tuple(Column(v.name, UNTYPED) for v in heads[name]) for name in stratum}
        certain, before = True, None
        while (columns, certain) != before:
            before = dict(columns), certain
            for name, rules in stratum.items():
                definition = Fixpoint(heads[name], FALSE)
                self.named[name] = derived_table(rules[0].name, columns[name], definition, certain)
            for name, rules in stratum.items():
                columns[name], body = self._union(rules)
                fixpoint_of(self.named[name]).body = body
                certain &= all(atom.table.certain for atom in atoms_of(body))
        for name, rules in stratum.items():
            for atom in negated_atoms(fixpoint_of(self.named[name]).body):
                if (other := fold(atom.table.name)) in stratum and atom.table == self.named[other]:
                    path = (self.named[each].name for each in path_between(other, name, uses))
                    raise Fault(
                        f"Negation through a cycle has no meaning: {rules[0].name} negates "
                        f"{', which uses '.join(path)}.",
                        rules[0].offset,
                    )

    def _union(self, rules: list[_Clause]) -> tuple[tuple[Column, ...], Formula]:
        variables = _head_variables(rules)
        heads, bodies = zip(*map(self._read, rules), strict=True)
        with located(rules[-1].offset):
            types = tuple(map(self._head_type, zip(*heads, strict=True)))
        answer = list(map(Variable, variables, types))
        body = either(_yielding(answer, *rule) for rule in zip(heads, bodies, strict=True))
        measure(body)
        return tuple(Column(each.var.name, each.type) for each in answer), body

    def _read(self, rule: _Clause) -> tuple[list[Operand], Formula]:
        reader = UntypedReader(self._find, self._params, self._size_limit)
        head = [reader.term(token) for token in rule.head]
        variables = [term for term in head if isinstance(term, Var)]
        untyped = reader.body(rule.body, variables)
        resolver = Resolver(reader, untyped, self._schema, self._size_limit)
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

        names, query = expand_view(found, self._schema, self._size_limit)
        columns = tuple(map(Column, names, query.types))
        return rule_table(found.table.name, columns, query.head, query.body)


def _head_variables(rules: list[_Clause]) -> tuple[Var, ...]:
    """Distinct names for the answer's columns, from the first rule that has a variable there."""
    for rule in rules:
        if len(rule.head) != len(rules[0].head):
            message = f"The heads of {rules[0].name} differ in their number of arguments."
            raise Fault(message, rule.offset)
    chosen: list[Var] = []
    for position, terms in enumerate(zip(*(rule.head for rule in rules), strict=True), 1):
        names = (Var(str(term)) for term in terms if term.type == "NAME")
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

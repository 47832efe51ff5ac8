"""Turns the syntax of one rule into an untyped formula, with every quantifier in its place.

It knows nothing yet of types or NULL. Its comparisons are `Equal`, or a `Test` that holds
just the operator; its constants stand for literals; and an atom may name a rule or a view.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from lark import Token

from ...errors import did_you_mean
from ...logic.formula import (
    FALSE,
    MAX_DEPTH,
    TRUE,
    And,
    Atom,
    Const,
    Equal,
    Exists,
    Formula,
    Not,
    Or,
    Term,
    Test,
    Var,
    Xor,
    bound_variables,
    children,
    disjunction,
    free_variables,
    negation,
    substitute,
)
from ...logic.schema import Column, Table
from ...logic.simplify import conjuncts
from ..faults import Fault, located
from ..limits import SizeLimit, check_width, measure, too_deep
from ..literals import Literal, Parameters, literal, number, parameter
from ..names import fold
from ..values import OPPOSITE, check_uncollated
from .syntax import Node, subtrees, tokens, unquoted


def written(variable: Var) -> Var:
    """The variable as the user spelled it, without the number that its quantifier gave it."""
    return Var(variable.name.partition("#")[0])


class UntypedReader:
    def __init__(
        self, find: Callable[[Token], Table], params: Parameters, size_limit: SizeLimit
    ) -> None:
        self.literals: dict[Term, Literal] = {}
        self.offsets: dict[Term, int | None] = {}
        self._find = find
        self._params = params
        self._size_limit = size_limit
        self._quantifiers = 0

    def body(self, node: Node, head: Sequence[Var]) -> Formula:
        """Variables outside the head are existential over the whole rule."""
        formula = self._formula(node, 0)
        variables = [term for term in self.offsets if isinstance(term, Var)]
        check_width(len(variables), "variables in one rule")
        others = [variable for variable in variables if variable not in head]
        formula = self._quantify(others, formula)
        self.check_bound(head, formula)
        return formula

    def term(self, token: Token) -> Term:
        with located(token.start_pos):
            if token.type == "NAME":
                term: Term = _variable(token)
            else:
                term = Const(len(self.literals))
                self.literals[term] = self._literal(token)
        self.offsets.setdefault(term, token.start_pos)
        return term

    def check_bound(self, variables: Iterable[Var], formula: Formula) -> None:
        for variable in _unbound(variables, formula):
            raise self.not_bound(variable)

    def not_bound(self, variable: Var) -> Fault:
        return Fault(
            f"The variable {written(variable).name} is not bound: in every alternative it must "
            "occur in a positive atom (under forall, in a negated one). Write _ for a value "
            "that does not matter.",
            self.offsets.get(written(variable)),
        )

    def _formula(self, node: Node, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise too_deep()
        self._size_limit.spend(1)
        match node.data:
            case "atom":
                return self._atom(node)
            case "truth":
                return TRUE if tokens(node)[0].lower() == "true" else FALSE
            case "comparison":
                left, operator, right = tokens(node)
                return _comparison(operator.replace("<>", "!="), self.term(left), self.term(right))
            case "exists" | "forall":
                names, scope = subtrees(node)
                variables = [Var(str(name)) for name in tokens(names)]
                part = self._formula(scope, depth + 1)
                if node.data == "exists":
                    return self._quantify(variables, part)
                return self._negate(self._quantify(variables, self._negate(part)))
        return self._connect(node.data, [self._formula(n, depth + 1) for n in subtrees(node)])

    def _connect(self, connective: str, parts: list[Formula]) -> Formula:
        match connective:
            case "negation":
                return self._negate(parts[0])
            case "conjunction":
                return _all(parts)
            case "disjunction":
                return disjunction(parts)
            case "implication":
                return disjunction([*map(self._negate, parts[:-1]), parts[-1]])
        odd = self._parity(parts)
        return self._negate(odd) if connective == "equivalence" and len(parts) % 2 == 0 else odd

    def _negate(self, formula: Formula) -> Formula:
        """Push a negation in where that uncovers a binding atom or meets a comparison."""
        match formula:
            case Equal(left, right):
                return _comparison("!=", left, right)
            case Test(operator, (left, right)):
                return _comparison(OPPOSITE[operator], left, right)
            case And(parts) | Or(parts) if _compares(formula) or _hides_binding(formula):
                negated = list(map(self._negate, parts))
                return disjunction(negated) if isinstance(formula, And) else _all(negated)
        return negation(formula)

    def _parity(self, parts: list[Formula]) -> Formula:
        if len(parts) == 1:
            return parts[0]
        # Balanced, so that a long chain stays shallow.
        first, second = (
            self._parity(parts[: len(parts) // 2]),
            self._parity(parts[len(parts) // 2 :]),
        )
        if _compares(first) or _compares(second):
            # A comparison with NULL is neither true nor false, and then so is its xor.
            self._size_limit.spend(measure(first) + measure(second))
            return Or((_all([first, self._negate(second)]), _all([self._negate(first), second])))
        first_part, second_part = (p.part if isinstance(p, Not) else p for p in (first, second))
        whole = Xor((first_part, second_part))
        return whole if isinstance(first, Not) == isinstance(second, Not) else Not(whole)

    def _quantify(self, variables: Sequence[Var], formula: Formula) -> Formula:
        """Each alternative quantifies its own variables, which it must bind."""
        if isinstance(formula, Or):
            return disjunction(self._quantify(variables, part) for part in formula.parts)
        parts = list(conjuncts(formula))
        free = [free_variables(part) for part in parts]
        uses = Counter(variable for names in free for variable in names)
        for i, part in enumerate(parts):
            if isinstance(part, Or):
                private = [v for v in variables if v in free[i] and uses[v] == 1]
                parts[i] = self._quantify(private, part)
        formula = _all(parts)
        remaining = free_variables(formula)
        own = [variable for variable in dict.fromkeys(variables) if variable in remaining]
        for variable in _unbound(own, formula):
            return self._quantify(own, self._distribute(parts, variable))
        self._quantifiers += 1
        numbered = {variable: Var(f"{variable.name}#{self._quantifiers}") for variable in own}
        return Exists(tuple(numbered.values()), substitute(formula, numbered)) if own else formula

    def _distribute(self, parts: list[Formula], unbound: Var) -> Formula:
        """Multiply out one disjunction, whose alternatives may bind the variable or lack it."""
        for i, part in enumerate(parts):
            if isinstance(part, Or) and unbound in free_variables(part):
                self._size_limit.spend(measure(_all(parts)) * len(part.parts))
                return Or(tuple(_all([*parts[:i], one, *parts[i + 1 :]]) for one in part.parts))
        raise self.not_bound(unbound)

    def _atom(self, node: Node) -> Atom:
        name = tokens(node)[0]
        table = self._find(name)
        arguments = [tokens(argument) for argument in subtrees(node)]
        with located(name.start_pos):
            pairs = zip(_columns(table, arguments), arguments, strict=True)
            used = {column: argument[-1] for column, argument in pairs if argument[-1] != "_"}
            for column in used:
                check_uncollated(column)
        return Atom(table, tuple(used), tuple(map(self.term, used.values())))

    def _literal(self, token: Token) -> Literal:
        match token.type:
            case "NUMBER":
                return number(token)
            case "STRING":
                return literal(unquoted(token))
            case "TRUTH":
                return literal(token.lower() == "true")
            case "QUOTED":
                raise Fault(f"A string takes single quotes: '{unquoted(token)}'.")
        value = parameter(token[1:], self._params)
        if not value.type:
            raise Fault(f"The parameter {token} must be a single value, not a list.")
        return value


def _variable(token: Token) -> Var:
    if token == "_":
        raise Fault("_ can stand only in an atom of a rule's body.")
    if token.lower() == "null":
        raise Fault("NULL is not a term, since it matches nothing. Use SQL's IS NULL.")
    return Var(str(token))


def _columns(table: Table, arguments: list[list[Token]]) -> Sequence[Column]:
    """The column of each argument."""
    labels = [argument[0] for argument in arguments if len(argument) == 2]
    if not labels:
        names = [column.name for column in table.value_columns]
        if len(arguments) != len(names):
            raise Fault(
                f"{table.name}({', '.join(names)}) takes {len(names)} "
                f"argument{'s' * (len(names) != 1)}, not {len(arguments)}."
            )
        return table.value_columns
    if len(labels) < len(arguments):
        raise Fault("Name either every argument of an atom or none.")
    columns: list[Column] = []
    for label in labels:
        name = unquoted(label)
        matches = [column for column in table.columns if fold(column.name) == fold(name)]
        column = next((c for c in matches if c.name == name), matches[0] if matches else None)
        if column is None:
            hint = did_you_mean(name, (column.name for column in table.columns))
            raise Fault(f"{table.name} has no column {name}.{hint}", label.start_pos)
        if column in columns:
            raise Fault(f"The column {name} is named twice.", label.start_pos)
        columns.append(column)
    return columns


def _unbound(variables: Iterable[Var], formula: Formula) -> list[Var]:
    wanted = list(variables)
    if not wanted or formula == FALSE:
        return []
    bound = bound_variables(formula, frozenset(free_variables(formula).difference(wanted)))
    return [variable for variable in wanted if variable not in bound]


def _comparison(operator: str, left: Term, right: Term) -> Formula:
    return Equal(left, right) if operator == "=" else Test(operator, (left, right))


def _all(parts: Iterable[Formula]) -> Formula:
    """A conjunction that keeps its repeats, since `R(x), R(x)` is a join, which drops NULL."""
    flat = tuple(conjunct for part in parts for conjunct in conjuncts(part))
    return FALSE if FALSE in flat else flat[0] if len(flat) == 1 else And(flat)


def _compares(formula: Formula) -> bool:
    """Whether a comparison can leave the formula neither true nor false."""
    if isinstance(formula, And | Or):
        return any(map(_compares, formula.parts))
    return isinstance(formula, Equal | Test)


def _hides_binding(formula: Formula) -> bool:
    if isinstance(formula, Not):
        return bool(free_variables(formula))
    return isinstance(formula, And | Or) and any(map(_hides_binding, children(formula)))

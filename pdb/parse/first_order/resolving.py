"""Types the variables of an untyped formula, and guards its joins against NULL."""

from collections.abc import Iterator, Sequence

from ...errors import QueryError
from ...logic.formula import (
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
    atoms_of,
    bound_variables,
    children,
    conjunction,
    free_variables,
    negation,
    not_null,
)
from ...logic.schema import Schema
from ...logic.simplify import either, exactly_one, quantify
from ...logic.unfolding import is_small, written_out
from ..faults import Fault, located
from ..limits import SizeLimit, measure
from ..literals import UNTYPED
from ..values import (
    Operand,
    Variable,
    assign,
    common_type,
    compare,
    family,
    interchangeable,
)
from .untyped import UntypedReader, written


class Resolver:
    def __init__(
        self,
        reader: UntypedReader,
        untyped: Formula,
        schema: Schema,
        size_limit: SizeLimit,
    ) -> None:
        self._reader = reader
        self._schema = schema
        self._size_limit = size_limit
        self._types = self._column_types(untyped)
        self._spread_types(list(_equations(untyped)))
        self.formula = self._resolve(untyped, frozenset())

    def operand(self, term: Term) -> Operand:
        if isinstance(term, Const):
            return self._reader.literals[term]
        if term not in self._types:
            raise self._reader.not_bound(term)
        return Variable(written(term), self._types[term])

    def _column_types(self, untyped: Formula) -> dict[Term, str]:
        places: dict[Var, dict[str, str]] = {}
        for atom in atoms_of(untyped):
            for column, term in zip(atom.columns, atom.terms, strict=True):
                if isinstance(term, Var):
                    place = f"{atom.table.name}.{column.name}"
                    places.setdefault(term, {}).setdefault(column.type, place)
        for variable, types in places.items():
            if len(set(map(family, types)) - {UNTYPED}) > 1:
                columns = " and ".join(f"{place} ({name})" for name, place in types.items())
                raise Fault(
                    f"The variable {written(variable).name} joins unlike types: {columns}.",
                    self._offset(variable),
                )
        return {variable: common_type(types, self._schema) for variable, types in places.items()}

    def _spread_types(self, equations: list[Equal]) -> None:
        """A variable that is in no atom has the type of what it equals."""
        while True:
            found: dict[Term, list[str]] = {}
            for equation in equations:
                for one, other in (equation.terms, reversed(equation.terms)):
                    typed = isinstance(other, Const) or other in self._types
                    if typed and isinstance(one, Var) and one not in self._types:
                        found.setdefault(one, []).append(self.operand(other).type)
            if not found:
                return
            self._size_limit.spend(len(equations))
            self._types |= {one: common_type(types, self._schema) for one, types in found.items()}

    def _resolve(self, untyped: Formula, known: frozenset[Var]) -> Formula:
        """`known` variables are bound elsewhere, so here they join."""
        match untyped:
            case Atom():
                return self._atom(untyped, known)
            case Equal(left, right):
                return self._compare("=", left, right)
            case Test(operator, (left, right)):
                return self._compare(operator, left, right)
            case Not(part):
                return negation(self._resolve(part, known))
            case And(parts):
                return self._conjunction(parts, known)
            case Or(parts):
                return either(self._resolve(part, known) for part in parts)
            case Xor(parts):
                return exactly_one(*(self._resolve(part, known) for part in parts))
        assert isinstance(untyped, Exists)
        variables, body = list(map(written, untyped.variables)), self._resolve(untyped.part, known)
        self._reader.check_bound([v for v in variables if v in free_variables(body)], body)
        return quantify(variables, body)

    def _conjunction(self, parts: Sequence[Formula], known: frozenset[Var]) -> Formula:
        """The first part that can bind a variable does; in every other part the variable joins."""
        binds: list[frozenset[Var]] = [frozenset()] * len(parts)
        before = None
        while known != before:
            before = known
            for i, part in enumerate(parts):
                new = bound_variables(part, known) - known
                binds[i] |= new
                known |= new
        pairs = zip(parts, binds, strict=True)
        return conjunction(self._resolve(part, known - own) for part, own in pairs)

    def _compare(self, operator: str, left: Term, right: Term) -> Formula:
        with located(self._offset(right if isinstance(right, Const) else left)):
            return compare(operator, self.operand(left), self.operand(right), self._schema)

    def _atom(self, untyped: Atom, known: frozenset[Var]) -> Formula:
        """Where a term cannot stand in its column as it is, a variable and a condition do."""
        terms: list[Term] = []
        helpers: list[Var] = []
        conditions: list[Formula] = []
        for i, (column, term) in enumerate(zip(untyped.columns, untyped.terms, strict=True)):
            given = self.operand(term)
            cell = Variable(Var(f"{column.name}'{i + 1}"), column.type)
            if isinstance(given, Variable) and (term in known or term in untyped.terms[:i]):
                conditions.append(not_null(given.var))
            if isinstance(given, Variable) and interchangeable(given.type, column.type):
                terms.append(given.var)
                continue
            terms.append(cell.var)
            helpers.append(cell.var)
            if isinstance(given, Variable):
                conditions.append(assign(given, cell))
                continue
            try:
                conditions.append(compare("=", cell, given, self._schema))
            except QueryError as error:
                message = f"{given.sql} does not fit {untyped.table.name}.{column.name}. {error}"
                raise Fault(message, self._offset(term)) from None
        atom = Atom(untyped.table, untyped.columns, tuple(terms))
        if not is_small(atom.table):
            return quantify(helpers, conjunction([atom, *conditions]))
        self._size_limit.spend(measure(body := written_out(atom)))
        return quantify(helpers, conjunction([body, *conditions]))

    def _offset(self, term: Term) -> int | None:
        return self._reader.offsets.get(written(term) if isinstance(term, Var) else term)


def _equations(untyped: Formula) -> Iterator[Equal]:
    if isinstance(untyped, Equal):
        yield untyped
    for child in children(untyped):
        yield from _equations(child)

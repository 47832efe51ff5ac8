"""What names mean at a place in a SQL query, and what a piece of one translates to."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

from sqlglot import exp

from ...errors import did_you_mean
from ...logic.formula import Atom, Formula, Var
from ...logic.schema import Column, Schema, Table, View
from ...logic.simplify import quantify
from ..faults import Fault, located
from ..limits import SizeLimit
from ..names import fold
from ..values import Variable, check_uncollated
from .syntax import Node, accept, offset


@dataclass(frozen=True)
class Field:
    name: str
    value: Variable
    table: str = ""  # the name that qualifies it, folded
    column: Column | None = None  # where it is stored, if it is
    starred: bool = True  # whether `*` includes it
    merged: bool = False  # whether only its qualified name finds it, as after USING
    is_shared: bool = False  # whether it is the one column that USING shows for a pair
    is_ungrouped: bool = False  # whether only an aggregate can read it

    def grouped(self) -> "Field":
        if self.is_ungrouped:
            raise Fault(f"{self.name} has no single value for an answer. Add it to GROUP BY.")
        return self


@dataclass(frozen=True)
class Relation:
    """The rows are the values of the fields that satisfy the formula."""

    fields: tuple[Field, ...]
    formula: Formula
    # Where duplicates count: variables whose values tell the rows apart.
    identity: tuple[Variable, ...] = ()


@dataclass(frozen=True)
class Named:
    """A CTE or a view that has been read: its rule, and its rows in the rule's own variables."""

    table: Table
    head: tuple[Variable, ...]
    relation: Relation
    spellings: Mapping[Variable, Variable]


class Context:
    """What all the parts of one statement share."""

    def __init__(self, schema: Schema, size_limit: SizeLimit, translate: "Translate") -> None:
        self.schema = schema
        self.size_limit = size_limit
        self.translate = translate
        self.named: dict[tuple[Cte | View, bool], Named] = {}  # by whether duplicates count
        self.written_sizes: dict[Cte | View, int] = {}
        # Each variable is new, so a part of the query owns those made since it began.
        self.variables: list[Variable] = []
        self.positions: dict[Var, int] = {}
        self.spellings: dict[Variable, Variable] = {}  # see `spellings.py`
        self.origins: dict[Variable, Formula] = {}  # the item of a FROM clause that gave each
        self._uses = Counter[str]()
        # While a query is written to run in single worlds: the tables that it reads.
        self.reads: list[Atom] | None = None

    def apart(self) -> "Context":
        """The context of a rule, which shares all but the variables."""
        other = copy(self)
        other.variables, other.positions, other._uses = [], {}, Counter()
        other.spellings, other.origins = {}, {}
        return other

    def fresh(self, name: str, type_name: str) -> Variable:
        stem = name if name.isidentifier() else "value"
        var = Var(stem)
        while var in self.positions:
            self._uses[stem] += 1
            var = Var(f"{stem}{self._uses[stem] + 1}")
        self.positions[var] = len(self.variables)
        self.variables.append(Variable(var, type_name))
        return self.variables[-1]

    def spelled(self, variables: Iterable[Variable]) -> list[Variable]:
        """The variables, and then the spellings of those that have one."""
        listed = list(variables)
        return list(dict.fromkeys([*listed, *filter(None, map(self.spellings.get, listed))]))

    def mark(self) -> int:
        return len(self.variables)

    def close(self, formula: Formula, since: int, keep: Iterable[Variable] = ()) -> Formula:
        """Quantify the variables made since a mark, other than those to keep."""
        kept = {variable.var for variable in keep}
        own = (variable.var for variable in self.variables[since:] if variable.var not in kept)
        return quantify(own, formula, prune=True)


@dataclass(frozen=True, eq=False)
class Cte:
    query: Node
    scope: "Scope"
    columns: Sequence[str]
    recursive: exp.CTE | None = None  # if it names itself; `query` is then all its rows


@dataclass(frozen=True)
class Scope:
    context: Context
    fields: tuple[Field, ...] = ()
    aliases: tuple[Field, ...] = ()  # of the select list; they yield to the fields
    outer: "Scope | None" = None
    ctes: Mapping[str, Cte | Table] = field(default_factory=dict)
    namespace: tuple[str, ...] = ()

    @property
    def has_columns(self) -> bool:
        return bool(self.fields or self.aliases or (self.outer and self.outer.has_columns))

    def inner(self, fields: Iterable[Field]) -> "Scope":
        return replace(self, fields=tuple(fields), aliases=(), outer=self)

    def with_ctes(self, query: Node) -> "Scope":
        """Add the CTEs of a query's WITH clause. Each sees those before it."""
        scope, clause = self, query.args.get("with_")
        if clause is None:
            return scope
        accept(clause, "expressions", "recursive")
        uses = Counter(fold(cte.alias) for cte in clause.expressions)
        for cte in clause.expressions:
            if uses[fold(cte.alias)] > 1:
                raise Fault(f"The CTE {cte.alias} is defined twice.", offset(cte.args["alias"]))
            scope = replace(scope, ctes={**scope.ctes, fold(cte.alias): _define(cte, scope)})
        return scope

    def find(self, name: str, table: str = "") -> Field | None:
        wanted, qualifier = fold(name), fold(table)
        found = [
            candidate
            for candidate in self.fields
            if fold(candidate.name) == wanted
            and (candidate.table == qualifier if qualifier else not candidate.merged)
        ]
        found = [candidate for candidate in found if candidate.is_shared] or found
        if len(found) > 1:
            choices = " or ".join(f"{choice.table or '(...)'}.{choice.name}" for choice in found)
            raise Fault(f"The column {name} is ambiguous: it could be {choices}.")
        if not qualifier and all(candidate.is_ungrouped for candidate in found):
            found = [alias for alias in self.aliases if fold(alias.name) == wanted] or found
        if not found and not qualifier and any(field.table == wanted for field in self.fields):
            return None  # it is a whole row, which hides any outer column
        if not found:
            return self.outer.find(name, table) if self.outer else None
        if found[-1].column:
            check_uncollated(found[-1].column)
        return found[-1].grouped()

    def resolve(self, column: exp.Column) -> tuple[Field, list[str]]:
        """The field that `[[schema.]table.]column[.member...]` names, and those members."""
        parts = [part.name for part in column.parts]
        with located(offset(column.parts[0])):
            for at in (*range(len(parts) - 1, 0, -1), 0):
                if found := self.find(parts[at], parts[at - 1] if at else ""):
                    return found, parts[at + 1 :]
            name = ".".join(parts)
            hint = did_you_mean(name, self._names(len(parts)))
            if fold(name) == "prob":
                hint = " Select conf() for an answer's probability, and test it in HAVING."
            raise Fault(f"There is no column {name}.{hint}")

    def _names(self, parts: int) -> list[str]:
        fields = (*self.fields, *self.aliases)
        names = [f"{f.table}.{f.name}" if parts > 1 and f.table else f.name for f in fields]
        return names + (self.outer._names(parts) if self.outer else [])


# Reads a query in a scope. The flag asks for the rows' identity, for counting duplicates.
Translate = Callable[[Node, Scope, bool], Relation]


def recursive_part(cte: Node) -> Node | None:
    """The part of a CTE in which its own name means itself."""
    body = cte.this.unnest()
    allowed = cte.parent is not None and cte.parent.args.get("recursive")
    return body.expression if allowed and isinstance(body, exp.Union) else None


def _define(cte: exp.CTE, scope: Scope) -> Cte:
    part = recursive_part(cte)
    tables = part.find_all(exp.Table) if part else ()
    if not any(fold(table.name) == fold(cte.alias) and not table.db for table in tables):
        accept(cte, "this", "alias", "materialized")
        return Cte(cte.this, scope, cte.alias_column_names)
    whole = exp.select("*").from_(exp.Table(this=cte.args["alias"].this.copy()))
    whole.set("with_", exp.With(expressions=[cte.copy()], recursive=True))
    return Cte(whole, scope, (), recursive=cte)

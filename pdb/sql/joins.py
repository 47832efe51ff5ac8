"""Turns atoms and conditions into the FROM and WHERE of one SELECT."""

from collections.abc import Iterable, Mapping, Sequence

from sqlglot import exp

from ..logic.formula import Atom, Computed, Const, Equal, Formula, Term, Var, free_variables
from ..logic.schema import ROW_ID
from . import trees
from .trees import Tree


class Join:
    """An inner join under construction. A variable's first place binds it; later ones join."""

    def __init__(self, conditions: Iterable[Formula] = ()) -> None:
        self.scope: dict[Var, Tree] = {}
        self._waiting = list(conditions)
        self.present: set[Term] = trees.known_not_null(self._waiting)
        self._sources: list[Tree] = []
        self._outer: list[exp.Join] = []
        self._filters: list[Tree] = []

    def add_atom(self, atom: Atom, with_row_id: bool = False) -> str:
        """Join the rows that match an atom. Returns their alias."""
        alias = self._alias()
        self._sources.append(trees.scan(atom.table, alias, with_row_id or ROW_ID in atom.columns))
        for column, term in zip(atom.columns, atom.terms, strict=True):
            if not column.nullable:
                self.present.add(term)
            self._place(term, trees.column(atom.table, column, alias))
        return alias

    def add_relation(self, source: str | exp.Query, fields: Mapping[Var, str]) -> str:
        """Join a CTE or subquery whose `fields` hold variables. Returns its alias."""
        alias = self._alias()
        self._sources.append(trees.relation(source, alias))
        for variable, name in fields.items():
            self._place(variable, trees.field(name, alias))
        return alias

    def add_optional(self, source: str | exp.Query, fields: Mapping[Var, str]) -> str:
        """LEFT JOIN a CTE or subquery on variables that are already bound."""
        self.unbound()
        alias = self._alias()
        on = trees.all_of(
            self._same(variable, trees.field(name, alias)) for variable, name in fields.items()
        )
        self._outer.append(exp.Join(this=trees.relation(source, alias), side="LEFT", on=on))
        return alias

    def add_filter(self, tree: Tree) -> None:
        self._filters.append(tree)

    def unbound(self) -> set[Var]:
        """The variables that conditions still wait for, once equations have bound all they can."""
        while ready := next((part for part in self._waiting if self._bind(part)), None):
            self._waiting.remove(ready)
        return set[Var]().union(*map(free_variables, self._waiting)) - self.scope.keys()

    def select(self, expressions: Sequence[Tree]) -> exp.Select:
        missing = self.unbound()
        assert not missing, f"unbound variables: {missing}"
        conditions = [trees.condition(part, self.scope, self.present) for part in self._waiting]
        conditions = _without_implied_guards(self._filters + conditions)
        select = exp.Select(expressions=list(expressions))
        sources = self._sources
        if self._outer and not sources:
            sources = [trees.relation(exp.Select(expressions=[trees.literal(1)]), "unit")]
        if sources:
            select.set("from_", exp.From(this=sources[0]))
            crossed = [exp.Join(this=source, kind="CROSS") for source in sources[1:]]
            select.set("joins", crossed + self._outer)
        if conditions:
            select.set("where", exp.Where(this=trees.all_of(conditions)))
        return select

    def _alias(self) -> str:
        return f"t{len(self._sources) + len(self._outer)}"

    def _place(self, term: Term, tree: Tree) -> None:
        if isinstance(term, Var) and term not in self.scope:
            self.scope[term] = tree
        else:
            self._filters.append(self._same(term, tree))

    def _same(self, term: Term, tree: Tree) -> Tree:
        nullable = term.value is None if isinstance(term, Const) else term not in self.present
        return trees.same(tree, trees.term(term, self.scope), nullable)

    def _bind(self, part: Formula) -> bool:
        """Use an equation to give a variable its value, if it can."""
        new = free_variables(part) - self.scope.keys()
        if len(new) != 1:
            return False
        (variable,) = new
        if isinstance(part, Equal) and part.left != part.right:
            other = part.right if part.left == variable else part.left
            self.scope[variable] = trees.term(other, self.scope)
        elif isinstance(part, Computed) and variable not in part.arguments:
            self.scope[variable] = trees.expression(part.sql, part.arguments, self.scope)
        return variable in self.scope


def _without_implied_guards(conditions: list[Tree]) -> list[Tree]:
    """A comparison rejects NULL by itself. DuckDB would take a test for it as selective, too."""
    strict = (c for c in conditions if isinstance(c, exp.EQ | exp.NEQ | exp.LT | exp.GTE))
    compared = [side for condition in strict for side in (condition.this, condition.expression)]

    def is_implied(condition: Tree) -> bool:
        test = condition.this if isinstance(condition, exp.Not) else None
        is_guard = isinstance(test, exp.Is) and isinstance(test.expression, exp.Null)
        return is_guard and condition.this.this in compared

    return [condition for condition in conditions if not is_implied(condition)]

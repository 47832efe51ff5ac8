"""Formulas as text, close to the first-order language."""

import re
from collections import Counter
from collections.abc import Mapping
from datetime import date

from .conjunctive import given_name
from .formula import (
    FALSE,
    NULL,
    TRUE,
    And,
    Atom,
    Computed,
    Condition,
    Const,
    Equal,
    Exists,
    Formula,
    Less,
    Not,
    Or,
    Term,
    Test,
    Var,
    Xor,
    free_variables,
    terms_of,
)

Names = Mapping[Var, str]

_OR, _XOR, _AND, _TIGHT = range(4)


def show(formula: Formula) -> str:
    """The formula with its free variables by name.

    As in a rule's body, `exists` is left unsaid where it can be: a variable that is not free
    belongs to the conjunction in which it stands. So is the guard that a joined variable is not
    NULL, which the language implies.
    """
    names = {variable: given_name(variable) for variable in free_variables(formula)}
    return _show(formula, names, _OR, implicit=True)


def show_term(term: Term, names: Names | None = None) -> str:
    if isinstance(term, Var):
        return (names or {}).get(term) or given_name(term)
    if isinstance(term.value, str | date):
        return "'" + str(term.value).replace("'", "''") + "'"
    return {"None": "NULL", "True": "true", "False": "false"}.get(str(term.value), str(term.value))


def _show(formula: Formula, names: Names, context: int, implicit: bool = False) -> str:
    level, text = _level_and_text(formula, names, implicit)
    return f"({text})" if level < context else text


def _level_and_text(formula: Formula, names: Names, implicit: bool) -> tuple[int, str]:
    match formula:
        case _ if formula in (TRUE, FALSE):
            return _TIGHT, "true" if formula == TRUE else "false"
        case Atom():
            return _TIGHT, _atom(formula, names)
        case Equal() | Less() | Test() | Computed():
            return _TIGHT, _condition(formula, True, names)
        case Not(Equal() | Less() as part):
            return _TIGHT, _condition(part, False, names)
        case Not(part):
            return _TIGHT, f"not {_show(part, names, _TIGHT)}"
        case Or(parts):
            return _OR, " | ".join(_show(part, names, _XOR, implicit) for part in parts)
        case Xor(parts):
            return _XOR, " xor ".join(_show(part, names, _TIGHT, implicit) for part in parts)
        case And(parts):
            shown = _without_implied_guards(parts)
            if len(shown) == 1:
                return _level_and_text(shown[0], names, implicit)
            return _AND, ", ".join(_show(part, names, _TIGHT, implicit) for part in shown)
    assert isinstance(formula, Exists)
    inner = _named(formula, names)
    listed = [inner[variable] for variable in formula.variables if inner[variable] != "_"]
    if implicit or not listed:
        return _level_and_text(formula.part, inner, False)
    return _OR - 1, f"exists {', '.join(listed)}. {_show(formula.part, inner, _OR)}"


def _named(formula: Exists, outer: Names) -> Names:
    """Names for the quantified variables that clash with none in sight."""
    names, uses = dict(outer), Counter(terms_of(formula.part))
    for variable in formula.variables:
        name = given_name(variable)
        if name != "_" or uses[variable] > 1:
            name = "v" if name == "_" else name
            while name in names.values():
                name += "'"
        names[variable] = name
    return names


def _without_implied_guards(parts: tuple[Formula, ...]) -> list[Formula]:
    def guarded(part: Formula) -> Term | None:
        match part:
            case Not(Equal(term, right)) if right == NULL:
                return term
        return None

    uses = Counter(term for part in parts if not guarded(part) for term in terms_of(part))
    return [part for part in parts if (term := guarded(part)) is None or uses[term] < 2]


def _atom(atom: Atom, names: Names) -> str:
    terms = [show_term(term, names) for term in atom.terms]
    if atom.columns != atom.table.value_columns:
        terms = [f"{_name(c.name)}: {term}" for c, term in zip(atom.columns, terms, strict=True)]
    return f"{_name(atom.table.name)}({', '.join(terms)})"


def _name(name: str) -> str:
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'


def _condition(condition: Condition, holds: bool, names: Names) -> str:
    left, *others = terms = [show_term(term, names) for term in condition.terms] or [""]
    match condition:
        case Equal(_, Const(None)):
            return f"{left} is {'' if holds else 'not '}NULL"
        case Equal():
            return f"{left} {'=' if holds else '!='} {others[0]}"
        case Less():
            return f"{left} {'<' if holds else '>='} {others[0]}"
        case Test(sql):
            return f"[{_with_terms(sql, terms)}]"
    return f"{left} = [{_with_terms(condition.sql, others)}]"


def _with_terms(sql: str, terms: list[str]) -> str:
    quoted_or_placeholder = r"""'[^']*'|"[^"]*"|\$(\d+)"""
    return re.sub(quoted_or_placeholder, lambda m: terms[int(m[1]) - 1] if m[1] else m[0], sql)

"""Values that are equal and can yet be told apart: 0.0 and -0.0, or 30 days and one month.

The logic takes equal values for one: it puts a constant in place of a variable that equals it,
and it joins and groups rows by value. So a variable of such a type has a second variable beside
it, its *spelling*, which nothing is ever compared with. An expression that could see the
difference reads the spelling. Like any variable, one that nothing reads is pruned.
"""

from sqlglot import exp

from ...logic.formula import Formula
from ...logic.schema import has_spellings, spelling_sql
from ..values import Variable, family
from .expressions import Template, slot
from .scope import Context
from .syntax import Node, called, render

_COMPARING = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ)
_BLIND = (*_COMPARING, exp.Between, exp.In, exp.Is)
# Given either zero, these give equal numbers.
_ARITHMETIC = (exp.Paren, exp.Neg, exp.Add, exp.Sub, exp.Mul, exp.Case, exp.If, exp.Coalesce)
_FUNCTIONS = ("abs", "ceil", "coalesce", "exp", "floor", "greatest", "least", "round", "sqrt")


def faithful(tree: Node, context: Context) -> Template:
    """A bound tree, reading the spelling of each variable whose value might not be enough."""
    template = Template(render(tree), context)
    slots = [node.name for node in tree.find_all(exp.Var) if _needs_only_value(node, context)]
    return _reading(
        template,
        [
            variable
            for variable in template.variables
            if slots.count(name := slot(variable, context).name) < template.text.count(name)
        ],
    )


def definitions(result: Variable, tree: Node, context: Context) -> list[Formula]:
    """What gives a variable the value of a bound tree, and its spelling if its type has any."""
    value = faithful(tree, context).computed(result.var)
    if not has_spellings(result.type):
        return [value]
    plain = Template(render(tree), context)
    text = spelling_sql(f"({_reading(plain, plain.variables).text})", result.type)
    context.spellings[result] = spelling = context.fresh("spelling", "VARCHAR")
    return [value, Template(text, context).computed(spelling.var)]


def _reading(template: Template, spelled: list[Variable]) -> Template:
    context = template.context
    texts = {variable: slot(variable, context).name for variable in template.variables}
    for variable in spelled:
        if spelling := context.spellings.get(variable):
            value, text = texts[variable], slot(spelling, context).name
            exact = f"coalesce(TRY_CAST({text} AS {variable.type}), {value})"
            # An outer join may have set the value alone to NULL.
            texts[variable] = f"(CASE WHEN {value} IS NOT NULL THEN {exact} END)"
    return Template(template.fill(texts), context)


def _needs_only_value(node: Node, context: Context) -> bool:
    """Whether the tree's value stays equal when a slot's value gives way to an equal one."""
    types = (variable.type for variable in Template(node.name, context).variables)
    is_number = all(family(name) == "number" for name in types)
    while (parent := node.parent) and not isinstance(parent, _BLIND):
        is_numerator = isinstance(parent, exp.Div) and node.arg_key == "this"
        computes = isinstance(parent, _ARITHMETIC) or called(parent) in _FUNCTIONS or is_numerator
        if not (isinstance(parent, exp.Paren) or (is_number and computes)):
            return False
        node = parent
    return True

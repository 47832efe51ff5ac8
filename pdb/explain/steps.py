"""A plan in words: one step for each node, under the textbook name of its rule."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ..logic.formula import is_null_test, negation
from ..logic.printing import show, show_term
from ..planner import plan as plans
from ..planner.plan import Plan


class Input(NamedTuple):
    role: str  # such as "then" or "×2"; empty where all inputs play the same part
    step: int


class Step(NamedTuple):
    """The root is listed first. Steps refer to each other by position."""

    rule: str
    query: str
    inputs: tuple[Input, ...]


class Line(NamedTuple):
    """One line of the plan drawn as a tree. A shared step is spelled out only once."""

    last_at_depth: tuple[bool, ...]  # whether it, and each ancestor, is a last input; root first
    role: str
    step: Step
    label: str  # by which later lines refer to a shared step
    repeated: bool


def steps_of(root: Plan) -> list[Step]:
    positions, steps = {_shown(root): 0}, []
    order = list(positions)
    for node in order:
        rule, roles = _rule_and_roles(node)
        inputs = []
        for role, part in zip(roles or [""] * len(node.parts), node.parts, strict=True):
            if not (isinstance(node, plans.Case) and _is_false(part)):
                if (part := _shown(part)) not in positions:
                    positions[part] = len(order)
                    order.append(part)
                inputs.append(Input(role, positions[part]))
        steps.append(Step(rule, show(node.query), tuple(inputs)))
    return steps


def outline(steps: list[Step]) -> Iterator[Line]:
    uses = Counter(each.step for step in steps for each in step.inputs)
    labels: dict[int, str] = {}
    stack: list[tuple[tuple[bool, ...], Input]] = [((), Input("", 0))]
    while stack:
        path, (role, position) = stack.pop()
        step, repeated = steps[position], position in labels
        if uses[position] > 1 and step.inputs:
            labels.setdefault(position, f"#{len(labels) + 1}")
        yield Line(path, role, step, labels.get(position, ""), repeated)
        if not repeated:
            stack += [((*path, i == 0), each) for i, each in enumerate(reversed(step.inputs))]


def signed(number: int) -> str:
    return f"{number:+}".replace("-", "−") if number else "0"


def _shown(node: Plan) -> Plan:
    """That a joined value is not NULL goes without saying."""
    while isinstance(node, plans.Case) and is_null_test(node.condition) and _is_false(node.then):
        node = node.otherwise
    return node


def _is_false(node: Plan) -> bool:
    return isinstance(node, plans.Constant) and not node.value


def _rule_and_roles(node: Plan) -> tuple[str, list[str]]:
    match node:
        case plans.Lookup():
            return "certain lookup" if node.match.certain else "lookup", []
        case plans.Complement():
            return "complement", []
        case plans.IndependentJoin():
            return "independent join", []
        case plans.IndependentUnion():
            return "independent union", []
        case plans.Case() if any(map(_is_false, node.parts)):
            kept = negation(node.condition) if _is_false(node.then) else node.condition
            return f"filter {show(kept)}", []
        case plans.Case():
            return f"cases of {show(node.condition)}", ["then", "else"]
        case plans.Conditioning():
            return "conditioning", ["if", "then", "else"]
        case plans.Project():
            kind = "disjoint" if node.disjoint else "independent"
            return f"{kind} project on {show_term(node.separator)}", []
        case plans.Mobius():
            start = f", from {node.constant}" if node.constant else ""
            return f"Möbius inversion{start}", [signed(weight) for weight, _ in node.terms]
    return "constant", []

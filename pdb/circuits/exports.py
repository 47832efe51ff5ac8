"""A circuit as JSON, DOT or d-DNNF, and its lineage as weighted DIMACS."""

from collections.abc import Generator, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ..common.columns import Row
from ..common.formatting import dot_string, value_text
from ..errors import QueryError
from ..ground.lineage import Gate, Lineage
from ..ground.meter import ENTRY_BYTES, Meter, memoized
from ..logic.schema import Table
from .diagram import AND, DECISION, FALSE, NOT, OR, TRUE, XOR, Diagram, Op
from .variables import Variables, float_chances, json_ready

_BYTES_PER_NODE = 300
_BYTES_PER_EDGE = 100

# A node, and whether it is wanted as it is rather than negated.
_Signed = tuple[int, bool]


def to_dict(diagram: Diagram, variables: Variables, meter: Meter) -> dict[str, Any]:
    _reserve(diagram, meter)
    return {
        "variables": [
            _variable_dict(*meaning) | {"p": float(p) if isinstance(p, Fraction) else str(p)}
            for meaning, p in zip(variables.meanings(), variables.weights(None), strict=True)
        ],
        "nodes": [_node_dict(*node) for node in diagram.nodes(meter)],
        "root": int(diagram.roots[0]),
    }


def to_dot(diagram: Diagram, variables: Variables, meter: Meter) -> str:
    _reserve(diagram, meter)
    labels = [dot_string(_variable_text(*meaning)) for meaning in variables.meanings()]
    lines = ["digraph circuit {"]
    for node, (op, variable, children) in enumerate(diagram.nodes(meter)):
        if op == DECISION:
            lines.append(f"  n{node} [label={labels[variable]}];")
            lines.append(f"  n{node} -> n{children.pop(0)} [style=dashed];")
        elif op in (FALSE, TRUE):
            lines.append(f'  n{node} [label="{int(op == TRUE)}", shape=square];')
        else:
            lines.append(f'  n{node} [label="{Op(op).name}", shape=box, style=rounded];')
        lines += (f"  n{node} -> n{child};" for child in children)
    return "\n".join([*lines, "}\n"])


def to_nnf(diagram: Diagram, variables: Variables, meter: Meter) -> str:
    nnf = _Nnf(diagram, meter)
    root = memoized(nnf.translate, meter)((int(diagram.roots[0]), True))
    if root != len(nnf.lines) - 1:  # readers take the last line for the root
        nnf.line("A", [root])
    header = f"nnf {len(nnf.lines)} {nnf.edges} {len(variables.facts)}"
    return "\n".join([header, *nnf.lines, ""])


def to_dimacs(lineage: Lineage, variables: Variables, meter: Meter) -> str:
    """Each gate is a variable of weight 1 that its children determine (Tseitin's encoding)."""
    _reserve(lineage, meter)
    weights = variables.weights(None)
    for (table, row, _), weight in zip(variables.facts, weights, strict=True):
        if not isinstance(weight, Fraction):
            raise QueryError(f"DIMACS takes numbers, but row {row!r} of {table.name} has {weight}")
    literals, clauses = _tseitin(lineage, meter)
    clauses.append([literals[lineage.roots[0]]])
    count = max(map(abs, literals))
    pairs = [*zip(*(side.tolist() for side in float_chances(weights)), strict=True)]
    pairs += [(1, 1)] * (count - len(weights))
    lines = ["c t wmc", f"p cnf {count} {len(clauses)}"]
    for number, (present, absent) in enumerate(pairs, 1):
        lines += f"c p weight {number} {present!r} 0", f"c p weight -{number} {absent!r} 0"
    lines += (" ".join(map(str, [*clause, 0])) for clause in clauses)
    return "\n".join([*lines, ""])


def _reserve(graph: Diagram | Lineage, meter: Meter) -> None:
    meter.spend(_BYTES_PER_NODE * len(graph.offsets) + _BYTES_PER_EDGE * len(graph.children))


def _variable_dict(table: Table, rows: list[Row], among: list[Row]) -> dict[str, Any]:
    if len(rows) == 1 and not among:
        return {"table": table.name, "row": json_ready(rows[0])}
    return {"table": table.name, "rows": json_ready(rows), "among": json_ready(among) or None}


def _variable_text(table: Table, rows: list[Row], among: list[Row]) -> str:
    def any_of(some: list[Row]) -> str:
        return " | ".join(f"{table.name}({', '.join(map(value_text, row))})" for row in some)

    return f"{any_of(rows)} given {any_of(among)}" if among else any_of(rows)


def _node_dict(op: int, variable: int, children: list[int]) -> dict[str, Any]:
    if op == DECISION:
        return {"op": "decision", "variable": variable, "low": children[0], "high": children[1]}
    if op in (FALSE, TRUE):
        return {"op": "const", "value": int(op == TRUE)}
    return {"op": Op(op).name.lower(), "children": children}


class _Nnf:
    """Pushes negations to the leaves, and makes the children of every OR exclude each other."""

    def __init__(self, diagram: Diagram, meter: Meter) -> None:
        self.lines: dict[str, int] = {}
        self.edges = 0
        self._diagram = diagram
        self._meter = meter

    def translate(self, wanted: _Signed) -> Generator[_Signed, int, int]:
        node, sign = wanted
        op, variable, children = self._diagram.node(node)
        if op == NOT:
            return (yield children[0], not sign)
        if op == DECISION:
            low, high = (yield children[0], sign), (yield children[1], sign)
            absent, present = self._add(f"L -{variable + 1}"), self._add(f"L {variable + 1}")
            return self._cases(variable + 1, [present, high], [absent, low])
        if op in (AND, OR, TRUE, FALSE):
            conjoins = (op in (AND, TRUE)) == sign
            return (yield from self._all_or_any(children, sign, conjoins))
        left, right = children
        agree = (op == XOR) != sign
        first = [(yield left, True), (yield right, agree)]
        return self._cases(0, first, [(yield left, False), (yield right, not agree)])

    def line(self, head: str, children: Sequence[int]) -> int:
        return self._add(" ".join(map(str, [head, len(children), *children])), len(children))

    def _all_or_any(
        self, children: list[int], sign: bool, conjoins: bool
    ) -> Generator[_Signed, int, int]:
        parts = []
        for child in children:
            parts.append((yield child, sign))
        if conjoins or not parts:
            return self.line("A" if conjoins else "O 0", parts)
        rest = parts.pop()
        for child, part in zip(children, parts, strict=False):
            rest = self._cases(0, [part], [(yield child, not sign), rest])
        return rest

    def _cases(self, variable: int, *cases: list[int]) -> int:
        parts = [case[0] if len(case) == 1 else self.line("A", case) for case in cases]
        return self.line(f"O {variable}", parts)

    def _add(self, line: str, edges: int = 0) -> int:
        if line not in self.lines:
            self.lines[line] = len(self.lines)
            self.edges += edges
            self._meter.spend(ENTRY_BYTES)
        return self.lines[line]


def _tseitin(lineage: Lineage, meter: Meter) -> tuple[list[int], list[list[int]]]:
    """The literal for each node of the lineage, and the clauses that define those."""
    count = len(lineage.probabilities)
    literals = list(range(1, count + 1))
    clauses: list[list[int]] = []
    children = lineage.children.tolist()
    spans = pairwise(lineage.offsets.tolist())
    for gate, (first, last) in zip(lineage.gates.tolist(), spans, strict=True):
        meter.spend()
        inputs = [literals[child] for child in children[first:last]]
        if len(inputs) == 1:
            literals.append(-inputs[0] if gate == Gate.NOT else inputs[0])
        else:
            count += 1
            literals.append(count)
            clauses += _definition(count, gate, inputs)
    return literals, clauses


def _definition(output: int, gate: int, inputs: list[int]) -> Iterator[list[int]]:
    if gate == Gate.XOR:
        a, b = inputs
        yield from ([-output, a, b], [-output, -a, -b], [output, -a, b], [output, a, -b])
        return
    sign = 1 if gate == Gate.AND else -1
    yield from ([-sign * output, sign * each] for each in inputs)
    yield [sign * output, *(-sign * each for each in inputs)]

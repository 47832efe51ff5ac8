"""An explanation for Graphviz: each plan as a graph, each lattice as a Hasse diagram."""

from collections.abc import Iterator

from ..common.formatting import dot_string, shorten
from .lattices import Lattice, status
from .report import Report
from .steps import Step, signed

_QUERY_WIDTH = 60


def to_dot(report: Report) -> str:
    details = (f"{name}: {text}" for section in report.way.sections for name, text in section.rows)
    title = dot_string(report.way.action, report.way.cost, report.reason, *details)
    lines = [f"label={title}", "labelloc=t", "node [shape=box]"]
    if not report.plans:
        lines.append(f"query [label={dot_string(report.query, *report.objections)}]")
    clusters = [_plan(f"plan{i}", steps) for i, steps in enumerate(report.plans)]
    clusters += [_lattice(f"lattice{i}", lattice) for i, lattice in enumerate(report.lattices)]
    for number, cluster in enumerate(clusters):
        lines += [f"subgraph cluster{number} {{", *(f"  {line}" for line in cluster), "}"]
    return "\n".join(["digraph explanation {", *(f"  {line}" for line in lines), "}", ""])


def _plan(name: str, steps: list[Step]) -> Iterator[str]:
    yield 'label="Plan"'
    for position, step in enumerate(steps):
        label = dot_string(step.rule, shorten(step.query, _QUERY_WIDTH))
        yield f"{name}_{position} [label={label}]"
        for role, other in step.inputs:
            yield f"{name}_{position} -> {name}_{other} [label={dot_string(role)}]"


def _lattice(name: str, lattice: Lattice) -> Iterator[str]:
    legend = (f"{short} = {query}" for short, query in lattice.legend.items())
    yield f"label={dot_string('Lattice (the plan weighs each element by −μ)', *legend)}"
    for position, element in enumerate(lattice.elements):
        label = dot_string(element._label, f"μ = {signed(element.mobius)}", status(element))
        style = "dashed" if "cancelled" in status(element) else "solid"
        color = "red" if element.safe is False else "black"
        yield f"{name}_{position} [label={label}, style={style}, color={color}]"
        for other in element._above:
            yield f"{name}_{other} -> {name}_{position} [dir=none]"

"""An explanation as plain text."""

import textwrap
from collections.abc import Iterable, Iterator

from ..common.formatting import printable, shorten
from .lattices import SIGNS, Lattice, status
from .report import Report
from .steps import Step, outline, signed

_WIDTH = 100


def to_text(report: Report) -> str:
    sections = [[report.way.action, report.way.cost], list(_summary(report))]
    sections += [_titled("Plan", _plan_lines(steps)) for steps in report.plans]
    sections += [_titled("Lattice", _lattice_lines(lattice)) for lattice in report.lattices]
    if report.lattices:
        sections.append(_wrapped(SIGNS, "  "))
    if report.aside:
        sections.append(["Circuits", *_wrapped(report.aside, "  ")])
    sections += [_titled(title, _aligned(rows)) for title, rows in report.sections]
    if report.sql:
        sections.append(_titled("SQL", report.sql.splitlines()))
    return "\n\n".join("\n".join(map(printable, section)) for section in sections)


def _plan_lines(steps: list[Step]) -> Iterator[str]:
    for path, role, step, label, repeated in outline(steps):
        trunk = "".join("   " if last else "│  " for last in path[:-1])
        branch = "" if not path else "└─ " if path[-1] else "├─ "
        words = [role, "see", label] if repeated else [role, label, f"{step.rule}:"]
        start = trunk + branch + " ".join(filter(None, words))
        # A leaf says what is read, so it is never cut. Any other step is the sum of its inputs.
        room = max(_WIDTH - len(start) - 3, 30) if step.inputs else len(step.query) * 2
        yield start if repeated else f"{start} {shorten(step.query, room)}"


def _summary(report: Report) -> Iterator[str]:
    entries = [
        ("Query:", report.query),
        ("Verdict:", report.reason),
        *(("", f"- {objection}") for objection in report.objections),
        *((f"{label}:", text) for label, text in report.facts),
    ]
    for label, text in entries:
        yield from _wrapped(text, f"{label:10}")


def _wrapped(text: str, margin: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=margin,
        subsequent_indent=" " * len(margin),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lattice_lines(lattice: Lattice) -> Iterator[str]:
    yield from (f"{name} = {query}" for name, query in lattice.legend.items())
    yield from _aligned(
        (element._label, f"μ = {signed(element.mobius):>2}  {status(element)}")
        for element in lattice.elements
    )


def _aligned(pairs: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(pairs)
    width = max(len(name) for name, _ in rows)
    return [f"{name:{width}}  {value}" for name, value in rows]


def _titled(title: str, lines: Iterable[str]) -> list[str]:
    return [title, *(f"  {line}" for line in lines)]

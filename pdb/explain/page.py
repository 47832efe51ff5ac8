"""An explanation as HTML that needs no script, font or other file."""

from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

from .hasse import hasse_diagram
from .lattices import SIGNS, Lattice, status
from .report import Report
from .steps import Step, outline, signed

# A wider lattice is a tangle of lines, and reads better as a table.
_MOST_DRAWN_ELEMENTS = 64


def to_page(report: Report) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta name="color-scheme" content="light dark">\n'
        f"<title>probdb: query plan</title>\n{to_fragment(report)}\n</html>\n"
    )


def to_fragment(report: Report) -> str:
    """For a page or a notebook's cell. Its styles apply to nothing outside it."""
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    parts = [f"<style>\n{style}</style>", '<div class="probdb">', *_summary(report)]
    for steps in report.plans:
        parts += ["<h2>Plan</h2>", *_plan(steps)]
    for lattice in report.lattices:
        parts += ["<h2>Lattice</h2>", *_lattice(lattice)]
    if report.lattices:
        parts.append(f"<p>{escape(SIGNS)}</p>")
    if report.aside:
        parts += ["<h2>Circuits</h2>", f"<p>{escape(report.aside)}</p>"]
    for title, rows in report.sections:
        parts += [f"<h2>{escape(title)}</h2>", _table(rows)]
    if report.sql:
        parts.append(f"<details><summary>SQL</summary><pre>{escape(report.sql)}</pre></details>")
    return "\n".join([*parts, "</div>"])


def _summary(report: Report) -> Iterator[str]:
    way = report.way
    yield f'<div class="note {way.pace}"><b>{escape(way.action)}</b><br>{escape(way.cost)}</div>'
    yield f"<dl><dt>Query<dd><code>{escape(report.query)}</code>"
    yield f"<dt>Verdict<dd>{escape(report.reason)}"
    if report.objections:
        yield f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in report.objections)}</ul>"
    yield from (f"<dt>{label}<dd>{escape(text)}" for label, text in report.facts)
    yield "</dl>"


def _plan(steps: list[Step]) -> Iterator[str]:
    """Nested lists. HTML closes each item where the next begins."""
    depth = 0
    for path, role, step, label, repeated in outline(steps):
        change, depth = len(path) + 1 - depth, len(path) + 1
        yield '<ul class="plan">' * change + "</ul>" * -change
        own = f"see {label}" if repeated else f"{label} <b>{escape(step.rule)}</b>"
        query = "" if repeated else f" <code>{escape(step.query)}</code>"
        yield f"<li><i>{role}</i> {own}{query}"
    yield "</ul>" * depth


def _lattice(lattice: Lattice) -> Iterator[str]:
    yield _table(lattice.legend.items())
    if len(lattice.elements) <= _MOST_DRAWN_ELEMENTS:
        yield f"<figure>{hasse_diagram(lattice)}</figure>"
    else:
        yield _table((e._label, f"μ = {signed(e.mobius)}", status(e)) for e in lattice.elements)


def _table(rows: Iterable[Iterable[str]]) -> str:
    lines = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"

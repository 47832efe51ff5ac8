"""How a query is answered and why, as the caller sees it."""

from typing import Any

from .dot import to_dot
from .lattices import Element
from .page import to_fragment, to_page
from .report import Report
from .steps import Step
from .text import to_text


class Explanation:
    """Made by `Database.explain`. Print it, or read its parts."""

    def __init__(self, _report: Report, /) -> None:
        self._report = _report

    @property
    def safe(self) -> bool | None:
        """Whether a plan in polynomial time was found; None if planning reached its limit."""
        return self._report.safe

    @property
    def method(self) -> str:
        return self._report.way.method

    @property
    def reason(self) -> str:
        return self._report.reason

    @property
    def sql(self) -> str | None:
        """For a lifted plan, the statement that gives every answer and its probability."""
        return self._report.sql

    @property
    def lattices(self) -> list[list[Element]]:
        """One for each use of Möbius inversion, from its top to its bottom."""
        return [list(lattice.elements) for lattice in self._report.lattices]

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. Steps and elements refer to each other by position."""
        report = self._report
        return {
            "summary": [report.way.action, report.way.cost],
            "query": report.query,
            "safe": report.safe,
            "method": report.way.method,
            "reason": report.reason,
            "objections": list(report.objections),
            "circuits": report.circuits,
            "warnings": list(report.warnings),
            "plans": [list(map(_step_dict, steps)) for steps in report.plans],
            "lattices": [list(map(_element_dict, lattice)) for lattice in self.lattices],
            "details": {title: list(map(list, rows)) for title, rows in report.way.sections},
            "sql": report.sql,
            "seconds": dict(report.seconds),
            "counts": dict(report.counts),
        }

    def to_dot(self) -> str:
        return to_dot(self._report)

    def to_html(self) -> str:
        """One page that needs no other file."""
        return to_page(self._report)

    def __repr__(self) -> str:
        return to_text(self._report)

    def _repr_html_(self) -> str:
        return to_fragment(self._report)


def _step_dict(step: Step) -> dict[str, Any]:
    return step._asdict() | {"inputs": [each._asdict() for each in step.inputs]}


def _element_dict(element: Element) -> dict[str, Any]:
    facts = {"query": element.query, "mobius": element.mobius, "safe": element.safe}
    return facts | {"above": list(element._above)}

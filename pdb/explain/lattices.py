"""A lattice in words, with short names for its connected queries."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..logic.formula import Formula, Or
from ..logic.printing import show
from ..planner import plan

SIGNS = (
    "The top is the query. The terms μ × P of all elements cancel out, so the plan gets the top's "
    "P by giving each other element the weight −μ. One with μ = 0 is not needed, even if hard."
)


@dataclass(frozen=True)
class Element:
    """A union of connected queries; the first of a lattice is the whole query, at its top."""

    query: str
    mobius: int
    safe: bool | None
    _label: str
    _above: tuple[int, ...]  # the positions of the elements that cover it

    def __repr__(self) -> str:
        return f"Element(query={self.query!r}, mobius={self.mobius}, safe={self.safe})"


@dataclass(frozen=True)
class Lattice:
    elements: list[Element]
    legend: dict[str, str]  # the connected query behind each short name

    @property
    def levels(self) -> list[list[int]]:
        """The positions of the elements, by the length of their longest chain from the top."""
        depths: list[int] = []
        for element in self.elements:
            depths.append(max((depths[other] + 1 for other in element._above), default=0))
        return [[i for i, d in enumerate(depths) if d == depth] for depth in range(max(depths) + 1)]


def lattice_of(elements: Sequence[plan.Element]) -> Lattice:
    unions = [sorted(map(show, _disjuncts(element.query))) for element in elements[1:]]
    texts = sorted({text for union in unions for text in union})
    names = {text: f"q{number}" for number, text in enumerate(texts)}
    labels = ["top", *(" | ".join(map(names.__getitem__, union)) for union in unions)]
    described = [
        Element(show(element.query), element.mobius, element.safe, label, _covers(i, elements))
        for i, (element, label) in enumerate(zip(elements, labels, strict=True))
    ]
    return Lattice(described, {name: text for text, name in names.items()})


def status(element: Element) -> str:
    """Whether the element has a plan, and whether that matters."""
    verdict = {True: "safe", False: "hard", None: "undecided"}[element.safe]
    return verdict if element.mobius or not element._above else f"{verdict}, cancelled"


def _disjuncts(union: Formula) -> tuple[Formula, ...]:
    return union.parts if isinstance(union, Or) else (union,)


def _covers(position: int, elements: Sequence[plan.Element]) -> tuple[int, ...]:
    """Elements are sorted by size, so the nearest ones are met first on the way up."""
    covers: list[int] = []
    for other in reversed(range(position)):
        members = elements[other].members
        if members < elements[position].members and not any(
            members < elements[cover].members for cover in covers
        ):
            covers.append(other)
    return tuple(reversed(covers))

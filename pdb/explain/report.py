"""All that an explanation says, as plain text and numbers, for each view to lay out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from .lattices import Lattice
from .steps import Step
from .ways import Section, Way

_REMEDY = (
    "To make it safe, remove an objection: declare a key, make a table certain, or ask for that "
    "variable as an answer."
)
_NOT_COMPILED = (
    "The safe plan builds no circuit. What follows matters only to compile, or to a method that "
    "forces grounding."
)


@dataclass(frozen=True)
class Report:
    query: str
    safe: bool | None
    way: Way
    reason: str
    objections: list[str]  # why no variable of the witness is a separator
    circuits: str | None  # what is proven about their size
    warnings: list[str]
    plans: list[list[Step]]  # one for each distinct query behind the statement
    lattices: list[Lattice]
    write_sql: Callable[[], str | None]  # called late, since it takes longer than planning
    # After a run only.
    seconds: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)

    @cached_property
    def sql(self) -> str | None:
        return self.write_sql()

    @property
    def facts(self) -> list[tuple[str, str]]:
        """What follows the verdict, each under its label."""
        facts = [
            ("Method", self.way.method),
            ("Advice", self.objections and _REMEDY),
            ("Circuits", not self._is_lifted and self.circuits),
            *(("Warning", warning) for warning in self.warnings),
        ]
        return [(label, text) for label, text in facts if isinstance(text, str)]

    @property
    def aside(self) -> str | None:
        """What is proven about circuits that will not be built. Among the facts it would alarm."""
        return f"{_NOT_COMPILED} {self.circuits}" if self._is_lifted and self.circuits else None

    @property
    def sections(self) -> list[Section]:
        times = [(stage, f"{1000 * spent:,.1f} ms") for stage, spent in self.seconds.items()]
        measured = times + [(name, f"{count:,}") for name, count in self.counts.items()]
        return [each for each in (*self.way.sections, Section("Measured", measured)) if each.rows]

    @property
    def _is_lifted(self) -> bool:
        return bool(self.safe) and self.way.method == "lifted"

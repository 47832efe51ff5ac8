"""All that an explanation says, as plain text and numbers, for each view to lay out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from .lattices import Lattice
from .steps import Step


@dataclass(frozen=True)
class Report:
    query: str
    safe: bool | None
    method: str
    reason: str
    objections: list[str]  # why no variable of the witness is a separator
    circuits: str | None  # what is proven about their size
    warnings: list[str]
    plans: list[list[Step]]  # one for each query behind the statement
    lattices: list[Lattice]
    write_sql: Callable[[], str | None]  # called late, since it takes longer than planning
    # After a run only.
    seconds: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)

    @cached_property
    def sql(self) -> str | None:
        return self.write_sql()

    @property
    def measurements(self) -> dict[str, str]:
        times = {stage: f"{1000 * seconds:,.1f} ms" for stage, seconds in self.seconds.items()}
        return times | {name: f"{count:,}" for name, count in self.counts.items()}

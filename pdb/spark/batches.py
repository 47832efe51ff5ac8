"""What runs on an executor: the terms of some answers in, their probabilities out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from ..common.options import Options
from ..ground.assembly import Assembler
from ..ground.counting import count
from ..ground.meter import Limits
from ..ground.relations import AnyRelation, Relation, Use
from ..ground.selects import MISSING, NODE, slots

PART = "part"  # a term's place in `parts_of`
SCHEMA = f"{NODE} BIGINT, prob DOUBLE, low DOUBLE, high DOUBLE, state INT, stopped STRING"

Columns = dict[str, NDArray[Any]]


def parts_of(wired: Sequence[AnyRelation]) -> list[tuple[AnyRelation, Relation]]:
    return [(relation, member) for relation in wired for member in relation.members]


@dataclass(frozen=True)
class Counter:
    wired: Sequence[AnyRelation]
    roots: Sequence[Relation]
    options: Options
    limits: Limits

    def count(self, terms: pyarrow.Table) -> pyarrow.Table:
        """`terms` has PART, and the columns of `Selects.numbered_terms`. The result has SCHEMA."""
        columns = {name: terms[name].to_numpy() for name in terms.column_names}
        parts: dict[AnyRelation, list[Columns]] = {relation: [] for relation in self.wired}
        for part, (relation, _) in enumerate(parts_of(self.wired)):
            rows = np.flatnonzero(columns[PART] == part)
            parts[relation].append({name: column[rows] for name, column in columns.items()})
        assembler, numbers = Assembler(True, self.limits.threads), dict[AnyRelation, NDArray[Any]]()
        for relation, own in parts.items():
            numbers[relation] = _renumber(relation, own, numbers)
            assembler.add(relation, len(numbers[relation]), own)
        lineage, nodes = assembler.finish(self.roots).lineage, numbers[self.roots[0]]
        found = count(lineage, self.options, self.limits)
        kept = found.reported if self.roots[0].keys else found.possible
        return pyarrow.table(
            {
                NODE: nodes[kept],
                "prob": found.probabilities[kept],
                "low": found.lows[kept],
                "high": found.highs[kept],
                "state": found.states[kept].astype(np.int32),
                "stopped": pyarrow.array([found.limit_reached] * kept.sum(), pyarrow.string()),
            }
        )


def _renumber(
    relation: AnyRelation, parts: list[Columns], earlier: dict[AnyRelation, NDArray[Any]]
) -> NDArray[Any]:
    """Spark's numbers for nodes have gaps. Close them, and return the old ones in order."""
    old = (
        np.unique(np.concatenate([part[NODE] for part in parts]))
        if relation.keys
        else np.zeros(1, int)
    )
    for member, part in zip(relation.members, parts, strict=True):
        part[NODE] = old.searchsorted(part[NODE])
        for slot, name in slots(member).items():
            if isinstance(slot.input, Use):
                places = earlier[slot.input.relation].searchsorted(part[name])
                part[name] = np.where(part[name] == MISSING, MISSING, places)
    return old

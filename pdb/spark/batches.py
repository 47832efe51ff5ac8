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
from ..ground.relations import AnyRelation, Recursive, Relation, Use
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
        assembler, numbers = Assembler(True, self.limits.threads), _renumber(parts)
        cyclic = [relation for relation in parts if isinstance(relation, Recursive)]
        for relation in cyclic:
            assembler.reserve(relation, len(numbers[relation]))
        for relation in sorted(parts, key=cyclic.__contains__):
            assembler.add(relation, len(numbers[relation]), parts[relation])
        lineage, nodes = assembler.finish(self.roots).lineage, numbers[self.roots[0]]
        found = count(lineage, self.options, self.limits)
        keeps_all = self.options.keeps_unseen or not self.roots[0].keys
        kept = found.possible if keeps_all else found.reported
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


def _renumber(parts: dict[AnyRelation, list[Columns]]) -> dict[AnyRelation, NDArray[Any]]:
    """Spark's numbers for nodes have gaps. Close them, and return the old ones in order."""
    mentions: dict[AnyRelation, list[tuple[Columns, str]]] = {relation: [] for relation in parts}
    for relation, own in parts.items():
        for member, part in zip(relation.members, own, strict=True):
            mentions[relation].append((part, NODE))
            for slot, name in slots(member).items():
                if isinstance(slot.input, Use):
                    mentions[slot.input.relation].append((part, name))
    numbers = {}
    for relation, places in mentions.items():
        old = np.unique(np.concatenate([part[name] for part, name in places]))
        numbers[relation] = old = old[old != MISSING] if relation.keys else np.zeros(1, int)
        for part, name in places:
            part[name] = np.where(part[name] == MISSING, MISSING, old.searchsorted(part[name]))
    return numbers

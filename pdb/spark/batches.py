"""What runs on an executor: the terms of some answers in, their probabilities out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from ..common.options import Options
from ..ground.assembly import assemble
from ..ground.counting import State, count
from ..ground.meter import Limits
from ..ground.relations import Relation, Use
from ..ground.selects import MISSING, NODE, PART, slots

SCHEMA = f"{NODE} BIGINT, prob DOUBLE, low DOUBLE, high DOUBLE, state INT, stopped STRING"


@dataclass(frozen=True)
class Counter:
    wired: Sequence[Relation]
    roots: Sequence[Relation]
    options: Options
    limits: Limits

    def count(self, terms: pyarrow.Table) -> pyarrow.Table:
        """`terms` has the columns of `Selects.lineage`; the result has SCHEMA."""
        columns = {name: terms[name].to_numpy().copy() for name in terms.column_names}
        nodes = self._renumber(columns)[self.roots[0]]
        lineage = assemble(self.wired, self.roots, columns, fold_certain=True).lineage
        found = count(lineage, self.options, self.limits)
        kept = (found.states != State.DISCARDED) & (found.highs > 0)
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

    def _renumber(self, columns: dict[str, NDArray[Any]]) -> dict[object, NDArray[np.int64]]:
        """Spark's numbers for nodes have gaps. Close them, and return the old ones in order."""
        old: dict[object, NDArray[np.int64]] = {}
        for part, relation in enumerate(self.wired):
            rows = np.flatnonzero(columns[PART] == part)
            old[relation] = np.zeros(1, np.int64)
            if relation.keys:
                old[relation], columns[NODE][rows] = np.unique(
                    columns[NODE][rows], return_inverse=True
                )
            for slot, name in slots(relation).items():
                if isinstance(slot.input, Use):
                    used = columns[name][rows]
                    places = old[slot.input.relation].searchsorted(used)
                    columns[name][rows] = np.where(used == MISSING, MISSING, places)
        return old

"""Rejects the worlds in which the evidence fails. Its lineage tells, whatever its language."""

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_, xor

from ..common.options import Options
from ..errors import impossible_evidence
from ..ground.counting import count, without_cycles
from ..ground.grounding import ground
from ..ground.lineage import Gate
from ..ground.meter import limits_of
from ..logic.query import Query
from ..storage.engine import Engine
from .drawing import ROW, WORLD, Worlds, is_present

_CONNECTIVES = {Gate.AND: and_, Gate.OR: or_, Gate.XOR: xor, Gate.NOT: xor}


class Evidence:
    def __init__(self, engine: Engine, given: Query, worlds: Worlds, options: Options) -> None:
        self._engine, self._worlds = engine, worlds
        grounding, limits = (
            ground(engine, given, timeout=options.timeout),
            limits_of(engine, options),
        )
        if not count(grounding.lineage, Options(margin=0.5, seed=0), limits).possible.all():
            raise impossible_evidence()
        self._row_ids, self._lineage = grounding.row_ids, without_cycles(grounding.lineage, limits)

    def among(self, worlds: Sequence[int]) -> list[int]:
        """Those in which it holds. Each node's value has a bit for every world."""
        lineage, values = self._lineage, list[int]()
        for table, ids in self._row_ids.items():
            bits = f"string_agg(CAST({is_present(WORLD)} AS INT), '' ORDER BY place DESC)"
            each = f"unnest({list(worlds)}::UBIGINT[]) WITH ORDINALITY AS w({WORLD}, place)"
            rows = f"(FROM {self._worlds.copy_of(table)} WHERE {ROW} IN {ids.tolist()})"
            sql = f"SELECT {ROW}, {bits} FROM {rows}, {each} GROUP BY 1"
            found = {row[0]: row[1] for row in self._engine.rows(sql)}
            values += (int(found.get(row, "0"), 2) for row in ids.tolist())
        everywhere, offsets = (1 << len(worlds)) - 1, lineage.offsets.tolist()
        for place, gate in enumerate(lineage.gates.tolist()):
            children = lineage.children[offsets[place] : offsets[place + 1]].tolist()
            start = everywhere if gate in (Gate.AND, Gate.NOT) else 0
            values.append(reduce(_CONNECTIVES[gate], map(values.__getitem__, children), start))
        return [
            world for place, world in enumerate(worlds) if values[lineage.roots[0]] >> place & 1
        ]

"""Rows laid out as a table, in text or HTML."""

import html
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from numbers import Number
from typing import Any, Self

from .columns import Row, Values, listed
from .formatting import display_width, format_bound, format_probability, format_value, shorten
from .statistics import quantile

_GAP = "  "
_NARROWEST = 8
_LONG, _BARS, _TAIL = 20, 48, 1e-4
_BLOCKS = " ▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class TextColumn:
    name: str
    cells: list[str]
    numeric: bool = False
    essential: bool = False  # never cut or left out, however narrow the screen

    @classmethod
    def of(
        cls, name: str, values: Sequence[Any], spell: Callable[[Any], str] = format_value
    ) -> Self:
        first = next((value for value in values if value is not None), None)
        numeric = isinstance(first, Number) and not isinstance(first, bool)
        return cls(format_value(name), [spell(value) for value in values], numeric)

    @property
    def width(self) -> int:
        return max(map(display_width, [self.name, *self.cells]))


def plain_columns(names: Sequence[str], rows: Sequence[Row]) -> list[TextColumn]:
    return [TextColumn.of(name, [row[i] for row in rows]) for i, name in enumerate(names)]


def answer_columns(
    names: Sequence[str], rows: Sequence[Row], bounds: Sequence[tuple[Any, Any]] | None
) -> list[TextColumn]:
    """Columns for rows that end in a probability. An estimate gets a `~`, and its bounds."""
    cells = [format_probability(row[-1]) for row in rows]
    intervals = []
    if bounds is not None:
        texts = [_interval(low, high) for low, high in bounds]
        cells = [f"~{cell}" if text else cell for cell, text in zip(cells, texts, strict=True)]
        intervals = [TextColumn("bounds", [text or "exact" for text in texts], essential=True)]
    probability = TextColumn(format_value(names[-1]), cells, essential=True)
    return [*plain_columns(names[:-1], rows), probability, *intervals]


def text_table(columns: Sequence[TextColumn], width: int | None = None) -> list[str]:
    """A header, a rule and the rows, as lines of at most `width` cells where that can be done.

    >>> for line in text_table(answer_columns(["who", "prob"], [("Ada Lovelace", 0.5)], None), 14):
    ...     print(line)
    who       prob
    --------  ----
    Ada Lov…  0.5
    """
    if width is not None:
        columns = _narrowed(_fewer(columns, width), width)
    lines = zip(*map(_padded, columns), strict=True)
    return [_GAP.join(cells).rstrip() for cells in lines]


def html_table(columns: Sequence[TextColumn]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        parts = (
            f'<{tag} style="text-align: {"right" if column.numeric else "left"}">'
            f"{html.escape(cell)}</{tag}>"
            for column, cell in zip(columns, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    head = line("th", [column.name for column in columns])
    body = "".join(line("td", row) for row in zip(*(c.cells for c in columns), strict=True))
    return f"<table>\n<thead>{head}</thead>\n<tbody>{body}</tbody>\n</table>"


def histogram(columns: Sequence[Values]) -> str | None:
    """One line for a long distribution: values and probabilities that sum to 1. Else None.

    >>> histogram([list(range(41)), [math.comb(40, k) / 2**40 for k in range(41)]])
    '9 ▁▁▁▁▁▂▃▄▆▇███▇▆▄▃▂▁▁▁▁▁ 31'
    """
    if len(columns) != 2 or len(columns[0]) <= _LONG:
        return None
    values, chances = map(listed, columns)
    numbers = int | float | Decimal | Fraction
    if not all(isinstance(p, numbers) for p in chances) or abs(sum(chances) - 1) > 1e-6:
        return None
    pairs = zip(values, map(float, chances), strict=True)
    known = [(v, p) for v, p in pairs if isinstance(v, numbers) and math.isfinite(v)]
    if not known:
        return None
    low, high = (quantile(known, level) for level in (_TAIL, 1 - _TAIL))
    shown = [(float(v) - float(low), p) for v, p in known if low <= v <= high]
    # Each bar takes equally many steps of a lattice, or the bars would alternate in height.
    step = min((b - a for a, b in pairwise(sorted({v for v, _ in shown}))), default=1)
    width = step * math.ceil((float(high) - float(low) + step) / step / _BARS)
    bars = Counter[int]()
    for value, p in shown:
        bars.update({int(value / width + 1e-9): p})
    heights = (bars[place] / max(bars.values()) for place in range(max(bars) + 1))
    line = "".join(_BLOCKS[math.ceil(8 * height)] for height in heights)
    return f"{format_value(low)} {line} {format_value(high)}"


def _interval(low: Any, high: Any) -> str:
    if low == high:
        return ""
    return f"[{format_bound(low, upper=False)}, {format_bound(high, upper=True)}]"


def _padded(column: TextColumn) -> list[str]:
    width = column.width

    def pad(cell: str) -> str:
        spaces = " " * (width - display_width(cell))
        return spaces + cell if column.numeric else cell + spaces

    return [pad(column.name), "-" * width, *map(pad, column.cells)]


def _fewer(columns: Sequence[TextColumn], width: int) -> Sequence[TextColumn]:
    """The columns that fit when narrowed, and one of ellipses in place of the others."""
    needs = [len(_GAP) + (c.width if c.essential else min(c.width, _NARROWEST)) for c in columns]
    excess = sum(needs) - len(_GAP) - width
    optional = [i for i, column in enumerate(columns) if not column.essential][1:]
    if excess <= 0 or not optional:
        return columns
    kept = list(columns)
    excess += len(_GAP) + 1
    while excess > 0 and optional:
        position = optional.pop()
        excess -= needs[position]
        del kept[position]
    kept.insert(position, TextColumn("…", ["…"] * len(columns[0].cells)))
    return kept


def _narrowed(columns: Sequence[TextColumn], width: int) -> list[TextColumn]:
    """The columns with the widest cut, all to the same width, so that together they fit."""
    room = width - len(_GAP) * (len(columns) - 1) - sum(c.width for c in columns if c.essential)
    widths = [column.width for column in columns if not column.essential]
    limit = width
    while limit > _NARROWEST and sum(min(limit, wanted) for wanted in widths) > room:
        limit -= 1
    return [
        c
        if c.essential
        else replace(c, name=shorten(c.name, limit), cells=[shorten(t, limit) for t in c.cells])
        for c in columns
    ]

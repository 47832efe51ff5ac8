"""Finds the table among a file's rows: below any titles, with or without a header."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ...parse.names import fold
from ..request import Fix, Request
from . import numerals
from .columns import Cell, Grid, is_missing, is_typed

Cells = Sequence[Cell]

MAX_TITLE_ROWS = 50
_SAMPLE_ROWS = 200
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal|合计|合計|итого):?", re.I)


@dataclass
class Layout:
    grid: Grid
    body: list[int]  # which of the rows are the grid's
    places: list[int]  # where in a row each of the grid's columns is


def find_table(
    rows: Sequence[Cells], numbers: Sequence[int], unit: str, request: Request
) -> Layout:
    """`numbers` tell on which `unit` of the file, a line or a row, each of the rows starts."""
    kept = [index for index, row in enumerate(rows) if row.count(None) < len(row)]
    if not kept:
        raise request.error("there is no table in it")
    titles = _count_titles([rows[index] for index in kept[:_SAMPLE_ROWS]], kept, request)
    if titles:
        first, last = numbers[kept[0]], numbers[kept[titles - 1]]
        span = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        request.notes.append(f"skipped the title on {span}")
    kept = kept[titles:]
    top = [rows[index] for index in kept[:_SAMPLE_ROWS]]
    header = top[0] if _has_header(top, request) else None
    kept = kept[header is not None :]
    body = [rows[index] for index in kept]

    def where(index: int) -> str:
        return f"{unit} {numbers[kept[index]]}" if index < len(kept) else f"a later {unit}"

    grid = Grid([], [], where)
    places = _fill(grid, header, top[0], body, request)
    if header is not None:
        _refuse_more_headers(grid, header, body, request)
    _refuse_totals(grid, request)
    return Layout(grid, kept, places)


def is_total_label(cell: object) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def _count_titles(rows: Sequence[Cells], indexes: Sequence[int], request: Request) -> int:
    """How many rows come before the table. A row that could be data is never among them."""
    cell_counts = [len(row) - row.count(None) for row in rows]
    width = max(Counter(cell_counts).most_common(), key=lambda pair: pair[::-1])[0]
    wide = [n for n in range(len(rows)) if cell_counts[n] >= min(width, max(2, width // 2 + 1))]
    wide = [n for n in wide if n < MAX_TITLE_ROWS]
    for count in wide:
        is_first = max(cell_counts[:count], default=0) < min(width, cell_counts[count])
        if _is_named_header(rows[count], request) and (
            is_first or _starts_probabilities(rows, count, request)
        ):
            return count
    if request.options.columns is None and not _is_index_header(rows[0], width):
        headers = [
            n
            for n in wide
            if cell_counts[n] > max(cell_counts[:n], default=0) and not any(map(is_typed, rows[n]))
            if n == wide[0] or (indexes[n] > indexes[n - 1] + 1 and max(cell_counts[:n]) < width)
        ]
        if headers:
            return headers[-1]
    # Above rows without a header, only a lone cell is surely a title.
    lone = (len(row) == 1 < width and not is_typed(row[0]) for row in rows)
    return next((count for count, is_lone in enumerate(lone) if not is_lone), 0)


def _starts_probabilities(rows: Sequence[Cells], header: int, request: Request) -> bool:
    """Whether a column that this row names as the probability has them below it, but not above."""
    if request.options.columns is not None or header + 1 == len(rows):
        return False
    return any(
        request.is_probability_name(column[header])
        and _is_probability(column[header + 1])
        and not any(map(_is_probability, column[:header]))
        for column in zip_longest(*rows[: header + 2])
    )


def _is_probability(cell: Cell) -> bool:
    return is_typed(cell) and re.fullmatch(r"[01]|\d?[.,]\d.*|\de-\d+|.*%", str(cell)) is not None


def _is_index_header(row: Cells, width: int) -> bool:
    """pandas leaves the first name out."""
    return row[0] is None and len(row) == width and None not in row[1:]


def _is_named_header(row: Cells, request: Request) -> bool:
    if request.options.columns is not None and _repeats(row, request.options.columns):
        return True
    names_probability = any(map(request.is_probability_name, row))
    # A header may name years, but has no fractions.
    return names_probability and all(_is_year(cell) for cell in row if is_typed(cell))


def _repeats(row: Cells, names: Sequence[str]) -> bool:
    return [fold(str(cell)) for cell in row if cell is not None] == list(map(fold, names))


def _is_year(cell: Cell) -> bool:
    return re.fullmatch(r"(19|20)\d\d", str(cell)) is not None


def _has_header(rows: Sequence[Cells], request: Request) -> bool:
    first = rows[0]
    odd = _words_above_values(rows)
    if request.options.columns is None:
        names_all = bool(odd) or not any(map(is_typed, first))
        return _is_named_header(first, request) or (names_all and not _has_data(first))
    if _repeats(first, request.options.columns):
        return True
    # A lone word above probabilities may be a symbol.
    probability = request.probability_place(request.options.columns)
    signs = [at for at in odd if at != probability or request.is_probability_name(first[at])]
    if not any(is_typed(cell) for row in rows for cell in row):
        request.notes.append("all of it is text, so its first row is taken for data, not a header")
    if not signs or _has_data(first):
        return False
    request.notes.append(f"columns replaces the header {', '.join(map(str, filter(None, first)))}")
    return True


def _has_data(row: Cells) -> bool:
    return any(is_typed(cell) and not _is_year(cell) for cell in row)


def _words_above_values(rows: Sequence[Cells]) -> list[int]:
    """The columns that start with a word and go on with numbers or dates alone."""
    places = []
    for place, (first, *rest) in enumerate(zip_longest(*rows)):
        values = [cell for cell in rest if not is_missing(cell)]
        if values and not is_missing(first) and not is_typed(first) and all(map(is_typed, values)):
            places += [] if str(first).isdigit() else [place]
    return places


def _fill(
    grid: Grid, header: Cells | None, first: Cells, body: Sequence[Cells], request: Request
) -> list[int]:
    """Give the grid its columns, less any that have neither a name nor a value."""
    least = max(place + 1 for place, cell in enumerate(first) if cell is not None)
    if set(map(len, body)) - {len(first)}:
        for index, row in enumerate(body):
            if len(row) < least or any(cell is not None for cell in row[len(first) :]):
                raise request.error(
                    f"expected {least} fields but found {len(row)}, starting with {row[0]!r}. "
                    "Mend it, quote text that holds the delimiter, or pass the right delimiter",
                    grid.where(index),
                )
        body = [[*row, *[None] * (len(first) - len(row))] for row in body]
    columns = [[row[place] for row in body] for place in range(len(first))]
    names = header or [None] * len(first)
    places = [
        place
        for place, column in enumerate(columns)
        if names[place] is not None
        or column.count(None) < len(column)
        or len(request.options.columns or ()) == len(first)
    ]
    if header is None and request.options.columns is None:
        if request.options.prob == "auto":
            raise request.error(
                f"the file has no header, so its columns are column0 to column{len(places) - 1}. "
                "Name them with columns, the probability as p",
                None,
                _names_for([columns[place][:_SAMPLE_ROWS] for place in places]),
            )
        request.notes.append("it has no header, so its columns are column0, column1 and so on")
    spelled = ("" if names[place] is None else str(names[place]) for place in places)
    grid.names = request.names([" ".join(name.split()) for name in spelled])
    grid.columns = [columns[place] for place in places]
    return places


def _names_for(columns: Sequence[Cells]) -> Fix:
    """Letters, and p for the last column that could be the probability."""
    likely = [place for place, cells in enumerate(columns) if all(map(_is_probability, cells))]
    names = [
        f"c{place + 1}" if len(columns) > 15 else chr(97 + place) for place in range(len(columns))
    ]
    if not likely:
        return {"columns": names, "prob": None}
    return {"columns": [*names[: likely[-1]], "p", *names[likely[-1] + 1 :]]}


def _refuse_more_headers(
    grid: Grid, header: Cells, body: Sequence[Cells], request: Request
) -> None:
    top = [row[: len(header)] for row in body[:_SAMPLE_ROWS]]
    if len(top) > 2 and not any(map(is_typed, top[0])):
        odd = [n for n in _words_above_values(top) if not request.is_probability_name(header[n])]
        if len(odd) > 1 or (odd and any(map(is_missing, top[0]))):
            problem = "it has words where other rows have numbers, like a row of units. Delete it"
            raise request.error(problem, grid.where(0))
    if header in body and any(is_typed(cell) for row in top for cell in row):
        raise request.error("it repeats the header. Delete it", grid.where(body.index(header)))


def _refuse_totals(grid: Grid, request: Request) -> None:
    count = len(grid.columns[0])
    if count < 3 or not any(is_total_label(column[-1]) for column in grid.columns):
        return
    verdicts = [_ends_in_sum(column) for column in grid.columns if is_typed(column[-1])]
    if any(verdicts) or any(column[-1] is None for column in grid.columns):
        raise request.error("it is a row of totals, not data. Delete it", grid.where(count - 1))


def _ends_in_sum(column: Cells) -> bool:
    for decimal in ".,":
        try:
            *terms, last = (
                numerals.read_number(cell, decimal) if isinstance(cell, str) else cell
                for cell in column
                if cell is not None
            )
        except ValueError:
            continue
        if math.isclose(sum(terms), last, rel_tol=1e-3):
            return True
    return False

"""Lines that start with # or %. One may be a comment, the header, or a row about a hashtag."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from ..request import Request
from .columns import Cell, is_all_missing, is_typed

MARKS = ("#", "%")
_SAMPLE_ROWS = 200
_LOOSE_MARK = re.compile(r"[#%]([#%\s]|$)")

Row = list[Cell]


def blank_comments(rows: list[Row], lines: Sequence[int], delimiter: str, request: Request) -> None:
    """Empty the rows that are comments, and take the mark off a header."""
    filled = [index for index, row in enumerate(rows) if row.count(None) < len(row)]
    marked = dict.fromkeys(index for index in filled if str(rows[index][0]).startswith(MARKS))
    plain = list(islice((index for index in filled if index not in marked), _SAMPLE_ROWS))
    if not marked or not plain:
        return
    kinds = _usual_kinds([rows[index] for index in plain])
    above = [index for index in marked if index < plain[0]]
    if above and (names := _names(rows[above[-1]], len(kinds), delimiter)):
        is_named = request.options.columns is None and _is_like_data(rows[plain[0]], kinds)
        # With nothing but text below it and names from the caller, it may well be a row.
        if is_named or (any(kinds) and not _is_comment(rows[above[-1]], kinds)):
            rows[above.pop()] = names
    odd = [index for index in above if _is_comment(rows[index], kinds)]
    later = [index for index in marked if index > plain[0] and _is_comment(rows[index], kinds)]
    if later:
        request.notes.append(f"skipped comments among the rows, from line {lines[later[0]]} on")
    # In a block of comments, one may happen to have the form of a row.
    alike = [index for index in above if odd and _LOOSE_MARK.match(str(rows[index][0]))]
    for index in odd + alike + later:
        rows[index] = []


def _usual_kinds(rows: Sequence[Row]) -> tuple[bool, ...]:
    """For each column, whether it holds numbers or dates."""
    kinds = Counter(tuple(map(is_typed, _trimmed(row))) for row in reversed(rows))
    return kinds.most_common(1)[0][0]


def _trimmed(row: Row) -> Row:
    return row[: max(place + 1 for place, cell in enumerate(row) if cell is not None)]


def _is_like_data(row: Row, kinds: Sequence[bool]) -> bool:
    pairs = zip(row, kinds, strict=False)
    fits = all(is_typed(cell) or is_all_missing([cell]) for cell, typed in pairs if typed)
    return fits and len(row) >= len(kinds)


def _is_comment(row: Row, kinds: Sequence[bool]) -> bool:
    if not _LOOSE_MARK.match(str(row[0])):
        return len(row) != len(kinds) and not _is_like_data(row, kinds)
    return len(_trimmed(row)) > len(kinds) or not _is_like_data(row, kinds)


def _names(row: Row, width: int, delimiter: str) -> Row | None:
    """The row as a header, if it has a word for each column."""
    first, *rest = _trimmed(row)
    if delimiter == " " and not str(first).strip("#%"):
        names = rest
    else:
        names = [str(first).lstrip("# ") or first, *rest]
    return names if len(names) == width and not any(map(is_typed, names)) else None

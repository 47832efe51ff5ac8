"""Gives each column of a file the one type that all its cells fit. Text loses nothing."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from typing import Any

from ..request import Request
from . import dates, numerals

# None is an empty cell. Workbooks and JSON also have numbers that need no reading.
Cell = str | int | float | None

SPACES = " \t\r\n\u00a0\u200b\u3000\ufeff"
# In a column of numbers, dates or truth values, these mean NULL.
MISSING = frozenset(["", "-", "?", "\\n", "#n/a", "n/a", "na", "nan", "none", "null"])
_TRUTH = {"true": True, "false": False}
_DATE_NAME = re.compile(r"date|datum|\b(day|dob|when|born)\b|_(at|on)$", re.IGNORECASE)
_QUANTITY = re.compile(r"[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]* ?[$€£¥]|-?\d[\d.,]* [^\W\d]{1,3}")


@dataclass
class Grid:
    """The cells of a table, by column."""

    names: list[str]
    columns: list[Sequence[Cell]]
    where: Callable[[int], str]  # names the place in the file of the row with this index
    usual_decimal: str | None = "."  # the mark to assume in 1.234, where nothing else tells
    texts: set[int] = field(default_factory=set)  # columns that the file marks as not numbers


@dataclass(frozen=True)
class Reading:
    # "text", "empty", "boolean", "integer", "number", "date", "time", "timestamp", "instant", or
    # "formula" for probabilities that are not all decimals
    kind: str
    values: Sequence[Any]
    decimal: str = "."


def read_columns(grid: Grid, request: Request) -> list[Reading]:
    probability = request.probability_place(grid.names)
    columns = [_Column(grid, place, request) for place in range(len(grid.names))]
    decimal = request.options.decimal or _decimal_mark(columns, probability)
    return [
        column.probabilities(decimal) if place == probability else column.read(decimal)
        for place, column in enumerate(columns)
    ]


def is_typed(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    if not isinstance(cell, str):
        return cell is not None
    return numerals.is_number(cell) or dates.is_date(cell)


def is_missing(cell: Cell) -> bool:
    return cell is None or str(cell).lower() in MISSING


def is_all_missing(cells: Iterable[Cell]) -> bool:
    return all(map(is_missing, cells))


def _decimal_mark(columns: Sequence["_Column"], probability: int | None) -> str | None:
    """The mark that the file is seen to use, by its probabilities if they tell."""
    if probability is not None and (mark := columns[probability].mark_of_probabilities()):
        return mark
    users = {mark: column for column in columns if (mark := column.own_decimal_mark())}
    if len(users) > 1:
        example = next(text for text in users[","].texts if "," in text)
        problem = f"has a decimal comma, but column {users['.'].name} has decimal points"
        raise users[","].ambiguity(example, problem, "decimal", ".,")
    return next(iter(users), None)


class _Column:
    """Each distinct cell is read once."""

    def __init__(self, grid: Grid, place: int, request: Request) -> None:
        self.name, self._cells = grid.names[place], grid.columns[place]
        self._grid, self._request = grid, request
        self._is_text = place in grid.texts
        distinct = dict.fromkeys(self._cells)
        self._numbers = [cell for cell in distinct if isinstance(cell, int | float)]
        self._strings = [cell for cell in distinct if isinstance(cell, str)]
        self.texts = [text for text in self._strings if text.lower() not in MISSING]

    def read(self, decimal: str | None) -> Reading:
        if not self._numbers and not self.texts:
            return self._as_text() if self._strings else Reading("empty", self._cells)
        readers: list[Callable[[], Reading]] = [self._as_dates, self._as_times]
        if not self._is_text:
            readers[1:1] = [partial(self._as_numbers, decimal), self._as_truth_values]
        for reader in readers:
            with suppress(ValueError):
                return reader()
        self._note_near_miss(decimal or ".")
        return self._as_text()

    def probabilities(self, decimal: str | None) -> Reading:
        """Whatever is not a number is kept, for the check of probabilities to judge."""
        found: dict[Cell, Any] = {number: float(str(number)) for number in self._numbers}
        for text in self._strings:
            try:
                found[text] = float(numerals.read_number(text, decimal or "."))
            except ValueError:
                found[text] = text
        kind = "formula" if str in set(map(type, found.values())) else "number"
        return self._reading(kind, found, decimal or ".")

    def mark_of_probabilities(self) -> str | None:
        marks = (
            m for text in self.texts for m in ".," if m in text and numerals.is_number(text, m)
        )
        return next(marks, None)

    def own_decimal_mark(self) -> str | None:
        """The mark without which this column would not be numbers."""
        for mark, other in (".,", ",."):
            marked = [text for text in self.texts if mark in text]
            is_needed = not all(numerals.is_number(text, other) for text in marked)
            if is_needed and all(numerals.is_number(text, mark) for text in self.texts):
                return None if self._is_text else mark
        return None

    def ambiguity(self, text: str, problem: str, option: str, values: Iterable[str]) -> Exception:
        message = f"{text!r} in column {self.name} {problem}"
        return self._request.error(message, self._where(text), *({option: v} for v in values))

    def _as_numbers(self, decimal: str | None) -> Reading:
        mark = decimal or self._grid.usual_decimal or "."
        found: dict[Cell, Any] = {text: numerals.read_number(text, mark) for text in self.texts}
        if not self._numbers and all(text[0] == "(" or text[-1] == "-" for text in self.texts):
            raise ValueError("labels such as (1) are more likely than debts")
        if decimal is None:
            self._require_one_meaning()
        found |= {number: number for number in self._numbers}
        integers = [abs(number) for number in found.values() if isinstance(number, int)]
        is_integer = len(integers) == len(found)
        if max(integers, default=0) >= 1 << (63 if is_integer else 53):
            raise ValueError("digits would be lost")
        if _DATE_NAME.search(self.name) and all(2e4 < number < 6e4 for number in found.values()):
            note = "has numbers that may be a spreadsheet's serial dates. If so, reformat it"
            self._request.notes.append(f"column {self.name} {note}")
        if is_integer:
            return self._reading("integer", found)
        longer = (t for t in self.texts if mark in t and t.endswith("0") and not t.endswith("00"))
        if long := next((text for text in longer if text[:-1] in found), None):
            self._request.notes.append(
                f"column {self.name} has {long[:-1]} and {long}, which are one number. If they "
                "are codes, load them as text, from a data frame or a JSON file"
            )
        return self._reading("number", {cell: float(n) for cell, n in found.items()}, mark)

    def _require_one_meaning(self) -> None:
        doubtful = "," if self._grid.usual_decimal else ".,"
        marked = [text for text in self.texts if any(mark in text for mark in doubtful)]
        if marked and all(numerals.is_number(text, ",") for text in marked):
            meanings = " or ".join(str(numerals.read_number(marked[0], mark)) for mark in ".,")
            raise self.ambiguity(marked[0], f"could be {meanings}", "decimal", ".,")

    def _as_truth_values(self) -> Reading:
        if self._numbers or not all(text.lower() in _TRUTH for text in self.texts):
            raise ValueError
        return self._reading("boolean", {text: _TRUTH[text.lower()] for text in self.texts})

    def _as_times(self) -> Reading:
        return self._reading("time", self._each(dates.read_time))

    def _as_dates(self) -> Reading:
        found = self._dates()
        moments = [value for value in found.values() if isinstance(value, datetime)]
        zoned = sum(moment.tzinfo is not None for moment in moments)
        if 0 < zoned < len(found):
            raise ValueError("only some have a time zone")
        if moments and not zoned:
            found = {cell: datetime.fromisoformat(day.isoformat()) for cell, day in found.items()}
        return self._reading("instant" if zoned else "timestamp" if moments else "date", found)

    def _dates(self) -> dict[Cell, date]:
        if date_format := self._request.options.date_format:
            with suppress(ValueError):
                return {
                    cell: dates.read_formatted(str(cell), date_format)
                    for cell in (*self.texts, *self._numbers)
                }
        orders = (dates.DAY_FIRST, dates.MONTH_FIRST)
        ways = []
        for order in orders:
            with suppress(ValueError):
                ways.append(self._each(partial(dates.read_date, order=order)))
        if not ways:
            raise ValueError
        for text in self.texts:
            if ways[0][text] != ways[-1][text]:
                gap = "/" if "/" in text else "-"
                problem = "could have the day or the month first"
                formats = (order.replace("/", gap) for order in orders)
                raise self.ambiguity(text, problem, "date_format", formats)
        return ways[0]

    def _each(self, read: Callable[[str], Any]) -> dict[Cell, Any]:
        if self._numbers:
            raise ValueError
        return {text: read(text) for text in self.texts}

    def _as_text(self) -> Reading:
        found: dict[Cell, Any] = {number: str(number) for number in self._numbers}
        for text in self._strings:
            found[text] = unicodedata.normalize("NFC", text.replace("\u00a0", " "))
        return self._reading("text", found)

    def _note_near_miss(self, decimal: str) -> None:
        """Say why a column that looks like numbers or dates is text."""
        cells: Collection[Cell] = self._numbers[:100] + self.texts[:100]
        if self.texts and all(map(dates.has_short_year, self.texts[:100])):
            self._request.notes.append(
                f"column {self.name} is text. If {self.texts[0]!r} is a date with a year of two "
                'digits, pass its format, as in date_format="%m/%d/%y" or date_format="%d-%b-%y"'
            )
        if self._is_text or 2 * sum(map(_looks_typed, cells)) <= len(cells):
            return
        odd = (t for t in self.texts if not (numerals.is_number(t, decimal) or dates.is_date(t)))
        example = next(odd, None)
        if example is None:
            self._request.notes.append(f"column {self.name} is text: no one type fits its values")
        elif not example.isdigit():  # an identifier such as 007
            cause = f"{self._where(example)} has {example[:60]!r}, which is not a number or a date"
            self._request.notes.append(f"column {self.name} is text, since {cause}")

    def _reading(self, kind: str, found: dict[Cell, Any], decimal: str = ".") -> Reading:
        return Reading(kind, list(map(found.get, self._cells)), decimal)

    def _where(self, cell: Cell) -> str:
        return self._grid.where(self._cells.index(cell))


def _looks_typed(cell: Cell) -> bool:
    return is_typed(cell) or _QUANTITY.fullmatch(str(cell)) is not None

"""Values and probabilities as text for people."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Any

_DIGITS = 6
# What a terminal acts on: control codes, line separators, and overrides of writing direction.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_DOT_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def format_value(value: Any) -> str:
    """A value on one line, spelled as in SQL.

    >>> [format_value(value) for value in (None, True, 1.5, [1, None])]
    ['NULL', 'true', '1.5', '[1, NULL]']
    """
    return printable(value_text(value))


def format_probability(value: Any, rounding: str = ROUND_HALF_EVEN) -> str:
    """Six significant digits, and more where fewer would make a value look certain.

    >>> [format_probability(p) for p in (0.1 + 0.2, 1e-300, 1 - 1e-9, 1.0, Fraction(1, 3))]
    ['0.3', '1e-300', '0.999999999', '1', '1/3']
    """
    if not isinstance(value, float) or not math.isfinite(value):
        return format_value(value)
    written = Decimal(repr(value))
    # An expectation may be large, and keeps all the digits before its point.
    digits = max(_DIGITS, written.adjusted() + 1)
    while (rounded := Context(digits, rounding).plus(written)) == 1 and value < 1:
        digits += 1
    return repr(float(rounded)).removesuffix(".0")


def format_bound(value: Any, *, upper: bool) -> str:
    """A bound, rounded outwards so that it still holds.

    >>> format_bound(2 / 3, upper=False), format_bound(1 / 3, upper=True)
    ('0.666666', '0.333334')
    """
    return format_probability(value, ROUND_CEILING if upper else ROUND_FLOOR)


def value_text(value: Any) -> str:
    """A value in full, with any control characters still in it."""
    match value:
        case str():
            return value
        case None:
            return "NULL"
        case bool():
            return "true" if value else "false"
        case bytes():
            return "".join(chr(b) if 32 <= b < 127 and b != 92 else f"\\x{b:02X}" for b in value)
        case list() | tuple():
            return "[" + ", ".join(map(value_text, value)) + "]"
        case dict():
            pairs = (f"{value_text(key)}: {value_text(item)}" for key, item in value.items())
            return "{" + ", ".join(pairs) + "}"
        case Fraction():
            # Through Decimal, since `str` refuses integers of more than 4,300 digits.
            return f"{Decimal(value.numerator)}/{Decimal(value.denominator)}".removesuffix("/1")
        case Decimal():
            return format(value, "f")
    return str(value)


def printable(text: str, keep: str = "") -> str:
    r"""The text with its control characters spelled out, except those to `keep`.

    >>> print(printable("red\x1b[31m\n"))
    red\x1b[31m\n
    """
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def dot_string(*lines: str) -> str:
    """A quoted label for Graphviz, which shows the lines as they are."""
    return '"' + "\\n".join(printable(line).translate(_DOT_ESCAPES) for line in lines) + '"'


def display_width(text: str) -> int:
    """The number of terminal cells that the text takes.

    >>> display_width("東京 e\u0301")
    6
    """
    return len(text) if text.isascii() else sum(map(_character_width, text))


def shorten(text: str, width: int) -> str:
    """The text, cut with an ellipsis if it takes more cells than `width`.

    >>> shorten("東京都庁", 6)
    '東京…'
    """
    if display_width(text) <= width:
        return text
    used = length = 0
    while (used := used + _character_width(text[length])) < width:
        length += 1
    return text[:length] + "…"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(7123, "row")
    ('1 row', '7,123 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def distinct_names(names: Sequence[str]) -> list[str]:
    """Column names with a number after each repeat. The last, the probability, keeps its name.

    >>> distinct_names(["a", "A", "prob", "prob"])
    ['a', 'A_1', 'prob_1', 'prob']
    """
    taken = {name.lower() for name in names}
    seen = {name.lower() for name in names[-1:]}
    distinct = []
    for name in names[:-1]:
        if name.lower() in seen:
            numbered = (f"{name}_{number}" for number in range(1, len(names) + 1))
            name = next(candidate for candidate in numbered if candidate.lower() not in taken)
        taken.add(name.lower())
        seen.add(name.lower())
        distinct.append(name)
    return [*distinct, *names[-1:]]


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1

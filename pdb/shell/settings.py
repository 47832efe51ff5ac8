"""What the flags and `.set` can change, and the values that each accepts."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from ..common.options import Method, Numbers
from ..errors import QueryError

FORMATS = ("table", "csv", "json")


class Setting(NamedTuple):
    meaning: str
    expected: str
    convert: Callable[[str], Any]
    allows: Callable[[Any], bool]
    words: tuple[str, ...] = ()  # for completion; "none" among them stands for None

    def parse(self, text: str) -> Any:
        """
        >>> SETTINGS["epsilon"].parse("0.01"), SETTINGS["timeout"].parse("None")
        (0.01, None)
        """
        optional = "none" in self.words
        if optional and text.lower() == "none":
            return None
        try:
            if self.allows(value := self.convert(text)):
                return value
        except ValueError:
            pass
        raise QueryError(f"expected {self.expected}{', or none' if optional else ''}, not {text!r}")


def choice(meaning: str, words: tuple[str, ...]) -> Setting:
    expected = f"{', '.join(words[:-1])} or {words[-1]}"
    return Setting(meaning, expected, str.lower, words.__contains__, words)


def _share(meaning: str, *words: str) -> Setting:
    return Setting(meaning, "a number between 0 and 1", float, lambda value: 0 < value < 1, words)


def _count(meaning: str, least: int) -> Setting:
    expected = f"a whole number from {least} up"
    return Setting(meaning, expected, int, lambda value: value >= least, ("none",))


def _seconds(meaning: str) -> Setting:
    expected = "a positive number of seconds"
    return Setting(meaning, expected, float, lambda value: 0 < value < math.inf, ("none",))


SETTINGS = {
    "method": choice("how queries are answered", get_args(Method)),
    "numbers": choice("floats, exact fractions, or SymPy expressions", get_args(Numbers)),
    "epsilon": _share("relative error to accept; none is exact", "none"),
    "margin": _share("absolute error to accept; none is exact", "none"),
    "delta": _share("chance that an estimate misses epsilon or margin"),
    "top": _count("keep only this many most probable answers", 1),
    "timeout": _seconds("seconds for counting, compiling and sampling"),
    "deadline": _seconds("seconds for a whole query"),
    "seed": _count("makes sampling repeatable", 0),
    "rows": _count("most rows in a table on a terminal", 1),
}

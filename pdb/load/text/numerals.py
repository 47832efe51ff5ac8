"""Numbers as people write them."""

import re
from functools import cache

_GROUP_SPACES = "\u00a0\u202f\u2009'’"
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．，－％−", "0123456789.,-%-")
_INTEGER = re.compile(r"-?[1-9][0-9]{0,17}|0")
_DECIMAL = re.compile(r"-?(?:[1-9][0-9]*|0)\.[0-9]+")
_NEGATED = re.compile(r"\(([0-9].*)\)|([0-9].*)-")
# Such text would lose something as a number: 007, +4420, 12E4.
IDENTIFIER = re.compile(r"[-+]?0[0-9].*|\+[0-9]{6,}|[0-9]+E[0-9]+|-0")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def read_number(text: str, decimal: str) -> int | float:
    """The value of a numeral whose decimal mark is `decimal`. Raises ValueError for other text.

    >>> [read_number(text, ",") for text in ("1.234,5", "85 %", "(12)")]
    [1234.5, 0.85, -12]
    """
    if _INTEGER.fullmatch(text):
        return int(text)
    if decimal == "." and _DECIMAL.fullmatch(text):
        return float(text)
    if not text.isascii():
        text = text.translate(_PLAIN_DIGITS)
    if negated := _NEGATED.fullmatch(text):
        text = "-" + (negated[1] or negated[2])
    parts = _numeral(decimal).fullmatch(text)
    if parts is None and _INFINITY.fullmatch(text):
        return float(text)
    if parts is None or IDENTIFIER.fullmatch(text):
        raise ValueError(text)
    sign, whole, fraction, exponent, percent = parts.group(1, 2, 4, 5, 6)
    whole = re.sub(r"\D", "", whole) if parts["gap"] else whole
    if fraction is not None or exponent or percent:
        return float(f"{sign}{whole}.{fraction or 0}e{int(exponent or 0) - 2 * bool(percent)}")
    if int(whole) >= 1 << 63:
        raise ValueError(text)
    return int(sign + whole)


def is_number(text: str, marks: str = ".,") -> bool:
    """Whether it is a numeral with one of these as its decimal mark."""
    for decimal in marks:
        try:
            read_number(text, decimal)
        except ValueError:
            continue
        return True
    return False


@cache
def _numeral(decimal: str) -> re.Pattern[str]:
    gaps = _GROUP_SPACES + ",."[decimal == ","]
    # An ordinary space also parts the digits of telephone numbers, which have no decimals.
    gap = rf"(?P<gap>[{gaps}]| (?=.*[{decimal}]))"
    whole = rf"[1-9]\d{{0,2}}{gap}\d{{3}}(?:(?P=gap)\d{{3}})*|\d+|(?=[{decimal}]\d)"
    rest = rf"(?:[{decimal}](\d*))?(?:[eE]([-+]?\d{{1,3}}))?([ {_GROUP_SPACES}]?%)?"
    return re.compile(rf"([-+]?)({whole}){rest}", re.ASCII)

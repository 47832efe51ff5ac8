"""Dates as people write them."""

import re
from datetime import date, datetime, time

# How to read 01/02/2024. Every other spelling tells by itself.
DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_DAY, _YEAR, _NAME = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4})", r"(?P<m>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<clock>:\d\d(?::\d\d(?:[.,]\d{1,6}0*)?)?)"
    r"(?: ?(?P<half>[ap]m))?(?: ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?))?)?"
)
_SPELLINGS = [
    re.compile(pattern + _CLOCK, re.ASCII | re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?P<gap>[-/.])(?P<m>\d\d?)(?P=gap){_DAY}",
        rf"{_DAY}\.(?P<m>\d\d?)\.{_YEAR}",
        rf"(?P<either>\d\d?)(?P<gap>[-/])(?P<other>\d\d?)(?P=gap){_YEAR}",
        rf"{_DAY}\.?[ /-]{_NAME},?[ /-]{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
_SHORT_YEAR = re.compile(
    rf"(\d\d?/\d\d?/|\d\d\.\d\d\.|\d\d-\d\d-|\d\d?[ -]{_NAME}[ -])\d\d{_CLOCK}", re.IGNORECASE
)


def read_date(text: str, order: str) -> date:
    """A date, or a datetime if it has a time. Raises ValueError for other text.

    >>> read_date("3 Feb 2024", DAY_FIRST) == read_date("2/3/2024", MONTH_FIRST)
    True
    """
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        raise ValueError(text)
    parts = match.groupdict()
    if "either" in parts:
        pair = parts["either"], parts["other"]
        parts["d"], parts["m"] = pair if order == DAY_FIRST else pair[::-1]
    month = _MONTH_NUMBERS.get(parts["m"].lower()) or int(parts["m"])
    day = date(int(parts["y"]), month, int(parts["d"]))
    if parts["hour"] is None:
        return day
    hour = int(parts["hour"])
    if parts["half"]:
        is_late = parts["half"].lower() == "pm"
        if hour > (23 if is_late else 12):
            raise ValueError(text)
        hour = hour % 12 + 12 * is_late
    zone = (parts["zone"] or "").upper().replace("UTC", "Z")
    return datetime.combine(day, time.fromisoformat(f"{hour:02}{parts['clock']}{zone}"))


def read_formatted(text: str, date_format: str) -> date:
    """A date in the caller's format, which may leave out the time that follows it."""
    try:
        moment = datetime.strptime(text, date_format)
    except re.error as error:
        raise ValueError(text) from error
    except ValueError:
        parts = re.fullmatch(r"(.+?)((?:T|,? +)\d\d?:.*)", text)
        if parts is None:
            raise
        return read_date(f"{datetime.strptime(parts[1], date_format).date()}{parts[2]}", DAY_FIRST)
    return moment if re.search("%[HIXc]", date_format) else moment.date()


def read_time(text: str) -> time:
    if not re.fullmatch(r"\d\d:\d\d:\d\d(\.\d{1,6})?", text):
        raise ValueError(text)
    return time.fromisoformat(text)


def is_date(text: str) -> bool:
    """Whether it has the shape of one."""
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS)


def has_short_year(text: str) -> bool:
    """Whether it has the shape of a date, but leaves the century and perhaps more in doubt."""
    return _SHORT_YEAR.fullmatch(text) is not None

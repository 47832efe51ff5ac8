"""The arguments of dot commands.

Options may also be written as in Python, since that is how error messages spell them:
`columns=a,b` and `columns=["a", "b"]` are the same.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import QueryError, did_you_mean

Converter = Callable[[str], Any]

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
_LIST = rf"""\[(?:{_QUOTED}|[^]'"])*\]|\((?:{_QUOTED}|[^)'"])*\)"""
_WORD = re.compile(rf"\s*({_QUOTED}|\S+)")
_OPTION = re.compile(rf"\s*(\w+)=({_LIST}|(?:{_QUOTED}|\S)*)(?:(?<=[])'\"]),)?")
_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]+?)\s*(?:,|$)")


def take_word(text: str) -> tuple[str, str]:
    """The first word without its quotes, or "", and the rest.

    >>> take_word("'my file.csv' prob=none")
    ('my file.csv', 'prob=none')
    """
    found = _WORD.match(text)
    return (unquote(found[1]), text[found.end() :].strip()) if found else ("", "")


def take_options(text: str, converters: Mapping[str, Converter]) -> tuple[dict[str, Any], str]:
    """The leading `name=value` options, and the rest.

    >>> take_options('key=["a", "b c"] prob=None R(x)', {"key": names, "prob": optional_text})
    ({'key': ['a', 'b c'], 'prob': None}, 'R(x)')
    """
    options = {}
    while found := _OPTION.match(text):
        name, value = found[1].lower(), found[2].removesuffix(",") or found[2]
        if name not in converters:
            known = did_you_mean(name, converters) or f" There are: {', '.join(converters)}."
            raise QueryError(f"There is no option {name}.{known}")
        options[name] = convert(name, converters[name], value)
        text = text[found.end() :]
    return options, text.strip()


def convert(name: str, converter: Converter, text: str) -> Any:
    try:
        return converter(text)
    except QueryError as error:
        raise QueryError(f"{name}: {error}.") from None


def unquote(text: str) -> str:
    if re.fullmatch(_QUOTED, text):
        return text[1:-1].replace(text[0] * 2, text[0])
    return text


def optional_text(text: str) -> str | None:
    return None if text.lower() == "none" else unquote(text)


def delimiter(text: str) -> str:
    return "\t" if unquote(text).lower() in ("tab", "\\t") else unquote(text)


def switch(text: str) -> bool:
    if text.lower() not in ("on", "off", "true", "false"):
        raise QueryError(f"expected on or off, not {text!r}")
    return text.lower() in ("on", "true")


def names(text: str) -> list[str] | None:
    return None if text.lower() == "none" else [unquote(item) for item in _items(text)]


def values(text: str) -> tuple[Any, ...]:
    """
    >>> values("(Ada, 7, '7', 007, 1.5, null, true)")
    ('Ada', 7, '7', '007', 1.5, None, True)
    """
    return tuple(map(_value, _items(text)))


def _items(text: str) -> list[str]:
    return _ITEM.findall(text[1:-1] if re.fullmatch(_LIST, text) else text)


def _value(text: str) -> Any:
    if re.fullmatch(r"-?(0|[1-9]\d{0,38})", text):
        return int(text)
    if re.fullmatch(r"-?\d+\.\d+([eE][-+]?\d+)?", text):
        return float(text)
    return {"null": None, "true": True, "false": False}.get(text.lower(), unquote(text))

"""Names, as DuckDB compares and quotes them."""

import string

_TO_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def fold(name: str) -> str:
    """What a name is compared by. DuckDB ignores the case of ASCII letters only.

    >>> fold("ÉTÉ")
    'ÉtÉ'
    """
    return name.translate(_TO_LOWER)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

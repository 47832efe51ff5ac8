"""What a caller has said about the rows to load, and what reading them has turned up."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from ..errors import DataError, QueryError, callers_level
from ..parse.names import fold
from ..storage.declarations import PROBABILITY_NAMES, Names

_READING = ("encoding", "delimiter", "quote", "decimal", "date_format", "sheet")

T = TypeVar("T")
Fix = Mapping[str, Any]  # options that would settle a doubt


@dataclass(frozen=True)
class LoadOptions:
    columns: Sequence[str] | None = None
    prob: str | None = "auto"
    key: Names | None = None
    exclusive: Names | None = None
    replace: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    quote: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        columns = self.columns
        if columns is not None and not (_is_list_of_text(columns) and columns):
            raise QueryError(f"columns must be a list of names, not {columns!r}.")
        for option in ("prob", *_READING):
            value = getattr(self, option)
            if not (isinstance(value, str | None) or (option == "sheet" and type(value) is int)):
                raise QueryError(f"{option} must be text, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise QueryError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise QueryError(f"delimiter must be one character, not {self.delimiter!r}.")
        if self.quote not in (None, "", '"'):
            raise QueryError(f"quote must be empty or a double quote, not {self.quote!r}.")
        try:
            b"\xff".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise QueryError(f"There is no encoding called {self.encoding!r}.") from None

    @property
    def stated(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        pairs = ((option, getattr(self, option.name)) for option in fields(self))
        return {option.name: value for option, value in pairs if value != option.default}


def python_call(name: str, source: str, options: Fix) -> str:
    """
    >>> print(python_call("E", '"edges.txt"', {"columns": ["a", "p"], "prob": None}))
    db.load("E", "edges.txt", columns=["a", "p"], prob=None)
    """
    named = (f"{option}={python_literal(value)}" for option, value in options.items())
    return f"db.load({', '.join([python_literal(name), source, *named])})"


def python_literal(value: Any) -> str:
    is_text = isinstance(value, str | list | tuple) and value != '"'
    return json.dumps(value, ensure_ascii=False) if is_text else repr(value)


@dataclass
class Request:
    label: str  # for messages: the file's path, or else the table's name
    options: LoadOptions
    name: str = ""  # of the table
    call: Callable[[Fix], str] = str  # the caller's own call, with these options
    notes: list[str] = field(default_factory=list)  # what was assumed or left out in reading
    temporaries: ExitStack = field(default_factory=ExitStack)  # what the SELECT needs to stay valid
    # DuckDB's threads guess where rows start, and fail if a line within quotes looks like one.
    has_lines_in_quotes: bool = False
    is_serial: bool = False
    has_sympy: bool = False  # whether probabilities came as SymPy's objects, and not as text

    def allow_only(self, *options: str) -> None:
        """Refuse an option that would have no effect on this kind of source."""
        for option in _READING:
            if option not in options and getattr(self.options, option) is not None:
                raise QueryError(f"{self.label}: {option} does not apply to this kind of source.")

    def names(self, found: Sequence[str]) -> list[str]:
        """The names for the columns that a source has: the caller's, or else its own."""
        names = list(self.options.columns or found)
        if len(names) != len(found):
            raise self.error(f"there are {len(found)} columns, but columns names {len(names)}")
        names = [name or f"column{place}" for place, name in enumerate(names)]
        seen = set()
        for name in names:
            if fold(name) in seen:
                raise self.error(f"two columns are called {name}. Rename one, or pass columns")
            seen.add(fold(name))
        return names

    def keys(self, records: Sequence[Mapping[Any, Any]]) -> list[Any]:
        """The keys of records that become columns: those that the caller picks, or else all."""
        keys = list(dict.fromkeys(key for record in records for key in record))
        picked = self.options.columns
        if picked is None and not keys:
            raise self.error("there are no records. Pass columns=[...] to make an empty table")
        if keys and not set(picked or ()) <= set(keys):
            raise self.error(f"columns must pick from the keys {', '.join(map(str, keys))}")
        return list(picked or keys)

    def probability_place(self, names: Sequence[str]) -> int | None:
        places = [place for place, name in enumerate(names) if self.is_probability_name(name)]
        return places[0] if self.options.prob is not None and len(places) == 1 else None

    def is_probability_name(self, cell: object) -> bool:
        prob = self.options.prob
        wanted = PROBABILITY_NAMES if prob in ("auto", None) else (fold(prob or ""),)
        return isinstance(cell, str) and fold(cell) in wanted

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the source, if DuckDB cannot take it."""
        try:
            yield
        except (DataError, QueryError) as error:
            raise self.error(str(error).rstrip(".")) from None

    def keep(self, temporary: AbstractContextManager[T]) -> T:
        with self.blamed():
            return self.temporaries.enter_context(temporary)

    def warn(self) -> None:
        for note in dict.fromkeys(self.notes):
            warnings.warn(f"{self.label}: {note}.", stacklevel=callers_level())

    def error(self, problem: str, where: str | None = None, *fixes: Fix) -> DataError:
        place = f"{self.label}, {where}" if where else self.label
        return DataError(f"{place}: {problem}.{self.calls(*fixes)}")

    def calls(self, *fixes: Fix) -> str:
        """The end of a message, with the call that would work for each way to settle a doubt."""
        lines = "".join(f"\n  {self.call({**self.options.stated, **fix})}" for fix in fixes)
        return lines and f" Try{' one of these' * (len(fixes) > 1)}:{lines}"


def _is_list_of_text(names: object) -> bool:
    return isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)

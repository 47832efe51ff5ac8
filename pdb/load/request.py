"""What a caller has said about the rows to load, and what reading them has turned up."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..errors import DataError, QueryError
from ..parse.names import fold

PROBABILITY_NAMES = ("p", "prob", "probability", "confidence", "match_probability")
_OPTIONS = ("encoding", "delimiter", "decimal", "date_format", "sheet")

T = TypeVar("T")


@dataclass
class Request:
    label: str  # for messages: the file's path, or else the table's name
    columns: Sequence[str] | None = None
    prob: str | None = "auto"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed or left out in reading
    temporaries: ExitStack = field(default_factory=ExitStack)  # what the SELECT needs to stay valid
    # DuckDB's threads guess where rows start, and fail if a line within quotes looks like one.
    has_lines_in_quotes: bool = False
    is_serial: bool = False

    def __post_init__(self) -> None:
        columns = self.columns
        if columns is not None and not (_is_list_of_text(columns) and columns):
            raise QueryError(f"columns must be a list of names, not {columns!r}.")
        for option in ("prob", *_OPTIONS):
            value = getattr(self, option)
            if not (isinstance(value, str | None) or (option == "sheet" and type(value) is int)):
                raise QueryError(f"{option} must be text, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise QueryError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise QueryError(f"delimiter must be one character, not {self.delimiter!r}.")
        try:
            b"\xff".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise QueryError(f"There is no encoding called {self.encoding!r}.") from None

    def allow_only(self, *options: str) -> None:
        """Refuse an option that would have no effect on this kind of source."""
        for option in _OPTIONS:
            if option not in options and getattr(self, option) is not None:
                raise QueryError(f"{self.label}: {option} does not apply to this kind of source.")

    def names(self, found: Sequence[str]) -> list[str]:
        """The names for the columns that a source has: the caller's, or else its own."""
        names = list(found if self.columns is None else self.columns)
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
        if self.columns is None and not keys:
            raise self.error("there are no records. Pass columns=[...] to make an empty table")
        if keys and not set(self.columns or ()) <= set(keys):
            raise self.error(f"columns must pick from the keys {', '.join(map(str, keys))}")
        return list(self.columns or keys)

    def probability(self, names: Sequence[str]) -> str | None:
        """The name of the probability column."""
        if self.prob != "auto":
            return self.prob
        candidates = [name for name in names if fold(name) in PROBABILITY_NAMES]
        if len(candidates) == 1:
            return candidates[0]
        problem = f"any of {', '.join(candidates)} could be" if candidates else "no column is named"
        raise self.error(
            f"{problem}{'' if candidates else ' like'} the probability. The columns are "
            f'{", ".join(names)}. Pass prob="<column>", or prob=None for a certain table'
        )

    def probability_place(self, names: Sequence[str]) -> int | None:
        places = [place for place, name in enumerate(names) if self.is_probability_name(name)]
        return places[0] if self.prob is not None and len(places) == 1 else None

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

    def is_probability_name(self, cell: object) -> bool:
        wanted = PROBABILITY_NAMES if self.prob in ("auto", None) else (fold(self.prob or ""),)
        return isinstance(cell, str) and fold(cell) in wanted

    def warn(self) -> None:
        for note in dict.fromkeys(self.notes):
            warnings.warn(f"{self.label}: {note}.", stacklevel=5)

    def error(self, problem: str, where: str | None = None) -> DataError:
        return DataError(f"{self.label}{', ' + where if where else ''}: {problem}.")


def _is_list_of_text(names: object) -> bool:
    return isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)

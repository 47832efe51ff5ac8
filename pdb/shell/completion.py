"""What Tab offers."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document

from .. import Database
from ..errors import Error
from .commands import COMMANDS, DECLARE_OPTIONS, INFLUENCE_OPTIONS, LOAD_OPTIONS
from .lexer import tokens_of
from .settings import FORMATS, SETTINGS

KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """all alter analyze and as asc begin between by case cast commit conf create cross delete
        desc describe distinct drop else end except exists expected explain false forall from given
        group having in inner insert intersect into is join left like limit natural not null on or
        order replace rollback select set table then true union update using values view when where
        with xor""",
    )
)
_PARTIAL_NAME = re.compile(r'(?:(?<![^\s.,(])"[^"]*|\w*)$')
# For each command that takes a file, how many words stand before it.
_FILE_PLACE = {".load": 2, ".read": 1, ".explain": 1, ".once": 1, ".output": 1}
_OPTIONS = {".load": LOAD_OPTIONS, ".declare": DECLARE_OPTIONS, ".influence": INFLUENCE_OPTIONS}


class ShellCompleter(Completer):
    def __init__(self, database: Database) -> None:
        self._database = database

    def get_completions(self, document: Document, _: CompleteEvent) -> Iterator[Completion]:
        text = document.text_before_cursor
        last = list(tokens_of(text))[-1:]
        if text.strip() == ".":
            yield from _matching(".", COMMANDS)
        elif last and last[0].kind == "command" and "\n" not in text[last[0].start :]:
            yield from self._in_command(text[last[0].start :])
        else:
            yield from self._in_query(text, document.text)

    def _in_command(self, line: str) -> Iterator[Completion]:
        *before, word = re.split(r"\s+", line)
        match before:
            case []:
                yield from _matching(word, COMMANDS)
            case [command, *_] if _FILE_PLACE.get(command) == len(before):
                files = PathCompleter(expanduser=True)
                yield from files.get_completions(Document(word), CompleteEvent())
            case [".help"]:
                yield from _matching(word, (name[1:] for name in COMMANDS))
            case [".mode"]:
                yield from _matching(word, FORMATS)
            case [".timer"]:
                yield from _matching(word, ("on", "off"))
            case [".set"]:
                yield from _matching(word, SETTINGS)
            case [".set", name] if name in SETTINGS:
                yield from _matching(word, SETTINGS[name].words)
            case [".schema" | ".declare" | ".load"]:
                yield from _names(word, self._columns_by_table(), "table")
            case [command, *_]:
                yield from _matching(word, (f"{name}=" for name in _OPTIONS.get(command, ())))
                if command != ".load":
                    yield from self._in_query(line, line)

    def _in_query(self, before: str, whole: str) -> Iterator[Completion]:
        partial = _PARTIAL_NAME.search(before)
        word = partial[0] if partial else ""
        tables = self._columns_by_table()
        mentioned = [name for name in tables if re.search(_as_word(name), whole)]
        columns = dict.fromkeys(column for name in mentioned or tables for column in tables[name])
        yield from _names(word, tables, "table")
        yield from _names(word, columns, "column")
        if word:
            spell = str.lower if word.islower() else str.upper
            yield from _matching(word, map(spell, sorted(KEYWORDS)))

    def _columns_by_table(self) -> dict[str, list[str]]:
        with suppress(Error):
            return {table.name: list(table.columns) for table in self._database.tables()}
        return {}


def _as_word(name: str) -> str:
    return rf"(?i)(?<!\w){re.escape(name)}(?!\w)"


def _matching(word: str, candidates: Iterable[str]) -> Iterator[Completion]:
    for candidate in candidates:
        if candidate.lower().startswith(word.lower()):
            yield Completion(candidate, -len(word))


def _names(word: str, names: Iterable[str], kind: str) -> Iterator[Completion]:
    for name in names:
        if name.lower().startswith(word.lower().removeprefix('"')) and name.isprintable():
            plain = name.isidentifier() and name.lower() not in KEYWORDS
            quoted = '"' + name.replace('"', '""') + '"'
            yield Completion(name if plain else quoted, -len(word), display_meta=kind)

"""The prompt: editing, history, highlighting and completion."""

import os
import sys
from collections.abc import Callable

from prompt_toolkit import PromptSession
from prompt_toolkit.document import Document
from prompt_toolkit.filters import is_searching
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.formatted_text.utils import split_lines
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import create_output
from prompt_toolkit.styles import Style

from . import terminal
from .completion import KEYWORDS, ShellCompleter
from .lexer import split, tokens_of
from .session import Session

_HISTORY = "~/.probdb_history"
# The terminal's own palette, which suits its background.
_STYLE = Style.from_dict(
    {
        "prompt": "bold",
        "keyword": "ansigreen bold",
        "given": "ansigreen bold",
        "command": "ansicyan",
        "string": "ansiyellow",
        "unclosed": "ansired",
        "number": "ansimagenta",
        "comment": "ansibrightblack",
    }
)


def interact(session: Session) -> None:
    """Read and run statements until `.quit` or Ctrl-D."""
    session.interactive = True
    terminal.note(f"{terminal.banner()}. End a statement with ; and type .help for more.")
    prompt: PromptSession[str] = PromptSession(
        [("class:prompt", "probdb> ")],
        prompt_continuation="   ...> ",
        multiline=True,
        key_bindings=_key_bindings(),
        history=_history(),
        lexer=_Highlighter(),
        style=_STYLE,
        completer=ShellCompleter(session.database),
        complete_while_typing=False,
        # Standard output may be a file, which should get results and nothing else.
        output=None if sys.stdout.isatty() else create_output(sys.stderr),
    )
    while True:
        try:
            _run(session, prompt.prompt())
        except KeyboardInterrupt:
            continue
        except EOFError:
            return


def _run(session: Session, text: str) -> None:
    try:
        session.run(split(text))
    except KeyboardInterrupt:
        terminal.note("\nCancelled.")


def _key_bindings() -> KeyBindings:
    bindings = KeyBindings()

    @bindings.add("enter", filter=~is_searching)
    def run_or_continue(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.apply_completion(buffer.complete_state.current_completion)
        elif all(statement.finished for statement in split(buffer.text)):
            buffer.validate_and_handle()
        else:
            buffer.newline(copy_margin=False)

    return bindings


def _history() -> History:
    path = os.path.expanduser(_HISTORY)
    try:
        # Statements can hold private data, so only the owner may read the file.
        os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
    except OSError:
        return InMemoryHistory()
    return FileHistory(path)


class _Highlighter(Lexer):
    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        text, position = document.text, 0
        fragments: StyleAndTextTuples = []
        for token in tokens_of(text):
            kind = "keyword" if token.text.lower() in KEYWORDS else token.kind
            fragments += [("", text[position : token.start]), (f"class:{kind}", token.text)]
            position = token.end
        return list(split_lines([*fragments, ("", text[position:])])).__getitem__

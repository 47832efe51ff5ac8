"""Messages spell their advice in Python. This says it again as the shell would take it."""

import ast
import re
import shlex
from typing import Any

from .settings import SETTINGS

_CALL = re.compile(r"^  (db\.load\(.*\))$", re.MULTILINE)
_OPTION = re.compile(r'(?<!with )\b([a-z_]+)=(?:"(\w+)")?')


def in_shell_syntax(message: str, as_flag: bool) -> str:
    """
    >>> print(in_shell_syntax('  db.load("E", "my edges.txt", columns=["a", "p"])', False))
      .load E 'my edges.txt' columns=a,p
    >>> print(in_shell_syntax('  db.load("E", "e.tsv", quote="", prob=None)', True))
      -c ".load E e.tsv quote='' prob=none"
    """

    def command(found: re.Match[str]) -> str:
        call = ast.parse(found[1], mode="eval").body
        assert isinstance(call, ast.Call)
        words = [_word(ast.literal_eval(argument)) for argument in call.args]
        words += [f"{each.arg}={_word(ast.literal_eval(each.value))}" for each in call.keywords]
        line = " ".join([".load", *words])
        if as_flag:
            line = "-c " + (shlex.quote(line) if re.search(r'["$`\\!]', line) else f'"{line}"')
        return f"  {line}"

    return _CALL.sub(command, message)


def setting_hint(message: str) -> str | None:
    """How to give a setting that a message spells as an argument."""
    for name, word in _OPTION.findall(message):
        if name in SETTINGS:
            # Where a message lists several values, the choice is the user's.
            value = word if message.count(f"{name}=") == 1 else ""
            return f"In the shell: .set {name} {value or 'VALUE'}"
    return None


def _word(value: Any) -> str:
    if isinstance(value, list):
        items = list(map(_word, value))
        return ",".join(items) if items and "'" not in "".join(items) else f"[{','.join(items)}]"
    if not isinstance(value, str):
        return str(value).lower()
    is_plain = re.fullmatch(r"[\w./%~*-]+", value) and value.lower() != "none"
    return value if is_plain else "'" + value.replace("\t", "tab").replace("'", "''") + "'"

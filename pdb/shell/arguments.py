"""The command line."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import Error
from .settings import FORMATS, SETTINGS

_USAGE = """\
probdb [DATABASE] [-l NAME=FILE]... [-c QUERY]... [-f SCRIPT] [--format table|csv|json]
              [--method M] [--numbers N] [--epsilon E] [--margin D] [--timeout S] [--deadline S]
              [--read-only] [--raw] [--spark URL]"""
_DESCRIPTION = """\
Query rows that are only probably true, and get each answer's probability.
With no -c or -f, probdb is a shell on a terminal and reads a script from a pipe."""
_EXAMPLES = """\
examples:
  probdb --demo
  probdb -c "SELECT a FROM uncertain('knows.csv') WHERE b = 'Ada'"
  probdb -l knows=knows.csv -c "Q(x, z) :- knows(x, y), knows(y, z)." --format csv > answers.csv
  probdb -l knows=knows.csv -c "COPY (SELECT a, conf() FROM knows GROUP BY a) TO 'a.parquet'"
  probdb -c .help"""


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Exits with status 2 on wrong usage. `steps` holds the texts of -c and the Paths of -f."""
    parser = argparse.ArgumentParser(
        prog="probdb",
        usage=_USAGE,
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(loads=[], steps=[])
    add = parser.add_argument
    add("database", metavar="DATABASE", nargs="?", help="a DuckDB file (default: in memory)")
    for flag, name, convert, placeholder, meaning in (
        ("-l", "loads", _named_file, "NAME=FILE", "load a file as a table, before anything else"),
        ("-c", "steps", str, "QUERY", "run statements or a dot command"),
        ("-f", "steps", Path, "SCRIPT", "run the statements in a file"),
    ):
        add(flag, dest=name, action="append", type=convert, metavar=placeholder, help=meaning)
    add("--format", choices=FORMATS, default="table", help="how results are written")
    for name, placeholder, meaning in (
        ("method", "M", SETTINGS["method"].expected),
        ("numbers", "N", SETTINGS["numbers"].expected),
        ("epsilon", "E", "relative error to accept, such as 0.01 (default: exact)"),
        ("margin", "D", "absolute error to accept, such as 0.005 (default: exact)"),
        ("timeout", "S", "seconds for counting, compiling and sampling, or none (default: 60)"),
        ("deadline", "S", "seconds for each whole query (default: none)"),
    ):
        kind = _flag_type(name)
        add(f"--{name}", type=kind, default=argparse.SUPPRESS, metavar=placeholder, help=meaning)
    add("--read-only", action="store_true", help="open DATABASE without writing to it")
    add("--raw", action="store_true", help="in CSV, put no apostrophe before formula-like text")
    add("--spark", metavar="URL", help="work on Spark: a master, or sc://... for Spark Connect")
    add("--demo", action="store_true", help="run a short tour on bundled data")
    add("--version", action="store_true", help="show the version")
    arguments = parser.parse_args(argv)
    if arguments.demo and arguments.database is not None:
        parser.error("--demo works in memory, and takes no DATABASE")
    if arguments.spark is not None and (arguments.demo or arguments.database is not None):
        parser.error("--spark takes no DATABASE and no --demo")
    if arguments.read_only and arguments.database is None and arguments.spark is None:
        parser.error("--read-only needs a DATABASE")
    return arguments


def _named_file(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise argparse.ArgumentTypeError(f"expected NAME=FILE, not {text!r}")
    return name, path


def _flag_type(name: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return SETTINGS[name].parse(text)
        except Error as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert

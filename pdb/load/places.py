"""Finds the files that a source stands for, and makes one table of them.

A source is a path, a folder, a pattern, a list of those, or an open file.
"""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import DataError, QueryError, did_you_mean
from ..parse.literals import UNTYPED
from ..parse.names import fold
from ..parse.values import family
from ..sql.quoting import quote_each
from ..storage.duck import DuckDBEngine
from .files import select_file
from .frames import select_typed
from .request import Request
from .text.textfile import TextFile, sql_path

# Their folders also hold rows that have been deleted.
_TABLE_FORMATS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.avro": "Iceberg"}


def select_files(engine: DuckDBEngine, source: Any, request: Request) -> str:
    if hasattr(source, "read"):
        return select_file(engine, _copy_of(source, request), request)
    named = list(map(os.fsdecode, source if isinstance(source, list | tuple) else [source]))
    paths = [path for name in named for path in _paths(name)]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise request.error("a file is named twice, which would make each of its rows two events")
    if len(named) == 1 and paths == [_absolute(named[0])]:
        return select_file(engine, TextFile(paths[0], request), request)
    parts = [
        replace(request, label=os.path.relpath(path), notes=[], is_serial=True) for path in paths
    ]
    files = [TextFile(path, part) for path, part in zip(paths, parts, strict=True)]
    if all(file.is_parquet for file in files):
        return _select_parts(engine, paths, named, request)
    if keys := _partition_keys_below(paths[0], named):
        raise request.error(f"its partitions by {keys[0]} can be read only from Parquet files")
    selects = [select_file(engine, file, part) for file, part in zip(files, parts, strict=True)]
    request.notes += [f"in {part.label}, {note}" for part in parts for note in part.notes]
    _require_alike([engine.bind(select) for select in selects], paths, request)
    return " UNION ALL BY NAME ".join(f"({select})" for select in selects)


def _absolute(name: str) -> str:
    if re.match(r"\w\w+://", name):
        raise DataError(f"{name}: only local files can be loaded. Download it first.")
    if "\0" in name:
        raise QueryError(f"{name!r} is not a path: it holds a NUL character.")
    return os.path.abspath(name if os.path.lexists(name) else os.path.expanduser(name))


def _paths(name: str) -> list[str]:
    """A name is a pattern only if no file has it."""
    path = _absolute(name)
    if os.path.isdir(path):
        found, lack = list(_parts(name, Path(path))), "the folder holds no file"
    elif os.path.exists(path):
        return [path]
    else:
        matches = glob.glob(os.path.expanduser(name), recursive=True)
        found = [os.path.abspath(match) for match in matches if _is_data(Path(match))]
        lack = "no file matches it" if glob.escape(name) != name else "there is no such file"
    if found:
        return sorted(found)
    folder, last = os.path.split(path)
    neighbours = []
    with suppress(OSError):
        neighbours = [other for other in os.listdir(folder) if other != last]
    raise DataError(f"{name}: {lack}.{did_you_mean(last, neighbours)}")


def _parts(name: str, folder: Path) -> Iterator[str]:
    """The files of a folder, and of its partitions such as `year=2024`."""
    for sign, kind in _TABLE_FORMATS.items():
        if any(folder.glob(sign)):
            raise DataError(f"{name}: it is a {kind} table. Read it into a data frame first.")
    for path in folder.iterdir():
        if _is_data(path):
            yield str(path)
        elif path.is_dir() and "=" in path.name:
            yield from _parts(name, path)
        elif path.is_dir() and not path.name.startswith(("_", ".")):
            raise DataError(f"{name}: it holds the folder {path.name}. Pass a pattern instead.")


def _is_data(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(("_", "."))


def _copy_of(stream: Any, request: Request) -> TextFile:
    try:
        content = stream.read()
    except (OSError, ValueError) as error:
        raise request.error(f"the open file cannot be read: {error}") from None
    if is_text := isinstance(content, str):
        request.allow_only("delimiter", "quote", "decimal", "date_format")
    suffixes = "".join(Path(str(getattr(stream, "name", ""))).suffixes[-2:])
    path = Path(request.keep(TemporaryDirectory()), f"copy{suffixes}")
    path.write_bytes(content.encode(errors="surrogatepass") if is_text else content)
    return TextFile(str(path), request)


def _select_parts(
    engine: DuckDBEngine, paths: Sequence[str], named: Sequence[str], request: Request
) -> str:
    """Parquet files in one scan. Folders like `year=2024` below those named give a column."""
    request.allow_only()
    with request.blamed():
        own = [engine.bind(f"FROM {_parquet([path], False)}") for path in paths]
    _require_alike(own, paths, request)
    keys = _partition_keys_below(paths[0], named)
    names = quote_each(dict.fromkeys([*(name for name, _ in own[0]), *keys]))
    source = f"(SELECT {names} FROM {_parquet(paths, bool(keys))})"
    with request.blamed():
        engine.bind(f"FROM {source}")
    return select_typed(engine, source, request)


def _parquet(paths: Sequence[str], partitioned: bool) -> str:
    listed = ", ".join(map(sql_path, paths))
    return f"read_parquet([{listed}], union_by_name = true, hive_partitioning = {partitioned})"


def _partition_keys_below(path: str, named: Sequence[str]) -> list[str]:
    shared = set.intersection(*(set(Path(_absolute(name)).parts) for name in named))
    folders = (part for part in Path(path).parent.parts if part not in shared)
    return [folder.partition("=")[0] for folder in folders if "=" in folder]


def _require_alike(
    tables: Sequence[list[tuple[str, str]]], paths: Sequence[str], request: Request
) -> None:
    """A union would fill a missing column with NULL, and convert unlike types without a word."""
    seen: dict[str, tuple[str, str]] = {}
    for columns, path in zip(tables, map(os.path.relpath, paths), strict=True):
        if {fold(name) for name, _ in columns} != {fold(name) for name, _ in tables[0]}:
            mine, first = (", ".join(name for name, _ in each) for each in (columns, tables[0]))
            other = os.path.relpath(paths[0])
            raise request.error(f"{path} has the columns {mine}, but {other} has {first}")
        for name, kind in (column for column in columns if column[1] != UNTYPED):
            usual, other = seen.setdefault(fold(name), (kind, path))
            is_lossless = {kind, usual} == {"VARCHAR", "BIGINT"} or request.is_probability_name(
                name
            )
            if family(kind) != family(usual) and not is_lossless:
                raise request.error(f"column {name} is {usual} in {other}, but {kind} in {path}")

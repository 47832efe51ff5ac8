"""Temporary copies of a text file, in the form that DuckDB and the scanner read fastest."""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from tempfile import TemporaryDirectory

from ..errors import DataError
from .request import Request
from .textfile import TextFile

_BLOCK_BYTES = 1 << 20


def utf8_forms(file: TextFile, request: Request) -> Iterator[AbstractContextManager[TextFile]]:
    """The forms to try, in order. To enter one that is of no use is a DataError."""
    if file.may_be_utf8:
        yield _unpacked(file, request)
    yield _recoded(file, request)


@contextmanager
def _unpacked(file: TextFile, request: Request) -> Iterator[TextFile]:
    """Otherwise it is unpacked once for the census and again for DuckDB, each on one thread."""
    with ExitStack() as stack:
        if file.is_gzip:
            with suppress(DataError):
                file = stack.enter_context(_copy(file, file.blocks(0, None, _BLOCK_BYTES), request))
        yield file


@contextmanager
def _recoded(file: TextFile, request: Request) -> Iterator[TextFile]:
    data = file.text().encode(errors="surrogatepass")
    if file.may_be_utf8 and data == file.content():
        raise DataError("it is in plain UTF-8 already")
    with _copy(file, [data], replace(request, encoding="utf-8")) as copy:
        yield copy


@contextmanager
def _copy(file: TextFile, blocks: Iterable[bytes], request: Request) -> Iterator[TextFile]:
    with ExitStack() as stack:
        try:
            path = os.path.join(stack.enter_context(TemporaryDirectory()), "copy")
            with open(path, "wb") as stream:
                stream.writelines(blocks)
        except OSError as error:
            raise DataError(f"there is no room for a copy: {error}") from None
        copy = TextFile(path, request)
        copy.extension = file.extension
        yield copy

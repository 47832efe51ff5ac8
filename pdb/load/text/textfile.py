"""A file's bytes, and the text that they stand for."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BufferedIOBase
from tempfile import TemporaryDirectory

from ...errors import DataError
from ...sql.quoting import quote_text
from ..request import Request

_HEAD_BYTES = 1 << 17
_SEARCHED_BYTES = 1 << 15
_COPIED_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows-1252 makes of other encodings.
_NOT_WESTERN = re.compile(
    r"""[^\x00-\x7f] (?:                                    # first, so that ASCII is skipped fast
        [^\x00-\x7f]{3} | (?<=[À-ÿ]) [À-ÿ]{2}               # a run of accented letters
        | (?<=[À-ÿ]) (?<!\w.) [À-ÿ] (?!\w)                  # a word of two
        | (?<=[A-Za-z][¡-¬¯-³¶¸¹¼-¿ƒ†‡ˆ‰‹›˜]) [A-Za-z]      # a sign inside a word
        | (?<=[ÂÃ]) [^\x00-\x7fÀ-ÿ]                         # a byte pair of UTF-8
        | (?<=\ufffd)                                       # a byte that it lacks
    )""",
    re.VERBOSE,
)


def sql_path(path: str) -> str:
    """A literal that DuckDB takes for this one file, and not for a pattern."""
    return quote_text(re.sub(r"[*?\[]", r"[\g<0>]", path))


class TextFile:
    def __init__(self, path: str, request: Request) -> None:
        self.path, self._request = path, request
        self.extension = os.path.splitext(path.lower().removesuffix(".gz"))[1][1:]
        self.is_gzip = False
        # A pipe can be read only once.
        self.head = self._read(_HEAD_BYTES + 1 if os.path.isfile(path) else -1)
        if self.head.startswith(b"\x1f\x8b"):
            self.is_gzip = True
            self.head = self._read(_HEAD_BYTES + 1)
        self.is_small = len(self.head) != _HEAD_BYTES + 1

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1")

    def unpacked(self) -> "TextFile":
        """As plain UTF-8, if its start is. The sniffer checks the rest."""
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self.head)
        except UnicodeDecodeError:
            raise DataError("it is not UTF-8") from None
        if codecs.lookup(self._encoding or "utf-8").name not in ("utf-8", "utf-8-sig"):
            raise DataError("it is not UTF-8")
        return self.copy(self.chunks()) if self.is_gzip else self

    def recoded(self) -> "TextFile":
        data = self.text().encode(errors="surrogatepass")
        if data == self.content():
            raise DataError("it is in UTF-8 already")
        return self.copy([data])

    def copy(self, chunks: Iterable[bytes]) -> "TextFile":
        """A temporary file of the same format, with this UTF-8 in it."""
        try:
            path = os.path.join(self._request.keep(TemporaryDirectory()), "copy")
            with open(path, "wb") as stream:
                stream.writelines(chunks)
        except OSError as error:
            raise DataError(f"there is no room for a copy: {error}") from None
        copy = TextFile(path, self._request)
        copy.extension, copy._encoding = self.extension, "utf-8"
        return copy

    def content(self) -> bytes:
        return self.head if self.is_small else self._read(-1)

    def chunks(
        self, start: int = 0, stop: int | None = None, size: int = _COPIED_BYTES
    ) -> Iterator[bytes]:
        with self._opened() as stream:
            stream.seek(start)
            while chunk := stream.read(size if stop is None else min(size, stop - stream.tell())):
                yield chunk

    def cuts(self, start: int, step: int, boundary: bytes) -> list[int]:
        """Places about `step` bytes apart, each after a match of `boundary`."""
        cuts = []
        with self._opened() as stream:
            for place in range(start + step, stream.seek(0, os.SEEK_END) - step // 2, step):
                stream.seek(place)
                if found := re.search(boundary, stream.read(min(step // 4, _SEARCHED_BYTES))):
                    cuts.append(place + found.end())
        return cuts

    def first_lines(self) -> str:
        """The start of the text, whatever it takes to decode it."""
        text = self.head.decode(self._encoding or "utf-8", "replace").removeprefix("\ufeff")
        return text if self.is_small else text[: text.rfind("\n") + 1] or text

    def text(self) -> str:
        data = self.content()
        try:
            text = data.decode(self._encoding or "utf-8").removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            text = self._as_western(data, error)
        if text.count("\0", 0, 1000) > 100:
            raise self._request.error("it is not text, nor a Parquet file or a workbook")
        return text

    @cached_property
    def _encoding(self) -> str | None:
        """The one that the caller or the file itself names."""
        marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if self.head.startswith(mark))
        if named := self._request.options.encoding or next(marked, None):
            return named
        bare = re.match(rb"(?P<little>(?:[^\0]\0){4})|(?:\0[^\0]){4}", self.head)
        return ("utf-16-le" if bare["little"] else "utf-16-be") if bare else None

    def _as_western(self, data: bytes, error: UnicodeDecodeError) -> str:
        text = data.decode("cp1252", "replace")
        if self._encoding is None and not _NOT_WESTERN.search(text):
            self._request.notes.append("it is not UTF-8, and was read with encoding=cp1252")
            return text
        line = data.count(b"\n", 0, error.start) + 1
        raise self._request.error(
            f"byte 0x{data[error.start]:02x} is not valid {self._encoding or 'UTF-8'}. Save the "
            "file as UTF-8, or pass its encoding",
            f"line {line}",
            {"encoding": "cp1252"},
            {"encoding": "cp1251"},
        )

    def _read(self, size: int) -> bytes:
        with self._opened() as stream:
            return stream.read(size)

    @contextmanager
    def _opened(self) -> Iterator[BufferedIOBase]:
        try:
            with gzip.open(self.path) if self.is_gzip else open(self.path, "rb") as stream:
                yield stream
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise self._request.error(f"it cannot be read: {cause}") from None

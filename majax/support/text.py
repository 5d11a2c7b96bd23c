"""Users' text files, however they were saved: gzip, byte-order marks, UTF-16, code pages, any line end."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from majax.support.errors import FileFormatError
from majax.support.files import StrPath, explained

MAX_BYTES = 2**30
_MAX_LINE = 2**26
_BLOCK = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 arrive as surrogates, and are taken as Windows' Western code page.
_PLAIN: dict[int, str] = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN |= dict.fromkeys((0xA0, 0xDCA0, 0x2009, 0x202F, 0x3000), " ") | {0x2212: "-", 0xFEFF: "", 0x200B: ""}


def line_error(path: StrPath, line: int, cause: str) -> FileFormatError:
    return FileFormatError(f"{os.fspath(path)}, line {line}: {cause}")


def quoted(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def open_bytes(path: StrPath) -> Iterator[Any]:
    """The file as a stream that can `peek`, decompressed if it is gzip."""
    with explained("read", path), open(path, "rb") as file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileFormatError(f"{os.fspath(path)}: the gzip data is damaged or cut off") from error


def line_blocks(stream: Any, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    """Yield (number of the first line, lines) from `open_bytes`, about a megabyte at a time."""
    encoding = _encoding(stream.peek(64)[:64])
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    first, size = 1, 0
    with io.TextIOWrapper(stream, encoding, errors) as reader:
        while text := reader.read(_BLOCK):
            rest = reader.readline(_MAX_LINE)
            text += rest
            size += len(text)
            if "\0" in text:
                line = first + text.count("\n", 0, text.index("\0"))
                raise line_error(path, line, "this is binary data, not text")
            if len(rest) == _MAX_LINE:
                raise line_error(path, first + text.count("\n"), f"the line is longer than {_MAX_LINE >> 20} MiB")
            if size > MAX_BYTES:
                raise line_error(path, first, f"the text is larger than the limit of {MAX_BYTES >> 30} GiB")
            if not text.isascii():
                text = text.translate(_PLAIN)
            lines = text.removesuffix("\x1a").removesuffix("\n").split("\n")  # DOS ends a file with Ctrl-Z
            yield first, lines
            first += len(lines)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if min(even, odd) == 0 and 4 * max(even, odd) > len(start):
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8"

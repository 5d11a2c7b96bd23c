"""Users' text files, however they were saved: gzip, byte-order marks, UTF-16, code pages, any line end."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from majax.support.errors import FileFormatError
from majax.support.files import StrPath, explained
from majax.support.messages import (
    Message,
)

ByteStream = io.BufferedReader | gzip.GzipFile

_MIB = 2**20
_GIB = 2**30
MAX_BYTES = _GIB
_MAX_LINE = 64 * _MIB
_BLOCK = _MIB
_MAX_QUOTE = 60  # characters
_ENCODING_SAMPLE = 64  # bytes
_UTF16_ZERO_FRACTION = 0.25  # of those bytes
_GZIP_MAGIC = b"\x1f\x8b"
_DOS_END_OF_FILE = "\x1a"  # Ctrl-Z

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 arrive as surrogates, and are taken as Windows' Western code page.
_SURROGATE_BASE = 0xDC00
_NON_ASCII_BYTES = range(128, 256)
_PLAIN = {_SURROGATE_BASE + byte: bytes([byte]).decode("cp1252", "replace") for byte in _NON_ASCII_BYTES}
# Typography gives way to ASCII.
_PLAIN |= {
    _SURROGATE_BASE + ord("\N{NO-BREAK SPACE}"): " ",
    ord("\N{NO-BREAK SPACE}"): " ",
    ord("\N{THIN SPACE}"): " ",
    ord("\N{NARROW NO-BREAK SPACE}"): " ",
    ord("\N{IDEOGRAPHIC SPACE}"): " ",
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{ZERO WIDTH NO-BREAK SPACE}"): "",
    ord("\N{ZERO WIDTH SPACE}"): "",
}


def line_error(path: StrPath, line: int, cause: str) -> FileFormatError:
    return FileFormatError(Message(f"{os.fspath(path)}, line {line}: ", cause))


def quoted(text: str) -> str:
    """Return a piece of a file, short and printable enough for a message."""
    text = text.strip()
    if len(text) > _MAX_QUOTE:
        text = text[: _MAX_QUOTE - len("...")] + "..."
    return repr(text)


@contextmanager
def open_bytes(path: StrPath) -> Iterator[ByteStream]:
    """Yield the file as a stream that can `peek`, decompressed if it is gzip."""
    with explained("read", path), open(path, "rb") as file:
        try:
            is_gzip = file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC)
            yield gzip.GzipFile(fileobj=file) if is_gzip else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileFormatError(f"{os.fspath(path)}: the gzip data is damaged or cut off") from error


def line_blocks(stream: ByteStream, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    """Yield (number of the first line, lines) from `open_bytes`, about a megabyte at a time."""
    encoding = _encoding(stream.peek(_ENCODING_SAMPLE)[:_ENCODING_SAMPLE])
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    first = 1
    size = 0
    with io.TextIOWrapper(stream, encoding, errors) as reader:
        while text := reader.read(_BLOCK):
            rest = reader.readline(_MAX_LINE)
            text += rest
            size += len(text)
            if "\0" in text:
                line = first + text.count("\n", 0, text.index("\0"))
                raise line_error(path, line, "this is binary data, not text")
            if len(rest) == _MAX_LINE:
                raise line_error(path, first + text.count("\n"), f"the line is longer than {_MAX_LINE // _MIB} MiB")
            if size > MAX_BYTES:
                raise line_error(path, first, f"the text is larger than the limit of {MAX_BYTES // _GIB} GiB")
            if not text.isascii():
                text = text.translate(_PLAIN)
            lines = text.removesuffix(_DOS_END_OF_FILE).removesuffix("\n").split("\n")
            yield first, lines
            first += len(lines)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > _UTF16_ZERO_FRACTION * len(start):
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8"

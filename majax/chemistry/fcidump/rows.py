"""The body of an FCIDUMP file: rows of one value and four indices, which Fortran may wrap over lines."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from majax.support.errors import FileFormatError
from majax.support.files import StrPath
from majax.support.progress import progress
from majax.support.text import line_error, quoted

_NUM_INDICES = 4
_LARGEST_VALUE = 1e100
_MAX_QUOTED = 200

# Fortran drops the letter before an exponent of three digits: 0.5-100.
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[EDQ][+-]?[0-9]+|[+-][0-9]{3})?"
_WITH_POINT = rf"(?=[+-]?[0-9]*\.){_NUMBER}"
# The value is real, "(real, imag)" or "real imag". The last four groups are the indices.
_ROW = re.compile(
    rf"(?:({_NUMBER})|\(\s*({_NUMBER})\s*,\s*({_NUMBER})\s*\)|({_WITH_POINT})\s+({_WITH_POINT}))"
    + r"[\s,]+([+-]?[0-9]{1,9})" * _NUM_INDICES
    + r"(?:[\s,]+|$)",
    re.IGNORECASE,
)
# A row may follow another on one line only if its value cannot be taken for a surplus index.
_CLEAR_VALUE = re.compile(r"\(|[+-]?[0-9]*\.|$")
_REPEATED_INDEX = re.compile(r"(?<![^\s,])([1-4])\*([0-9]+)(?![^\s,])")
# Parentheses, two parts and their comma, and the indices.
_MAX_WORDS = 5 + _NUM_INDICES
_EXPONENT = re.compile(r"[DQdq]|(?<=[0-9.])(?=[+-])")
_COMMENT = re.compile("[!#]")
_PLAIN_ROW = np.dtype([("value", np.float64), ("indices", np.int32, _NUM_INDICES)])


@dataclass(frozen=True)
class Rows:
    """A file's rows of integrals. `values` is complex if any row is written as a complex number."""

    path: StrPath
    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Rows":
        return Rows(self.path, self.values[which], self.indices[which], self.lines[which])

    def with_indices(self, indices: np.ndarray) -> "Rows":
        return replace(self, indices=indices)

    def error(self, row: int | np.integer, cause: str) -> FileFormatError:
        return line_error(self.path, self.lines[row], cause)

    def refuse(self, wrong: np.ndarray | np.bool_, cause: str) -> None:
        """Raise for the first row that `wrong` marks, if any."""
        if wrong.any():
            raise self.error(wrong.argmax(), cause)


class _Columns(NamedTuple):
    """The rows of one block of lines."""

    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray


def parse_rows(blocks: Iterable[tuple[int, list[str]]], path: StrPath) -> Rows:
    """Parse the rows from blocks of lines, each given with the number of its first line."""
    parts = []
    parser = _RowParser(path)
    with progress("reading integrals", None, "row") as advance:
        for first, lines in blocks:
            filled = [index for index, line in enumerate(lines) if line.strip()]
            texts = [lines[index] for index in filled]
            numbers = first + np.array(filled, np.int32)
            plain = None if parser.unfinished else _parse_plain(texts, numbers)
            parts.append(plain or parser.parse(texts, numbers))
            advance(len(texts))
    parser.check_finished()
    rows = Rows(path, *map(np.concatenate, zip(*parts, strict=True)))
    rows.refuse(~(np.abs(rows.values) < _LARGEST_VALUE), "the value is not a finite number below 1e100")
    rows.refuse((rows.indices < 0).any(axis=1), "an index is negative")
    return rows


def _parse_plain(texts: list[str], numbers: np.ndarray) -> _Columns | None:
    """Parse the usual rows at the speed of C, or return None if any row needs a closer look."""
    if not texts or not all(map(str.isascii, texts)):  # loadtxt can crash on other characters in an integer
        return None
    try:
        table = np.loadtxt([text.replace("D", "E") for text in texts], _PLAIN_ROW, comments=None, ndmin=1)
    except (ValueError, OverflowError):
        return None
    return _Columns(table["value"], table["indices"], numbers)


class _RowParser:
    """Rows in any spelling, with comments, one at a time. A row may run on into the next line, or the next block."""

    def __init__(self, path: StrPath) -> None:
        self._path = path
        self.unfinished = ""
        # The line that the unfinished row starts on.
        self._first_number = 0
        self._first_text = ""

    def parse(self, texts: list[str], numbers: np.ndarray) -> _Columns:
        values = []
        indices = []
        lines = []
        for number, line in zip(numbers.tolist(), texts, strict=True):
            text = _COMMENT.split(line, maxsplit=1)[0].strip()
            for first_number, match in self._finished_rows(text, number):
                parts = [float(_EXPONENT.sub("E", part)) for part in match.groups()[:-_NUM_INDICES] if part]
                values.append(parts[0] if len(parts) == 1 else complex(*parts))
                indices.append([int(index) for index in match.groups()[-_NUM_INDICES:]])
                lines.append(first_number)
        table = np.array(indices, np.int32).reshape(-1, _NUM_INDICES)
        return _Columns(np.array(values), table, np.array(lines, np.int32))

    def check_finished(self) -> None:
        if self.unfinished:
            raise self._error()

    def _finished_rows(self, line: str, number: int) -> Iterator[tuple[int, re.Match[str]]]:
        """Yield the rows that end on this line, each with the number of the line that it starts on."""
        text = _REPEATED_INDEX.sub(_repeated, line) if "*" in line else line
        if not self.unfinished:
            self._start_row(line, number)
        elif _ROW.fullmatch(text):
            raise self._error()  # a row that lost its end must not feed on a whole one
        else:
            text = f"{self.unfinished} {text}"
        position = 0
        while match := _ROW.match(text, position):
            position = match.end()
            if not _CLEAR_VALUE.match(text, position):
                raise self._error()
            yield self._first_number, match
            self._start_row(text[position : position + _MAX_QUOTED], number)
        self.unfinished = text[position:].rstrip()
        if len(self.unfinished.split(maxsplit=_MAX_WORDS)) > _MAX_WORDS:
            raise self._error()

    def _start_row(self, text: str, number: int) -> None:
        self._first_text = text
        self._first_number = number

    def _error(self) -> FileFormatError:
        return line_error(self._path, self._first_number, f"{_fault(self._first_text)}: {quoted(self._first_text)}")


def _repeated(match: re.Match[str]) -> str:
    """Spell out Fortran's repeats, such as `3*1` for `1 1 1`."""
    count, index = match.groups()
    return " ".join([index] * int(count))


def _fault(text: str) -> str:
    """Say why a line is not a row."""
    if text.startswith(("&", "$")):
        return "a second header starts or ends here"
    _, parenthesis, rest = text.rpartition(")")
    needed = _NUM_INDICES if parenthesis else 1 + _NUM_INDICES
    if len(rest.split(maxsplit=needed)) < needed:
        return "the row is cut off, as it needs a value and four indices"
    if re.match(r"[+-]?[0-9]+,[0-9]", text):
        return "the value has a decimal comma, where FCIDUMP needs a point"
    return "expected a number and four whole-number indices"

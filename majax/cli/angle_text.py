"""Rows of angles from a table in text: finding its separator, its header, its columns and its numbers."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from majax.support.files import StrPath
from majax.support.text import line_error, quoted

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ED][+-]?[0-9]+)?", re.IGNORECASE)
_SHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?])"
# What was meant as an angle, even if it is none: such a row is reported, never skipped as a title.
_NUMBER_LIKE = re.compile(rf"[+-]?(?:[.,]?[0-9]|(?:nan|inf|infinity|pi|π)\b|{_SHEET_ERROR})", re.IGNORECASE)
_COMMENT = re.compile(rf"(?!{_SHEET_ERROR})#")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_QUOTED_CELL = re.compile(r'"[^"]*"')
_SPACED_COMMA = re.compile(r",\s|\s,")
_EMPTY_ROW_CHARACTERS = ' \t,;|"'
_CODE_FENCE = "```"
_DECIMAL_MARKS = ".,"


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text.lstrip()))


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Layout(NamedTuple):
    columns: list[int]  # which cell holds each parameter
    width: int  # the most cells that a row may have


def angles_from_text(
    numbered_lines: Iterable[tuple[int, str]], path: StrPath, num_parameters: int, names: Sequence[str] | None
) -> np.ndarray | None:
    """float64[rows, num_parameters], or None if no line holds numbers."""
    lines = [
        _Line(number, text)
        for number, text in numbered_lines
        if text.strip(_EMPTY_ROW_CHARACTERS) and not text.startswith(_CODE_FENCE)
    ]
    header, rows = _table(lines, path, num_parameters)
    if not rows:
        return None
    is_one_column = len(rows) == num_parameters > 1 and all(len(row.cells) == 1 for row in rows)
    if is_one_column:
        return _values(rows, [0], path).T

    if header is None:
        columns, width = _layout_without_header(rows, num_parameters, path)
    else:
        columns, width = _layout_from_header(header, num_parameters, names, path)
    for line, cells in rows:
        if not max(columns, default=-1) < len(cells) <= width:
            raise line_error(path, line, f"expected {width} cells for {num_parameters} angles, found {len(cells)}")
    return _values(rows, columns, path)


def _table(lines: list[_Line], path: StrPath, num_parameters: int) -> tuple[_Row | None, list[_Row]]:
    """The header, which is the last line above the numbers, and the rows of numbers."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0].text) if lines else None
    if declared:
        lines = lines[1:]
    uncommented = [line for line in lines if not line.is_comment]
    if not uncommented:
        return None, []
    separator = declared[1] if declared else _separator(uncommented, num_parameters, path)

    header = None
    rows: list[_Row] = []
    for line in lines:
        if line.is_comment:
            row = _split(line.text.lstrip(" \t#"), separator, line.number, path)
            if not rows and header is None and len(row.cells) == num_parameters:
                header = row  # numpy.savetxt's header is a comment
            continue
        row = _split(line.text, separator, line.number, path)
        if rows or _is_data(row.cells, num_parameters):
            rows.append(row)
        else:
            header = row
    return _without_margin(header, rows)


def _without_margin(header: _Row | None, rows: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    """Drop the columns on the left that are empty in every row of numbers."""
    margin = min((_first_filled(row.cells) for row in rows), default=0)
    if not margin:
        return header, rows
    if header is not None:
        header = _Row(header.line, header.cells[margin:])
    return header, [_Row(line, cells[margin:]) for line, cells in rows]


def _first_filled(cells: list[str]) -> int:
    return next((column for column, cell in enumerate(cells) if cell), 0)


def _separator(lines: list[_Line], num_parameters: int, path: StrPath) -> str:
    """Judged by the last line, which holds numbers."""
    unquoted = _QUOTED_CELL.sub("0", lines[-1].text)
    for separator in ";|":
        if separator in unquoted:
            return separator
    if "\t" in unquoted.strip() and not _SPACED_COMMA.search(unquoted):
        return "\t"
    if "," not in unquoted or _commas_are_decimal(lines, num_parameters, path):
        return " "
    return ","


def _commas_are_decimal(lines: list[_Line], num_parameters: int, path: StrPath) -> bool:
    """Whether the last line's commas are decimal marks. For a line such as `1,5`, the number of angles tells."""
    last = lines[-1]
    words = last.text.split()
    if not all(_NUMBER.fullmatch(word) and not word.endswith(",") for word in words):
        return False
    if len(words) > 1:
        return True
    if num_parameters == 1:
        return not any("," in line.text and "." in line.text for line in lines)

    lone_numbers = sum(bool(_NUMBER.fullmatch(line.text.strip())) for line in lines)
    if lone_numbers != num_parameters:
        return False
    if num_parameters == 2 and all("," in line.text for line in lines[-2:]):
        cause = f"{quoted(last.text)} is one angle or two; write decimal points to settle it"
        raise line_error(path, last.number, cause)
    return num_parameters > 2  # one row, written as a column


def _split(text: str, separator: str, line: int, path: StrPath) -> _Row:
    if separator == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, ValueError) as error:
        raise line_error(path, line, f"the row cannot be split into cells: {error}") from error
    while cells and not cells[-1]:
        cells.pop()
    return _Row(line, cells)


def _column_numbers(count: int) -> list[str]:
    """A data frame's default header."""
    return [str(column) for column in range(count)]


def _is_data(cells: list[str], num_parameters: int) -> bool:
    if num_parameters > 1 and cells == ["", *_column_numbers(num_parameters)]:
        return False
    numeric = [bool(_NUMBER_LIKE.match(cell)) for cell in cells if cell]
    fills_a_row = len(numeric) in (num_parameters, num_parameters + 1) or sum(numeric) >= num_parameters
    return any(numeric) and (numeric[0] or fills_a_row)


def _layout_without_header(rows: list[_Row], num_parameters: int, path: StrPath) -> _Layout:
    counts_up = num_parameters > 1 and rows[0].cells == _column_numbers(num_parameters)
    if counts_up and any("." in cell for cell in rows[-1].cells):
        cause = "this row may be column numbers or angles; delete it, or write its angles with decimal points"
        raise line_error(path, rows[0].line, cause)
    return _Layout(list(range(num_parameters)), num_parameters)


def _layout_from_header(header: _Row, num_parameters: int, names: Sequence[str] | None, path: StrPath) -> _Layout:
    wanted = list(names or (f"theta_{index}" for index in range(num_parameters)))
    labels = header.cells
    differ_beyond_case = len({name.casefold() for name in wanted}) == num_parameters
    if differ_beyond_case and not set(wanted) <= set(labels):
        wanted = [name.casefold() for name in wanted]
        labels = [label.casefold() for label in labels]

    column_of = {label: column for column, label in enumerate(labels)}
    found = set(wanted) & set(column_of)
    if len(found) == num_parameters:
        if sum(label in found for label in labels) > num_parameters:
            raise line_error(path, header.line, "the header names a parameter twice")
        return _Layout([column_of[name] for name in wanted], len(labels))
    if names and found:
        missing = next(name for name in wanted if name not in found)
        raise line_error(path, header.line, f"the header names some parameters, but not {missing!r}")

    has_index_column = len(labels) == num_parameters + 1 and not labels[0]  # as data frames write it
    first = 1 if has_index_column else 0
    width = first + num_parameters
    return _Layout(list(range(first, width)), width)


def _values(rows: list[_Row], columns: list[int], path: StrPath) -> np.ndarray:
    angles = np.empty((len(rows), len(columns)))
    first_line: dict[str, int] = {}  # of each decimal mark
    for values, (line, cells) in zip(angles, rows, strict=True):
        chosen = [cells[column] for column in columns]
        for cell in chosen:
            if not _NUMBER.fullmatch(cell):
                raise line_error(path, line, f"{quoted(cell)} is not a number" if cell else "a cell is empty")
        text = " ".join(chosen)
        for mark in _DECIMAL_MARKS:
            if mark in text:
                first_line.setdefault(mark, line)
        if len(first_line) > 1:
            cause = f"line {first_line['.']} has a decimal point and line {first_line[',']} a decimal comma"
            raise line_error(path, line, f"{cause}; use only one kind")
        values[:] = text.upper().replace("D", "E").replace(",", ".").split()  # Fortran writes exponents with D
        if not np.isfinite(values).all():
            raise line_error(path, line, "an angle is too large to be a finite number")
    return angles

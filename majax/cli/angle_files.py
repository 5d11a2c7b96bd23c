"""Rows of angles from a .npy file, or from text as scripts and spreadsheets save it."""

import csv
import io
import math
import os
import re
import tokenize
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from majax.support.errors import FileFormatError
from majax.support.files import StrPath
from majax.support.text import MAX_BYTES, line_blocks, line_error, open_bytes, quoted

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ED][+-]?[0-9]+)?", re.IGNORECASE)
_SHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?])"
# What was meant as an angle, even if it is none: such a row is reported, never skipped as a title.
_NUMBER_LIKE = re.compile(rf"[+-]?(?:[.,]?[0-9]|(?:nan|inf|infinity|pi|π)\b|{_SHEET_ERROR})", re.IGNORECASE)
_COMMENT = re.compile(rf"(?!{_SHEET_ERROR})#")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_angle_rows(path: StrPath, num_parameters: int, parameter_names: Sequence[str] | None = None) -> np.ndarray:
    """The file's angles as float64[rows, num_parameters].

    Text has one row a line, or a single row as one column. Commas, semicolons, tabs, bars or spaces part the cells.
    Titles, comments, a header row and decimal commas are allowed. A header that names every parameter (by default
    theta_0, theta_1, ...) picks the columns and their order.
    """
    with open_bytes(path) as stream:
        start = stream.peek(6)
        if start.startswith(b"\x93NUMPY"):
            return _read_npy(stream, path, num_parameters)
        if start.startswith(b"PK\x03\x04"):
            raise _error(path, "this is a workbook or an archive; save the angles as CSV or as one .npy array")
        lines = [
            (number, line)
            for first, block in line_blocks(stream, path)
            for number, line in enumerate(block, first)
            if line.strip(' \t,;|"') and not line.startswith("```")
        ]
    header, rows = _table(lines, path, num_parameters)
    if not rows:
        if num_parameters == 0:
            return np.zeros((1, 0))
        raise _error(path, "the file holds no angles")
    if len(rows) == num_parameters > 1 and all(len(row.cells) == 1 for row in rows):
        return _values(rows, [0], path).T
    columns, width = _columns(header, rows, num_parameters, parameter_names, path)
    for line, cells in rows:
        if not max(columns, default=-1) < len(cells) <= width:
            raise line_error(path, line, f"expected {width} cells for {num_parameters} angles, found {len(cells)}")
    return _values(rows, columns, path)


def _error(path: StrPath, cause: str) -> FileFormatError:
    return FileFormatError(f"{os.fspath(path)}: {cause}")


def _read_npy(stream: Any, path: StrPath, num_parameters: int) -> np.ndarray:
    content = io.BytesIO(stream.read(MAX_BYTES + 1))
    npy = np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(content) == (1, 0) else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(content)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise _error(path, "the .npy header is damaged") from error
    if dtype.kind not in "iuf":
        raise _error(path, f"angles are real numbers, but the array holds {dtype}")
    one_row_or_column = len(shape) <= 1 and num_parameters == 1
    if len(shape) > 2 or min(shape, default=1) < 1 or (shape[-1:] != (num_parameters,) and not one_row_or_column):
        raise _error(path, f"the array has the shape {shape}, but the circuit takes rows of {num_parameters} angles")
    data, size = content.read(), math.prod(shape) * dtype.itemsize
    if size > MAX_BYTES:
        raise _error(path, f"the array is larger than the limit of {MAX_BYTES >> 30} GiB")
    if len(data) != size:
        raise _error(path, f"the array needs {size} bytes and the file has {len(data)}: it is cut off or damaged")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    angles = np.array(array, np.float64, order="C").reshape(-1, num_parameters)
    if not np.isfinite(angles).all():
        raise _error(path, f"row {np.argwhere(~np.isfinite(angles))[0, 0] + 1} holds an angle that is not finite")
    return angles


def _table(lines: list[tuple[int, str]], path: StrPath, num_parameters: int) -> tuple[_Row | None, list[_Row]]:
    """The header, which is the last line above the numbers, and the rows of numbers."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    uncommented = [(number, text) for number, text in lines if not _COMMENT.match(text.lstrip())]
    if not uncommented:
        return None, []
    separator = declared[1] if declared else _separator(uncommented, num_parameters, path)
    header = None
    rows: list[_Row] = []
    for number, text in lines:
        if _COMMENT.match(text.lstrip()):
            names = _cells(text.lstrip(" \t#"), separator, number, path)  # numpy.savetxt's header is a comment
            if not rows and header is None and len(names) == num_parameters:
                header = _Row(number, names)
            continue
        row = _Row(number, _cells(text, separator, number, path))
        if rows or _is_data(row.cells, num_parameters):
            rows.append(row)
        else:
            header = row
    margin = min((next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows), default=0)
    if margin:
        rows = [_Row(line, cells[margin:]) for line, cells in rows]
        header = header and _Row(header.line, header.cells[margin:])
    return header, rows


def _separator(lines: list[tuple[int, str]], num_parameters: int, path: StrPath) -> str:
    """Judged by the last line, which holds numbers. The number of angles tells what a bare comma means."""
    number, last = lines[-1]
    bare = re.sub(r'"[^"]*"', "0", last)
    for separator in ";|":
        if separator in bare:
            return separator
    if "\t" in bare.strip() and not re.search(r",\s|\s,", bare):
        return "\t"
    words = last.split()
    if "," not in bare:
        return " "
    if all(_NUMBER.fullmatch(word) and not word.endswith(",") for word in words):
        if len(words) > 1 or (num_parameters == 1 and not any("," in text and "." in text for _, text in lines)):
            return " "
        column = sum(bool(_NUMBER.fullmatch(text.strip())) for _, text in lines)
        if column == num_parameters > 2:
            return " "
        if column == num_parameters == 2 and all("," in text for _, text in lines[-2:]):
            raise line_error(path, number, f"{quoted(last)} is one angle or two; write decimal points to settle it")
    return ","


def _cells(text: str, separator: str, line: int, path: StrPath) -> list[str]:
    if separator == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, ValueError) as error:
        raise line_error(path, line, f"the row cannot be split into cells: {error}") from error
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str], num_parameters: int) -> bool:
    if len(cells) > 2 and cells == ["", *map(str, range(num_parameters))]:  # a data frame's default header
        return False
    numeric = [bool(_NUMBER_LIKE.match(cell)) for cell in cells if cell]
    fills_a_row = len(numeric) in (num_parameters, num_parameters + 1) or sum(numeric) >= num_parameters
    return any(numeric) and (numeric[0] or fills_a_row)


def _columns(
    header: _Row | None, rows: list[_Row], count: int, names: Sequence[str] | None, path: StrPath
) -> tuple[list[int], int]:
    """Which cell holds each parameter, and how many cells a row may have."""
    if header is None:
        if count > 1 and rows[0].cells == list(map(str, range(count))) and any("." in c for c in rows[-1].cells):
            cause = "this row may be column numbers or angles; delete it, or write its angles with decimal points"
            raise line_error(path, rows[0].line, cause)
        return list(range(count)), count
    wanted = list(names or (f"theta_{index}" for index in range(count)))
    labels = header.cells
    if not set(wanted) <= set(labels) and len({name.casefold() for name in wanted}) == count:
        wanted, labels = [name.casefold() for name in wanted], [label.casefold() for label in labels]
    places = {label: place for place, label in enumerate(labels)}
    known = set(wanted) & set(places)
    if len(known) == count:
        if sum(label in known for label in labels) > count:
            raise line_error(path, header.line, "the header names a parameter twice")
        return [places[name] for name in wanted], len(labels)
    if names and known:
        missing = next(name for name in wanted if name not in known)
        raise line_error(path, header.line, f"the header names some parameters, but not {missing!r}")
    has_index = len(labels) == count + 1 and not labels[0]  # as data frames write it
    return list(range(has_index, has_index + count)), has_index + count


def _values(rows: list[_Row], columns: list[int], path: StrPath) -> np.ndarray:
    angles = np.empty((len(rows), len(columns)))
    marks: dict[str, int] = {}
    for values, (line, cells) in zip(angles, rows, strict=True):
        chosen = [cells[column] for column in columns]
        for cell in chosen:
            if not _NUMBER.fullmatch(cell):
                raise line_error(path, line, f"{quoted(cell)} is not a number" if cell else "a cell is empty")
        text = " ".join(chosen)
        marks |= {mark: line for mark in ".," if mark in text and mark not in marks}
        if len(marks) == 2:
            cause = f"line {marks['.']} has a decimal point and line {marks[',']} a decimal comma; use only one kind"
            raise line_error(path, line, cause)
        values[:] = text.upper().replace("D", "E").replace(",", ".").split()
        if not np.isfinite(values).all():
            raise line_error(path, line, "an angle is too large to be a finite number")
    return angles

"""Rows of angles from a .npy file, or from text as scripts and spreadsheets save it."""

import io
import math
import os
import tokenize
from collections.abc import Sequence

import numpy as np

from majax.cli.angle_text import angles_from_text
from majax.support.errors import FileFormatError
from majax.support.files import StrPath
from majax.support.text import MAX_BYTES, line_blocks, open_bytes

_NPY_MAGIC = b"\x93NUMPY"
_ZIP_MAGIC = b"PK\x03\x04"
_GIB = 2**30


def read_angle_rows(path: StrPath, num_parameters: int, parameter_names: Sequence[str] | None = None) -> np.ndarray:
    """The file's angles as float64[rows, num_parameters].

    Text has one row a line, or a single row as one column. Commas, semicolons, tabs, bars or spaces part the cells.
    Titles, comments, a header row and decimal commas are allowed. A header that names every parameter (by default
    theta_0, theta_1, ...) picks the columns and their order.
    """
    with open_bytes(path) as stream:
        start = stream.peek(len(_NPY_MAGIC))
        if start.startswith(_NPY_MAGIC):
            return _angles_from_npy(io.BytesIO(stream.read(MAX_BYTES + 1)), path, num_parameters)
        if start.startswith(_ZIP_MAGIC):
            raise _error(path, "this is a workbook or an archive; save the angles as CSV or as one .npy array")
        lines = (line for first, block in line_blocks(stream, path) for line in enumerate(block, first))
        angles = angles_from_text(lines, path, num_parameters, parameter_names)
    if angles is not None:
        return angles
    if num_parameters == 0:
        return np.zeros((1, 0))
    raise _error(path, "the file holds no angles")


def _angles_from_npy(content: io.BytesIO, path: StrPath, num_parameters: int) -> np.ndarray:
    shape, fortran_order, dtype = _npy_header(content, path)
    if dtype.kind not in "iuf":
        raise _error(path, f"angles are real numbers, but the array holds {dtype}")
    if not _holds_rows(shape, num_parameters):
        raise _error(path, f"the array has the shape {shape}, but the circuit takes rows of {num_parameters} angles")

    data = content.read()
    size = math.prod(shape) * dtype.itemsize
    if size > MAX_BYTES:
        raise _error(path, f"the array is larger than the limit of {MAX_BYTES // _GIB} GiB")
    if len(data) != size:
        raise _error(path, f"the array needs {size} bytes and the file has {len(data)}: it is cut off or damaged")

    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    angles = np.array(array, np.float64, order="C").reshape(-1, num_parameters)
    bad_rows = np.flatnonzero(~np.isfinite(angles).all(axis=1))
    if len(bad_rows):
        raise _error(path, f"row {bad_rows[0] + 1} holds an angle that is not finite")
    return angles


def _npy_header(content: io.BytesIO, path: StrPath) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    try:
        if np.lib.format.read_magic(content) == (1, 0):
            return np.lib.format.read_array_header_1_0(content)
        return np.lib.format.read_array_header_2_0(content)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise _error(path, "the .npy header is damaged") from error


def _holds_rows(shape: tuple[int, ...], num_parameters: int) -> bool:
    if len(shape) > 2 or any(size < 1 for size in shape):
        return False
    if num_parameters == 1 and len(shape) <= 1:  # each number is a row
        return True
    return shape[-1:] == (num_parameters,)


def _error(path: StrPath, cause: str) -> FileFormatError:
    return FileFormatError(f"{os.fspath(path)}: {cause}")

"""A safetensors file with a checksum, written one array at a time and read without copying.

The library's own reader and writer hold every array in memory at once, which a large tape does not allow. It still
checks the header.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping

import numpy as np
from safetensors import SafetensorError, safe_open

from majax.support.array_files import ArraySpec, aligned_bytes, array_bytes, map_file, padding, view_array
from majax.support.errors import FileFormatError
from majax.support.files import StrPath, atomic_write, explained
from majax.support.paging import forget_pages

_TYPES: dict[str, np.dtype] = {
    "U8": np.dtype("u1"),
    "U32": np.dtype("<u4"),
    "U64": np.dtype("<u8"),
    "I64": np.dtype("<i8"),
    "F64": np.dtype("<f8"),
}
_CODES = {dtype: code for code, dtype in _TYPES.items()}
_METADATA = "__metadata__"
_CHECKSUM = "sha256"
_CHECKSUM_BYTES = 32
_LENGTH_BYTES = 8  # the header's length comes first
_ALIGNMENT = 8
_HASHED_AT_ONCE = 2**22  # bytes


def write_container(
    path: StrPath, metadata: Mapping[str, str], specs: Mapping[str, ArraySpec], arrays: Iterable[np.ndarray]
) -> None:
    """Write atomically. `arrays` follows the order of `specs`, and is only walked once."""
    header = _header(metadata, specs)
    digest = hashlib.sha256(header)
    with atomic_write(path) as file:
        file.write(header)
        for spec, array in zip(specs.values(), arrays, strict=True):
            for content in aligned_bytes(array, spec, _ALIGNMENT):
                digest.update(content)
                file.write(content)
            forget_pages(array)
        file.write(digest.digest())


def _header(metadata: Mapping[str, str], specs: Mapping[str, ArraySpec]) -> bytes:
    """Return all that comes before the first array."""
    entries: dict[str, object] = {_METADATA: dict(metadata)}
    start = 0
    for name, spec in _with_padding_and_checksum(specs).items():
        dtype, shape = spec
        stop = start + array_bytes(spec)
        entries[name] = {
            "dtype": _CODES[np.dtype(dtype)],
            "shape": list(map(int, shape)),
            "data_offsets": [start, stop],
        }
        start = stop
    text = json.dumps(entries, separators=(",", ":")).encode()
    text += b" " * padding(len(text), _ALIGNMENT)
    return len(text).to_bytes(_LENGTH_BYTES, "little") + text


def _with_padding_and_checksum(specs: Mapping[str, ArraySpec]) -> dict[str, ArraySpec]:
    """List the padding and the checksum as arrays too, since in safetensors every byte must belong to one."""
    complete: dict[str, ArraySpec] = {}
    for name, spec in specs.items():
        complete[name] = spec
        gap = padding(array_bytes(spec), _ALIGNMENT)
        if gap:
            complete[f"{name}.padding"] = (np.uint8, (gap,))
    complete[_CHECKSUM] = (np.uint8, (_CHECKSUM_BYTES,))
    return complete


def read_metadata(path: StrPath) -> dict[str, str]:
    """Return the metadata of a file whose header is sound and whose length is right."""
    with explained("read", path), open(path, "rb"):
        try:
            with safe_open(os.fspath(path), framework="numpy") as file:
                return file.metadata() or {}
        except SafetensorError as error:
            raise FileFormatError(f"{os.fspath(path)} is cut short, damaged, or not a majax file ({error})") from None


def read_container(path: StrPath, mapped: bool) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """Return the metadata and read-only arrays of a file that `read_metadata` accepts, once its checksum holds."""
    with explained("read", path), open(path, "rb") as file:
        content = map_file(file) if mapped else np.frombuffer(file.read(), np.uint8)
    if _checksum(content[:-_CHECKSUM_BYTES]) != content[-_CHECKSUM_BYTES:].tobytes():
        raise FileFormatError(f"{os.fspath(path)} is damaged: its checksum does not match its content")

    header_stop = _LENGTH_BYTES + int.from_bytes(content[:_LENGTH_BYTES].tobytes(), "little")
    entries = json.loads(content[_LENGTH_BYTES:header_stop].tobytes())
    metadata = entries.pop(_METADATA)
    arrays = {}
    for name, entry in entries.items():
        start, _ = entry["data_offsets"]
        array = view_array(content, header_stop + start, (_TYPES[entry["dtype"]], entry["shape"]))
        arrays[name] = array if array.flags.aligned else array.copy()
    return metadata, arrays


def _checksum(content: np.ndarray) -> bytes:
    """Compute the checksum piece by piece, so that a mapped file is never in memory as a whole."""
    digest = hashlib.sha256()
    for start in range(0, len(content), _HASHED_AT_ONCE):
        piece = content[start : start + _HASHED_AT_ONCE]
        digest.update(piece.data)
        forget_pages(piece)
    return digest.digest()

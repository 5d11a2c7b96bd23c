"""A safetensors file with a checksum, written one array at a time and read without copying.

The library's own reader and writer hold every array in memory at once, which a large tape does not allow. It still
checks the header.
"""

import hashlib
import json
import math
import mmap
import os
from collections.abc import Iterable, Mapping

import numpy as np
from safetensors import SafetensorError, safe_open

from majax.support.errors import FileFormatError
from majax.support.files import StrPath, atomic_write, explained

ArraySpec = tuple[type, tuple[int, ...]]

_TYPES: dict[str, np.dtype] = {
    "U8": np.dtype("u1"),
    "U32": np.dtype("<u4"),
    "U64": np.dtype("<u8"),
    "I64": np.dtype("<i8"),
    "F64": np.dtype("<f8"),
}
_CODES = {dtype: code for code, dtype in _TYPES.items()}
_CHECKSUM, _CHECKSUM_BYTES = "sha256", 32
_ALIGNMENT = 8
_CHUNK = 2**22


def write_container(
    path: StrPath, metadata: Mapping[str, str], specs: Mapping[str, ArraySpec], arrays: Iterable[np.ndarray]
) -> None:
    """Write atomically. `arrays` follows the order of `specs`, and is only walked once."""
    header: dict[str, object] = {"__metadata__": dict(metadata)}
    end = 0

    def add(name: str, dtype: type, shape: tuple[int, ...]) -> None:
        nonlocal end
        start, end = end, end + np.dtype(dtype).itemsize * math.prod(shape)
        header[name] = {"dtype": _CODES[np.dtype(dtype)], "shape": list(map(int, shape)), "data_offsets": [start, end]}

    for name, spec in specs.items():
        add(name, *spec)
        if end % _ALIGNMENT:
            add(f"{name}.padding", np.uint8, (-end % _ALIGNMENT,))
    add(_CHECKSUM, np.uint8, (_CHECKSUM_BYTES,))
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % _ALIGNMENT)

    digest = hashlib.sha256()
    with atomic_write(path) as file:

        def write(content: bytes | memoryview) -> None:
            digest.update(content)
            file.write(content)

        write(len(text).to_bytes(8, "little") + text)
        for (dtype, shape), array in zip(specs.values(), arrays, strict=True):
            content = np.ascontiguousarray(array, dtype).reshape(math.prod(shape)).view(np.uint8)
            write(content.data)
            write(bytes(-len(content) % _ALIGNMENT))
            forget_pages(array)
        file.write(digest.digest())


def read_metadata(path: StrPath) -> dict[str, str]:
    """The metadata of a file whose header is sound and whose length is right."""
    with explained("read", path), open(path, "rb"):
        try:
            with safe_open(os.fspath(path), framework="numpy") as file:
                return file.metadata() or {}
        except SafetensorError as error:
            raise FileFormatError(f"{os.fspath(path)} is cut short, damaged, or not a majax file ({error})") from None


def read_container(path: StrPath, mapped: bool) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The metadata and read-only arrays of a file that `read_metadata` accepts, once its checksum holds."""
    with explained("read", path), open(path, "rb") as file:
        buffer = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if mapped else file.read()
    content, digest = np.frombuffer(buffer, np.uint8), hashlib.sha256()
    for start in range(0, len(content) - _CHECKSUM_BYTES, _CHUNK):
        chunk = content[:-_CHECKSUM_BYTES][start : start + _CHUNK]
        digest.update(chunk.data)
        forget_pages(chunk)
    if digest.digest() != content[-_CHECKSUM_BYTES:].tobytes():
        raise FileFormatError(f"{os.fspath(path)} is damaged: its checksum does not match its content")

    start = 8 + int.from_bytes(buffer[:8], "little")
    header = json.loads(buffer[8:start])
    metadata, arrays = header.pop("__metadata__"), {}
    for name, entry in header.items():
        first, stop = entry["data_offsets"]
        array = content[start + first : start + stop].view(_TYPES[entry["dtype"]]).reshape(entry["shape"])
        arrays[name] = array if array.flags.aligned else array.copy()
    return metadata, arrays


def mapping_of(array: np.ndarray) -> mmap.mmap | None:
    """The read-only mapping that an array is part of. Its pages can be dropped and read again."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    owner = owner.obj if isinstance(owner, memoryview) else owner
    return owner if isinstance(owner, mmap.mmap) and memoryview(owner).readonly else None


def forget_pages(array: np.ndarray) -> None:
    """If `array` is mapped from a file, take it out of this process's memory until it is next read."""
    mapping = mapping_of(array)
    if mapping is not None and array.size and hasattr(mmap, "MADV_DONTNEED"):
        start = array.ctypes.data - np.frombuffer(mapping, np.uint8).ctypes.data
        mapping.madvise(mmap.MADV_DONTNEED, start - start % mmap.PAGESIZE, array.nbytes + start % mmap.PAGESIZE)

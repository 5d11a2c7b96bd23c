"""`load`, for a saved surrogate of either kind."""

from majax.compile.storage.surrogate_file import holds_cumulants
from majax.cumulants.building import load_cumulant
from majax.cumulants.surrogate import CumulantSurrogate
from majax.runtime import surrogate
from majax.support.files import StrPath


def load(path: StrPath, *, mmap: bool | None = None) -> surrogate.Surrogate | CumulantSurrogate:
    """Read a file that a surrogate's `save` wrote, after checking its checksum and every index.

    Args:
        path: the file.
        mmap: map the tape in place of reading it, so that only the segment in use occupies memory. By default, files
            of 256 MiB or more are mapped. A mapped file may be replaced or deleted, but not written into.

    Returns:
        The `Surrogate` or `CumulantSurrogate`, with the `angles` that it was saved with.

    Raises:
        FileAccessError: if the file cannot be read.
        FileFormatError: if it is damaged, of another kind, or in a newer format than this majax reads.

    Example:
        >>> import tempfile
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     occupation.save(f"{folder}/occupation.majax")
        ...     loaded = majax.load(f"{folder}/occupation.majax")
        >>> print(f"{loaded([0.3]):.6f}")
        0.087332
    """
    return load_cumulant(path) if holds_cumulants(path) else surrogate.load(path, mmap=mmap)

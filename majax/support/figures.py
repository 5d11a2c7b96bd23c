"""Saving a plot, with no display. It needs the `plot` extra."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from majax.support.errors import InputError
from majax.support.extras import require
from majax.support.files import StrPath, atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def image_format(path: StrPath) -> str:
    """Return the format that the file's name asks for.

    Call it before long work, to learn early that saving would fail.
    """
    extension = Path(path).suffix.removeprefix(".").lower() or "png"
    if extension not in require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot draw {os.fspath(path)}: its name must end in .png, .pdf, .svg or the like")
    return extension


@contextmanager
def saved_plot(path: StrPath) -> Iterator["Axes"]:
    """Yield axes to draw on. Their figure replaces `path` when the block ends."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    yield figure.subplots()
    with atomic_write(path) as file:
        figure.savefig(file, format=image_format(path))

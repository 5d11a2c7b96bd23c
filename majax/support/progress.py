"""Progress of long work: shown on a terminal, silent elsewhere."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

_DELAY_SECONDS = 1.0
_SPARE_COLUMNS = 2  # for the "^C" that a terminal echoes, which would wrap and leave the bar on the line above
_ERASE_BARS = "\r\x1b[J"  # from the start of the cursor's line down; the cursor rests on the outermost bar

_open_bars: dict[object, float] = {}  # when each began


class Advance(Protocol):
    """Reports `count` more units of work, with a note to show beside the bar."""

    def __call__(self, count: int = 1, note: str = "") -> None: ...


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def write_line(text: str) -> None:
    """Write a line to the standard error, in the place of any bars. They come back below it."""
    _erase_bars()
    print(text, file=sys.stderr, flush=True)


def _erase_bars() -> None:
    """Take any bars off the terminal until their next update."""
    now = time.monotonic()
    if on_terminal() and any(now - began >= _DELAY_SECONDS for began in list(_open_bars.values())):
        print(_ERASE_BARS, end="", file=sys.stderr, flush=True)


def announce(message: str) -> None:
    """Explain a wait: on a terminal directly, elsewhere to whoever listens to the "majax" logger."""
    if on_terminal():
        write_line(message)
    else:
        logging.getLogger("majax").info(message)


@contextmanager
def progress(description: str, total: int | None, unit: str) -> Iterator[Advance]:
    """Yield `advance(count=1, note="")`. The bar appears only once the work has taken a second."""
    if not on_terminal():
        yield lambda count=1, note="": None
        return
    from tqdm import tqdm

    began = time.monotonic()
    with tqdm(desc=description, total=total, unit=unit, delay=_DELAY_SECONDS, leave=False) as bar:
        if (getattr(bar, "ncols", None) or 0) > _SPARE_COLUMNS:
            bar.ncols -= _SPARE_COLUMNS

        def advance(count: int = 1, note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(count)

        _open_bars[advance] = began
        try:
            yield advance
        except KeyboardInterrupt:
            _erase_bars()  # tqdm leaves the "^C", and all of a bar whose first drawing was interrupted
            raise
        finally:
            del _open_bars[advance]

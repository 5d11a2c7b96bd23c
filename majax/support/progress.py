"""Progress of long work: shown on a terminal, silent elsewhere."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

_DELAY_SECONDS = 1.0


class Advance(Protocol):
    """Reports `count` more units of work, with a note to show beside the bar."""

    def __call__(self, count: int = 1, note: str = "") -> None: ...


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def announce(message: str) -> None:
    """Explain a wait: on a terminal directly, elsewhere to whoever listens to the "majax" logger."""
    if on_terminal():
        print(message, file=sys.stderr, flush=True)
    else:
        logging.getLogger("majax").info(message)


@contextmanager
def progress(description: str, total: int | None, unit: str) -> Iterator[Advance]:
    """Yield `advance(count=1, note="")`. The bar appears only once the work has taken a second."""
    if not on_terminal():
        yield lambda count=1, note="": None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, unit=unit, delay=_DELAY_SECONDS, leave=False) as bar:

        def advance(count: int = 1, note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(count)

        yield advance

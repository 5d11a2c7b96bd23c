"""What is left on a terminal once the bars are gone."""

import io
import re
import sys
import time

import pytest

from majax.support import progress

COLUMNS = 60


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def lines(self):
        """Return the text on the screen, with long lines wrapped."""
        cells, row, column = {}, 0, 0
        for token in re.findall(r"\x1b\[[AJ]|.|\n", self.getvalue()):
            if token in "\r\n":
                row, column = row + (token == "\n"), 0
            elif token == "\x1b[A":
                row -= 1
            elif token == "\x1b[J":
                cells = {place: letter for place, letter in cells.items() if place < (row, column)}
            else:
                row, column = (row + 1, 0) if column == COLUMNS else (row, column)
                cells[row, column] = token
                column += 1
        rows = ["".join(cells.get((r, c), " ") for c in range(COLUMNS)).rstrip() for r in range(row + 3)]
        return list(filter(None, rows))


def on_a_terminal(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.01)
    monkeypatch.setattr("tqdm.std._screen_shape_wrapper", lambda: lambda file: (COLUMNS - 1, 20))
    return terminal


def draw(advance):
    time.sleep(0.11)  # tqdm's least interval
    advance()


@pytest.mark.parametrize("is_nested", [False, True])
def test_ctrl_c_leaves_no_bar(monkeypatch, is_nested):
    terminal = on_a_terminal(monkeypatch)
    with pytest.raises(KeyboardInterrupt), progress.progress("searching", 9, "gate") as outer:
        draw(outer)
        with progress.progress("propagating", 9, "gate") as inner:
            draw(inner if is_nested else outer)
            assert len(terminal.lines()) == 1 + is_nested
            terminal.write("^C")
            raise KeyboardInterrupt
    assert terminal.lines() == []


def test_a_note_takes_the_place_of_the_bar(monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    with progress.progress("searching", 9, "gate") as advance:
        draw(advance)
        progress.announce("Waiting.")
        draw(advance)
        assert len(terminal.lines()) == 2
    assert terminal.lines() == ["Waiting."]

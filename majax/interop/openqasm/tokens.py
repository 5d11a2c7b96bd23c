"""A program's text as tokens."""

import re
from collections.abc import Callable
from typing import TypeVar

from majax.support.errors import InputError
from majax.support.text import quoted

Item = TypeVar("Item")

END = ""
_TOKEN = re.compile(
    r"""
      \n
    | //[^\n]* | /\*.*?(?:\*/|\Z)
    | (?:(?<=\n)|\A)[ \t]*@[^\W\d][^\n]*             # an annotation, which is advice to a compiler
    | (?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)[eE][-+]?[0-9]+
    | 0[xXbo][0-9a-fA-F_]+ | [0-9][0-9_]*\.?[0-9_]* | \.[0-9][0-9_]*
    | \$?\w+ | "[^"\n]*" | '[^'\n]*'
    | -> | \*\* | \+\+ | == | \S
    """,
    re.VERBOSE | re.DOTALL,
)


class Tokens:
    """Reads tokens in order. `next` is the one that comes next, and `END` after the last."""

    def __init__(self, text: str) -> None:
        self._tokens: list[str] = []
        self._lines: list[int] = []
        line = 1
        for token in _TOKEN.findall(text):
            if token == "\n":
                line += 1
            elif token[0] in "/@ \t" and len(token) > 1 and (token[1] != "*" or token.endswith("*/")):
                line += token.count("\n")
            else:
                self._tokens.append(token)
                self._lines.append(line)
        self._tokens.append(END)
        self._lines.append(self._lines[-1] if self._lines else line)
        self._position = 0
        self.next = self._tokens[0]

    def __contains__(self, token: str) -> bool:
        return token in self._tokens

    @property
    def line(self) -> int:
        return self._lines[self._position]

    def take(self) -> str:
        token = self.next
        if token == END:
            raise InputError("the program ends in the middle of a statement")
        self._position += 1
        self.next = self._tokens[self._position]
        return token

    def accept_index(self) -> int | None:
        """Take a plain index such as `[3]` if one comes next, and return it."""
        match self._tokens[self._position : self._position + 3]:
            case ["[", digits, "]"] if digits.isdecimal():
                self._position += 3
                self.next = self._tokens[self._position]
                return int(digits)
        return None

    def accept(self, token: str) -> bool:
        """Take the token if it comes next, and say whether it did."""
        return self.next == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(repr(token))

    def name(self) -> str:
        if not self.next.isidentifier():
            raise self.unexpected("a name")
        return self.take()

    def listed(self, read: Callable[[], Item], closing: str) -> list[Item]:
        """Read items with commas between them, and then the closing token."""
        items = []
        while self.next != closing:
            items.append(read())
            if not self.accept(","):
                break
        self.expect(closing)
        return items

    def skip_past(self, token: str) -> None:
        while self.take() != token:
            pass

    def unexpected(self, wanted: str) -> InputError:
        found = "the program's end" if self.next == END else quoted(self.next)
        return InputError(f"expected {wanted}, but found {found}")

"""Messages whose arguments and remedies are data, so that a command can word them with its own flags."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable


@runtime_checkable
class Term(Protocol):
    """A part of a message that Python writes as `str` does, and a command in its own way."""

    def for_command(self, flags: Collection[str]) -> str: ...


Part = str | Term | BaseException


@dataclass(frozen=True)
class Argument:
    """Something that a user sets or calls in Python.

    Attributes:
        python: how a message spells it.
        options: those that stand for it, each a flag and perhaps its value. A command uses the first that it has.
        words: what a command with none of them calls it.
    """

    python: str
    options: tuple[str, ...] = ()
    words: str = ""

    @classmethod
    def named(cls, name: str, words: str = "") -> "Argument":
        """Return the keyword `like_this`, whose flag is `--like-this`."""
        return cls(name, ("--" + name.replace("_", "-"),), words)

    def option_among(self, flags: Collection[str]) -> str | None:
        return next((option for option in self.options if option.split()[0] in flags), None)

    def for_command(self, flags: Collection[str]) -> str:
        return self.option_among(flags) or self.words or self.python

    def __str__(self) -> str:
        return self.python


class Remedy:
    """One thing that the user can do, in the imperative: `Remedy("raise ", MAX_MEMORY)`."""

    def __init__(self, *parts: str | Argument) -> None:
        self._parts = parts

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return tuple(part for part in self._parts if isinstance(part, Argument))

    def suits_command(self, flags: Collection[str]) -> bool:
        return all(argument.option_among(flags) for argument in self.arguments)

    def for_command(self, flags: Collection[str]) -> str:
        return _for_command(self._parts, flags)

    def __str__(self) -> str:
        return "".join(map(str, self._parts))

    def __repr__(self) -> str:
        return f"Remedy({str(self)!r})"


class Message(str):
    """Text for Python that remembers its parts. A message or an error among them passes on its remedies.

    >>> message = Message(MAX_MEMORY, " is 1 kB", remedies=[Remedy("truncate more"), RAISE_MAX_MEMORY])
    >>> print(message)
    max_memory is 1 kB; truncate more, or raise max_memory
    >>> print(message.for_command({"--max-length"}))
    the memory limit is 1 kB; truncate more
    """

    cause: tuple[str | Term, ...]
    remedies: tuple[Remedy, ...]

    def __new__(cls, *parts: Part, remedies: Iterable[Remedy] = ()) -> "Message":
        cause: list[str | Term] = []
        inherited: list[Remedy] = []
        for part in parts:
            inner = _text_of(part) if isinstance(part, BaseException) else part
            if isinstance(inner, Message):
                cause += inner.cause
                inherited += inner.remedies
            else:
                cause.append(inner)
        remedies = (*inherited, *remedies)
        message = super().__new__(cls, _joined("".join(map(str, cause)), [str(each) for each in remedies]))
        message.cause = tuple(cause)
        message.remedies = remedies
        return message

    def __reduce__(self) -> tuple[Callable[..., "Message"], tuple[str | Term, ...]]:
        return partial(Message, remedies=self.remedies), self.cause

    def for_command(self, flags: Collection[str]) -> str:
        """The text for a command with these flags. A remedy that needs another one is left out."""
        remedies = [each.for_command(flags) for each in self.remedies if each.suits_command(flags)]
        return _joined(_for_command(self.cause, flags), remedies)


def _text_of(error: BaseException) -> str:
    has_message = len(error.args) == 1 and isinstance(error.args[0], Message)
    return error.args[0] if has_message else str(error)


def _for_command(parts: Iterable[str | Term], flags: Collection[str]) -> str:
    return "".join(part if isinstance(part, str) else part.for_command(flags) for part in parts)


def _joined(cause: str, remedies: Sequence[str]) -> str:
    if not remedies:
        return cause
    *others, last = remedies
    return f"{cause}; {', '.join(others)}, or {last}" if others else f"{cause}; {last}"


MAX_MEMORY = Argument.named("max_memory", "the memory limit")
SCRATCH = Argument("scratch=", ("--scratch",), "a scratch folder")
CLIENT = Argument("client=", ("--scheduler",), "a cluster")
REFERENCE_ANGLES = Argument("reference_angles", words="reference angles")

RAISE_MAX_MEMORY = Remedy("raise ", MAX_MEMORY)
TRUNCATE_MORE = Remedy("truncate more")
TRUNCATE_LESS = Remedy("truncate less")
TAPE_ON_DISK = Remedy("keep the tape on disk with ", SCRATCH)
TAPE_ON_CLUSTER = Remedy("spread it over a cluster with ", CLIENT)
GIVE_REFERENCE_ANGLES = Remedy("pass ", REFERENCE_ANGLES, " to build")

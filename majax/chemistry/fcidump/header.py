"""The Fortran namelist that opens an FCIDUMP file."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from majax.support.errors import FileFormatError
from majax.support.files import StrPath
from majax.support.text import line_error, quoted

# majax's own key, since the format has none: whether the indices count spin orbitals.
SPIN_ORBITALS_KEY = "ISPINORB"

_START = re.compile(r"\s*[&$]\s*FCI(?:DUMP)?\b", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?P<comment>[!#].*)
      | (?P<end>/|[&$]\s*END\b|[&$]\s*$)
      | (?P<key>[A-Z]\w{0,63}(?:\([\d\s,:]{0,32}\))?)\s*=
      | (?P<value>'[^']*'|"[^"]*"|[^\s,;/&$!=]+)""",
    re.IGNORECASE | re.VERBOSE,
)
_REPEATED_INTEGER = re.compile(r"(?:(?P<count>[0-9]{1,18})\*)?(?P<value>[+-]?[0-9]{1,18})")
_LOGICAL = re.compile(r"\.?(?:(?P<true>T|TRUE)|F|FALSE)\.?|(?P<nonzero>[1-9])|0")


@dataclass
class Header:
    """The keys, in upper case, with their values as text and the lines that they stand on."""

    path: StrPath
    start: int
    values: dict[str, list[str]] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)

    def error(self, key: str, cause: str) -> FileFormatError:
        return line_error(self.path, self.lines.get(key, self.start), cause)

    def runs(self, key: str) -> list[tuple[int, int]]:
        """Return a list of whole numbers as (repeat count, value), so that `999999999*1` costs nothing."""
        runs = []
        for text in self.values.get(key, []):
            match = _REPEATED_INTEGER.fullmatch(text)
            if not match:
                raise self.error(key, f"{key} holds {quoted(text)}, which is not a whole number of up to 18 digits")
            runs.append((int(match["count"] or 1), int(match["value"])))
        return runs

    def integer(self, key: str, default: int | None = None) -> int:
        if key not in self.values:
            if default is None:
                raise self.error(key, f"the header has no {key}")
            return default
        match self.runs(key):
            case [(1, value)]:
                return value
        raise self.error(key, f"{key} needs one whole number, not {quoted(','.join(self.values[key]))}")

    def flag(self, key: str) -> bool:
        text = ",".join(self.values.get(key, ["F"]))
        match = _LOGICAL.fullmatch(text)
        if not match:
            raise self.error(key, f"{key} needs .TRUE. or .FALSE., not {quoted(text)}")
        return bool(match["true"] or match["nonzero"])

    def add(self, key: str, line: int, values: list[str]) -> None:
        if self.values.setdefault(key, values) != values:
            raise line_error(self.path, line, f"{key} contradicts its value on line {self.lines[key]}")
        self.lines.setdefault(key, line)


class _Entry(NamedTuple):
    key: str
    line: int
    values: list[str]


def parse_header(lines: list[str], path: StrPath) -> Header:
    """Read the header from the file's first lines, and blank it out of them. A title may stand above it."""
    start = _blank_opening(lines, path)
    header = Header(path, start + 1)
    entries: list[_Entry] = []
    for index in range(start, len(lines)):
        line = lines[index]
        lines[index] = ""
        for token in _TOKEN.finditer(line):
            if token["key"]:
                entries.append(_Entry(token["key"].upper(), index + 1, []))
            elif token["value"]:
                if not entries:
                    raise line_error(path, index + 1, f"expected KEY=value, found {quoted(token['value'])}")
                entries[-1].values.append(token["value"].upper())
            elif token["end"]:
                lines[index] = line[token.end() :].lstrip(" \t,/")
                for entry in entries:
                    header.add(*entry)
                return header
    raise line_error(path, start + 1, "the header is never closed by &END or /")


def _blank_opening(lines: list[str], path: StrPath) -> int:
    """Blank out `&FCI` and all before it, and return the index of its line."""
    for index, line in enumerate(lines):
        opening = _START.match(line)
        if opening:
            lines[:index] = [""] * index
            lines[index] = line[opening.end() :]
            return index
    raise line_error(path, 1, "there is no &FCI header, so this is not an FCIDUMP file")

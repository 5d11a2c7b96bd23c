"""Each option's help says what it does, with its choices and its default. The manual's page has every option."""

import argparse
import re

import pytest

from majax.cli.main import COMMANDS, _parser
from majax.compile.paths.expansion import MAX_TERMS
from tests.shared import ROOT

FEWEST_WORDS = 3


def options_of(command):
    (commands,) = (action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    return [action for action in commands.choices[command]._actions if action.dest != "help"]


def faults(option):
    text = (option.help or "") % vars(option)
    meaning, _, default = text.partition("(default: ")
    if len(meaning.split()) < FEWEST_WORDS:
        yield "does not say what it does"
    words = re.findall(r"\w+", meaning)
    yield from (f"does not explain {choice}" for choice in option.choices or () if str(choice) not in words)
    is_flag = option.nargs == 0
    if not is_flag and not option.required:
        if not default:
            yield "gives no default"
        elif option.default is not None and re.findall(r"\w+", default) != re.findall(r"\w+", str(option.default)):
            yield "gives another default than the parser's"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_has_complete_help(command):
    assert [f"{option.dest} {fault}" for option in options_of(command) for fault in faults(option)] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("paint it red or blue (default: %(default)s)", []),
        ("red, blue (default: red)", ["does not say what it does"]),
        ("paint it red (default: red)", ["does not explain blue"]),
        ("paint it red or blue", ["gives no default"]),
        ("paint it red or blue (default: blue)", ["gives another default than the parser's"]),
    ],
)
def test_a_fault_is_found(text, expected):
    option = argparse.ArgumentParser().add_argument("--colour", choices=("red", "blue"), default="red", help=text)
    assert list(faults(option)) == expected


def test_the_help_of_export_has_the_librarys_limit():
    (option,) = (option for option in options_of("export") if option.dest == "max_terms")
    assert f"(default: {MAX_TERMS:,})" in option.help


@pytest.mark.parametrize("command", COMMANDS)
def test_the_page_lists_exactly_the_commands_options(command):
    _, *parts = re.split(r"^## (.*)", (ROOT / "docs/command-line.md").read_text(), flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    own = re.findall(r"^\| (`-[^|]*) \|", sections[f"`{command}`"], re.M)
    shared = re.findall(rf"^\| (`-[^|]*) \| [^|]*\b(?:{command}|all)\b", sections["Shared options"], re.M)
    listed = re.findall(r"`(--?[\w-]+)", " ".join(own + shared))
    assert sorted(listed) == sorted(flag for option in options_of(command) for flag in option.option_strings)

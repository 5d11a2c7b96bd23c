"""Every public name has a complete docstring, which agrees with its signature. The examples run as doctests."""

import ast
import builtins
import dataclasses
import doctest
import inspect
import re
import textwrap
from functools import cached_property

import pytest

import majax

SECTIONS = ["Args", "Attributes", "Returns", "Yields", "Raises", "Warns", "Example"]
# Users get these from functions, so their constructors are not public.
MADE_BY_FUNCTIONS = (
    majax.Surrogate,
    majax.MeanField,
    majax.PathTable,
    majax.CorrelationSurrogate,
    majax.CumulantSurrogate,
    majax.EvolvedState,
    majax.EvolvedSurrogate,
    majax.ThermalSurrogate,
)
PYTREE_METHODS = ("tree_flatten", "tree_unflatten")
INTERNAL_MARK = "not a stable interface"


def public_names(module=majax):
    """Each function, class, method and property, by its dotted name."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
        elif callable(value):
            yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                yield from public_members(value, f"{module.__name__}.{name}")


def public_members(cls, prefix):
    """A method that overrides another may leave its docstring to that one."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("majax."):
            for name, member in vars(base).items():
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) or isinstance(member, property | cached_property):
                    members.setdefault(name, member)
    attributes = entries(sections(cls).get("Attributes", ""))
    for name, member in members.items():
        is_public = name == "__call__" or not name.startswith("_")
        is_internal = name in PYTREE_METHODS or INTERNAL_MARK in " ".join((member.__doc__ or "").split())
        if is_public and not is_internal and name not in attributes:
            yield f"{prefix}.{name}", member


def sections(value):
    """The text under each title, in order. The summary's title is empty."""
    summary, *parts = re.split(r"^([A-Z]\w+):\n(?=    )", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return {"": summary} | dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The text of each `name: text`."""
    _, *parts = re.split(r"^    \*{0,2}([\w.]+):", section, flags=re.M)
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))


def parameters(value):
    return {name: each for name, each in inspect.signature(value).parameters.items() if name not in ("self", "cls")}


def faults(value):
    found = sections(value)
    if not found[""].strip():
        yield "no summary"
    if isinstance(value, property | cached_property):
        return
    titles = list(found)[1:]
    if titles != [title for title in SECTIONS if title in titles]:
        yield f"the sections {titles} are not of {SECTIONS}, in that order"
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    yield from class_faults(value, found) if inspect.isclass(value) else function_faults(value, found)
    yield from raised_faults(found)
    yield from example_faults(found.get("Example", ""))


def class_faults(cls, found):
    is_record = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)
    if is_record and "Args" not in found:
        described = entries(found.get("Attributes", ""))
        fields = [name for name in parameters(cls) if not name.startswith("_")]
        yield from (f"Attributes lacks {name}" for name in fields if not described.get(name))
        unknown = [name for name in described if name not in fields and not hasattr(cls, name)]
        yield from (f"there is no attribute {name}" for name in unknown)
    elif cls not in MADE_BY_FUNCTIONS:
        yield from argument_faults(cls, found)
        if parameters(cls) and "Raises" not in found:
            yield "no Raises"


def function_faults(function, found):
    yield from argument_faults(function, found)
    gives_result = inspect.signature(function).return_annotation not in (None, "None")
    if gives_result != bool(found.get("Returns") or found.get("Yields")):
        yield "no Returns" if gives_result else "Returns, but no result"
    # Every public function checks its arguments. A method need not.
    is_method = "." in function.__qualname__
    code = ast.parse(textwrap.dedent(inspect.getsource(function)))
    has_raise = any(isinstance(node, ast.Raise) for node in ast.walk(code))
    if (has_raise or (parameters(function) and not is_method)) and "Raises" not in found:
        yield "no Raises"


def argument_faults(value, found):
    described = entries(found.get("Args", ""))
    expected = parameters(value)
    if list(described) != list(expected):
        yield f"Args has {list(described)}, but the signature has {list(expected)}"
        return
    for name, text in described.items():
        if not text:
            yield f"nothing is said of {name}"
        # The signature shows any other default. The summary may explain None for all the arguments at once.
        elif expected[name].default is None and not re.search("default|None", text) and "None" not in found[""]:
            yield f"the default of {name} is not explained"


def raised_faults(found):
    for title in ("Raises", "Warns"):
        if title in found and not entries(found[title]):
            yield f"{title} names no class"
        for name in entries(found.get(title, "")):
            if not hasattr(majax, name) and not hasattr(builtins, name):
                yield f"{title} names the unknown {name}"


def example_faults(section):
    """An example must also run when it is pasted, without the names that a doctest takes from its module."""
    examples = doctest.DocTestParser().get_examples(section)
    if not any(example.want for example in examples):
        yield "no Example that shows a result"
    if any(example.options.get(doctest.SKIP) for example in examples):
        yield "the Example is skipped"
    known = set(dir(builtins))
    used = set()
    for node in ast.walk(ast.parse("".join(example.source for example in examples))):
        match node:
            case ast.Name(id=name, ctx=ast.Load()):
                used.add(name)
            case ast.Name(id=name) | ast.arg(arg=name) | ast.FunctionDef(name=name) | ast.ExceptHandler(name=name):
                known.add(name)
            case ast.alias(name=module, asname=alias):
                known.add(alias or module.partition(".")[0])
    yield from (f"the Example does not import {name}" for name in sorted(used - known))


def test_public_docstrings_are_complete():
    names = dict(public_names())
    assert {"majax.build", "majax.interop.to_qasm", "majax.Surrogate.__call__", "majax.Circuit.gates"} <= set(names)
    found = [f"{name}: {fault}" for name, value in names.items() for fault in faults(value)]
    assert not found, "\n".join(found)


COMPLETE = """A multiple.

Args:
    value: any number.
    factor: by default 2.

Returns:
    The product.

Raises:
    InputError: for text.

Example:
    >>> import math
    >>> math.floor(2.5)
    2
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("A multiple.", "", "no summary"),
        ("    value: any number.\n", "", "Args has ['factor']"),
        ("    factor:", "    scale:", "Args has ['value', 'scale']"),
        (" any number.", "", "nothing is said of value"),
        ("by default 2", "a number", "the default of factor"),
        ("Returns:\n    The product.", "", "no Returns"),
        ("Returns:", "Result:", "the sections"),
        ("Raises:\n    InputError: for text.", "", "no Raises"),
        ("InputError", "TextError", "the unknown TextError"),
        ("    2\n", "", "no Example"),
        ("(2.5)", "(2.5)  # doctest: +SKIP", "is skipped"),
        ("    >>> import math\n", "", "does not import math"),
    ],
)
def test_a_fault_is_found(old, new, fault):
    def multiple(value, factor=None) -> float:
        raise majax.InputError

    multiple.__doc__ = COMPLETE
    assert list(faults(multiple)) == []
    multiple.__doc__ = COMPLETE.replace(old, new)
    assert any(fault in each for each in faults(multiple))


def test_a_result_class_lists_its_fields():
    @dataclasses.dataclass
    class Result:
        """A result.

        Attributes:
            value: a number.
            weight: another.
        """

        value: float
        error: float

    assert list(faults(Result))[:2] == ["Attributes lacks error", "there is no attribute weight"]

"""The docstrings of the public names describe every argument, and their examples run."""

import enum
import inspect
import re
import textwrap

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem

PUBLIC_NAMES = sorted(set(ifem.__all__) - {"__version__"})


def public_objects(name):
    """Yield a public name's object, and a class's public members, each with its dotted name."""
    value = getattr(ifem, name)
    yield name, value
    if not inspect.isclass(value):
        return
    for member_name in dir(value):
        if member_name.startswith("_") and member_name != "__call__":
            continue
        owner = next(base for base in value.__mro__ if member_name in vars(base))
        if owner.__module__.startswith("inverse_fem"):
            yield f"{name}.{member_name}", getattr(value, member_name)


def examples_in(docstring):
    """Return the code of each Python block under the heading "Example:" or "Examples:"."""
    heading = re.search(r"^ *Examples?:$", docstring, re.MULTILINE)
    if heading is None:
        return []
    blocks = re.findall(r"```python\n(.*?)```", docstring[heading.end() :], re.DOTALL)
    assert blocks, f"an example has no Python block:\n{docstring}"
    return [textwrap.dedent(block) for block in blocks]


def all_examples():
    """Return a name for each distinct example, by its code. Subclasses inherit docstrings."""
    names = {}
    for name in PUBLIC_NAMES:
        for dotted_name, value in public_objects(name):
            for code in examples_in(inspect.getdoc(value) or ""):
                names.setdefault(code, dotted_name)
    return names


EXAMPLES = all_examples()


def test_the_examples_are_found():
    assert {"ArrayModel", "taylor_test", "no_shortcuts"} <= set(EXAMPLES.values())


@pytest.mark.parametrize("code", EXAMPLES, ids=EXAMPLES.values())
def test_an_example_runs_by_itself(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {"ifem": ifem, "np": np, "MPI": MPI})


def arguments_of(value):
    """Return the names of a function's or a constructor's arguments; none for anything else."""
    if isinstance(value, enum.EnumType) or not (inspect.isclass(value) or inspect.isroutine(value)):
        return []
    try:
        parameters = inspect.signature(value).parameters
    except (TypeError, ValueError):  # an exception class, or a cached property
        return []
    return [name for name in parameters if name not in ("self", "cls") and name[0] != "_"]


def documentation_of(dotted_name):
    """Return an object's docstring, with those of what it derives from or overrides."""
    name, _, member = dotted_name.partition(".")
    value = getattr(ifem, name)
    if not inspect.isclass(value):
        return inspect.getdoc(value)
    sources = [getattr(base, member or "__init__", None) for base in value.__mro__]
    if not member:
        sources += value.__mro__
    return "\n".join(inspect.getdoc(source) or "" for source in sources if source is not None)


def is_described(argument, docstring):
    """Return whether an argument has an entry "name: ...", or is quoted as code in the text."""
    prose = re.sub(r"```.*?```", "", docstring, flags=re.DOTALL)
    entry = rf"^ +\**{argument}( \(.*\))?:"
    return bool(re.search(rf"{entry}|`\**{argument}`", prose, re.MULTILINE))


def test_every_public_argument_is_described():
    missing = [
        f"{dotted_name}: {argument}"
        for name in PUBLIC_NAMES
        for dotted_name, value in public_objects(name)
        for argument in arguments_of(value)
        if not is_described(argument, documentation_of(dotted_name))
    ]
    assert not missing, "\n".join(missing)

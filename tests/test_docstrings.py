"""The examples in the docstrings of the public names run."""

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

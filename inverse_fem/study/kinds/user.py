"""A user's own model: a Python file with a function ``build``."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, cast

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import ForwardModel
from inverse_fem.report.statement import Statement
from inverse_fem.study.data.frequencies import has_modes, measured_frequencies
from inverse_fem.study.setup import Case, Setup, solver_options
from inverse_fem.study.statement.wording import as_written


def python_model(setup: Setup) -> Case:
    """Call the file's function with those parts of the problem that its signature names."""
    path = setup.model.path("file")
    name = setup.model.text("function")
    if not path.is_file():
        raise setup.model.error("file", f"names {path}, which does not exist")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    with _blaming(path):
        names = runpy.run_path(str(path))
        code = path.read_text("utf-8", errors="replace")
    function = names.get(name)
    if not callable(function):
        raise InputError(f"{path} has no function '{name}'")

    arguments = _arguments(setup, function)
    with _blaming(path):
        model = function(**arguments)
    if not isinstance(model, ForwardModel):
        raise InputError(f"{path}: {name} must return a model, not a {type(model).__name__}")

    docstrings = filter(None, [names.get("__doc__"), inspect.getdoc(function)])
    statement = Statement(
        words="\n\n".join(map(str, docstrings)),
        facts={
            "defined by": f"the function {name} in {path.name}",
            "its options": as_written(setup.model.value("options", None)),
        },
        code=code,
    )
    listed = measured_frequencies(setup) if has_modes(model) else None
    if listed is not None:
        model = cast(Any, model).with_modes(len(listed))
    return Case(model, data=listed, describe=lambda: statement)


def _arguments(setup: Setup, function: Callable[..., object]) -> dict[str, Any]:
    """Return the function's arguments: parts of the problem, or else ``[model.options]``."""
    parts = _parts(setup)
    options = setup.model.table("options")
    arguments = {}
    for key, parameter in inspect.signature(function).parameters.items():
        if key in parts:
            arguments[key] = parts[key]()
        elif key == "frequencies" and key not in options and (measured := _frequencies(setup)):
            arguments[key] = measured
        elif parameter.default is not parameter.empty:
            arguments[key] = options.value(key, parameter.default)
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            arguments[key] = options.value(key)
    return arguments


def _frequencies(setup: Setup) -> list[float]:
    """Return the distinct frequencies of a table of readings, or none if it has no such column."""
    readings = setup.readings
    if readings is None or "frequency" not in readings.labels:
        return []
    return [float(frequency) for frequency in readings.frequencies()]


def _parts(setup: Setup) -> dict[str, Callable[[], Any]]:
    """Return a function that makes each argument which the user's ``build`` may ask for.

    They import what they need when they are called, so that a NumPy model works without DOLFINx.
    """

    @cache
    def domain() -> Any:
        from inverse_fem.study import geometry

        return geometry.domain(setup)

    @cache
    def times() -> Any:
        from inverse_fem.study.times import time_grid

        return time_grid(setup)

    def observe() -> Any:
        from inverse_fem.study.observing import observation

        return observation(setup, domain())

    def unknowns() -> Any:
        from inverse_fem.study.unknowns import unknown_spaces

        return unknown_spaces(setup, domain())

    return {
        "domain": domain,
        "mesh": lambda: domain().mesh,
        "observe": observe,
        "unknowns": unknowns,
        "times": lambda: times().times,
        "observe_at": lambda: times().observed,
        "petsc_options": lambda: solver_options(setup),
        "comm": lambda: setup.comm,
    }


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn an error in the user's code into one line that points at it."""
    try:
        yield
    except SolveError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        place = f"{path}, line {line}" if line else str(path)
        raise InputError(f"{place}: {kind}{error}") from error

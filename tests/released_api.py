"""Prints the public signatures and flags of whichever ``inverse_fem`` is on the path, as JSON."""

import inspect
import json
from importlib import import_module

import inverse_fem as ifem
from inverse_fem.cli.main import build_parser

BY_MODULE = [
    "io.tables.read_table",
    "io.arrays.read_variables",
    "io.arrays.read_array",
    "io.meshes.read_mesh",
    "io.gas_sensors.read_gas_sensors",
    "io.gas_sensors.write_gas_sensors",
]


def spelled(function):
    """Each parameter as "name", "name=", "*name" or "**name"; a lone "*" starts the keywords."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    words = []
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return words


def signatures():
    found = {name: getattr(ifem, name) for name in ifem.__all__ if name != "__version__"}
    for path in BY_MODULE:
        module, _, name = path.rpartition(".")
        found[path] = getattr(import_module(f"inverse_fem.{module}"), name)
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, BaseException):
            found |= {f"{name}.{k}": v for k, v in inspect.getmembers(value) if k[0] != "_"}
    return {name: " ".join(spelled(value)) for name, value in found.items()}


def flags():
    (commands,) = (
        each.choices for each in build_parser()._actions if isinstance(each.choices, dict)
    )
    return {
        name: " ".join(
            word
            for action in command._actions
            for flag in action.option_strings or [action.dest]
            for word in (flag, *(f"{flag}={choice}" for choice in action.choices or ()))
        )
        for name, command in commands.items()
    }


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags()}, indent=0))

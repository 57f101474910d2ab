"""The package's shape: import directions, the public names, and life without DOLFINx."""

import ast
import subprocess
import sys

import pytest

import inverse_fem as ifem
from tests.commands import environment
from tests.conftest import ROOT

LAYERS = (
    "core",
    "noise",
    "methods",
    "uncertainty",
    "fem",
    "models",
    "io",
    "report",
    "eit",
    "ert",
    "study",
    "cli",
)
MAY_IMPORT = {layer: set(LAYERS[:index]) for index, layer in enumerate(LAYERS)}
MAY_IMPORT["fem"] = {"core"}
MAY_IMPORT["io"] = {"core", "fem"}
MAY_IMPORT["ert"].remove("eit")
WITHOUT_MESH = ("core", "noise", "methods", "uncertainty")
FINITE_ELEMENTS = {"dolfinx", "ufl", "basix", "ffcx", "petsc4py"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def python(code):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), check=False)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    for path in (ROOT / "inverse_fem" / layer).rglob("*.py"):
        for name in imported(path):
            if name[0] == "inverse_fem" and len(name) > 1 and name[1] in MAY_IMPORT:
                assert name[1] in {layer, *MAY_IMPORT[layer]}, (path, name)
            assert layer not in WITHOUT_MESH or name[0] not in FINITE_ELEMENTS, (path, name)


def test_every_public_name_loads_and_is_in_the_docs():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in ifem.__all__:
        assert getattr(ifem, name).__doc__, name
        assert name in docs, name


def test_help_loads_nothing_heavy():
    done = python(
        "import sys; from inverse_fem.cli.main import build_parser; build_parser().format_help();"
        "print(sorted({'numpy', 'scipy', 'dolfinx', 'matplotlib', 'pydantic'} & set(sys.modules)))"
    )
    assert done.stdout.strip() == "[]"


def test_without_dolfinx_numpy_models_run_and_the_others_say_what_to_install(tmp_path):
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({FINITE_ELEMENTS}));"
        "from inverse_fem.cli.main import main; sys.exit(main(['run', '%s', '--out', '%s']))"
    )
    assert python(code % ("diagonal", tmp_path)).returncode == 0
    done = python(code % ("elliptic", tmp_path))
    assert done.returncode == 2
    assert "binary" in done.stderr
    assert "conda" in done.stderr

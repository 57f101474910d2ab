"""Compiling, caching and loading the kernels of our own factors, and doing without them."""

import inverse_fem  # noqa: F401  # isort: skip
import ctypes
import re
import shutil
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import cython_blas

from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.frontal import Frontal, elimination, library, ordering
from inverse_fem.fem.solvers.linear import LinearSolver
from tests.fem.test_frontal import P2, assert_inverts, assert_solves, dominant, lattice, system
from tests.problems import COMM


@pytest.fixture
def unoptimised(monkeypatch):
    monkeypatch.setattr(library, "_FLAGS", ("-shared", "-fPIC"))


@pytest.fixture
def new_process(monkeypatch):
    """Forget what the loader has found and said, before the test and after it."""
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    memories = (library.kernels, library.gemm, library._failure, library._warn_once)
    for memory in memories:
        memory.cache_clear()
    yield
    for memory in memories:
        memory.cache_clear()


def use(compiled, monkeypatch):
    for module in elimination, ordering:
        monkeypatch.setattr(module, "kernels", lambda: compiled)


@pytest.mark.parametrize("compiler", ["gcc-11", "clang", "cc"])
def test_each_compiler_makes_kernels_that_solve(compiler, tmp_path, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not on PATH")
    use(library.load(compiler, tmp_path), monkeypatch)
    assert_inverts(lattice(30, 30), kept=5, symmetric=True)
    assert_inverts(dominant(sparse.random_array((300, 300), density=0.02, rng=0)), kept=5)


def test_every_exported_function_has_its_types_declared():
    source = "".join(path.read_text("utf-8") for path in library._SOURCES)
    functions = re.findall(r"^int (\w+)\(([^)]*)\)", source, re.MULTILINE)
    substitutions = re.findall(r"^(?:FOR|BACK)WARD\((\w+)", source, re.MULTILINE)
    assert functions
    assert substitutions
    for name, arguments in functions:
        function = getattr(library.kernels(), name)
        assert len(function.argtypes) == len(arguments.split(","))
    for name in substitutions:
        function = getattr(library.kernels(), name)
        assert function.restype is None
        with pytest.raises(ctypes.ArgumentError):
            function(library.Tree(), None, np.zeros((3, 1), np.float32), None)


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("share_left", [0.0, 0.3])
def test_a_damaged_library_is_compiled_again(share_left, tmp_path, monkeypatch):
    library.load("cc", tmp_path / "sound")
    [sound] = (tmp_path / "sound").iterdir()
    content = sound.read_bytes()
    (tmp_path / sound.name).write_bytes(content[: int(share_left * len(content))])
    use(library.load("cc", tmp_path), monkeypatch)
    assert_inverts(lattice(8, 8))


@pytest.mark.usefixtures("unoptimised")
def test_the_cache_serves_only_the_compiler_that_filled_it(tmp_path, monkeypatch):
    library.load("cc", tmp_path)
    with pytest.raises(library.UnavailableError, match="no-such-compiler"):
        library.load("no-such-compiler", tmp_path)
    monkeypatch.delattr(library, "_compile")
    assert library.load("cc", tmp_path).dissect


def assert_falls_back_with_one_warning(matrix, space, reason):
    with warnings.catch_warnings(record=True, action="always") as caught:
        solvers = [LinearSolver(matrix, space, "state") for _ in range(2)]
        assert not any(isinstance(solver.method.factors, Frontal) for solver in solvers)
    messages = [str(warning.message) for warning in caught if warning.category is UserWarning]
    assert len(messages) == (1 if COMM.rank == 0 else 0)
    assert all(reason in message for message in messages)
    assert_solves(matrix, lambda loads, transpose: solvers[0].solve(loads, transpose=transpose), 3)


@pytest.mark.ranks
@pytest.mark.usefixtures("new_process")
def test_a_failed_compilation_on_any_rank_is_reported_with_its_reason(monkeypatch):
    matrix, space = system(P2, 1.0)
    if COMM.rank == COMM.size - 1:
        monkeypatch.setenv("CC", "cc -include a-missing-header.h")
    assert_falls_back_with_one_warning(matrix, space, "a-missing-header.h")


@pytest.mark.ranks
@pytest.mark.usefixtures("new_process")
def test_a_matrix_product_of_another_signature_is_not_called(monkeypatch):
    matrix, space = system(P2, 1.0)
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", cython_blas.__pyx_capi__["sgemm"])
    assert_falls_back_with_one_warning(matrix, space, "SciPy's dgemm is")

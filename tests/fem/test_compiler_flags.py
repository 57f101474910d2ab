"""Only a matrix of very many terms is compiled with less optimisation."""

from unittest import mock

import pytest
import ufl
from dolfinx import fem, jit
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.forms import compiler_flags


@pytest.mark.parametrize(
    ("shape", "given", "expected"),
    [
        ((3, 2), ["-O2", "-g0"], {"cffi_extra_compile_args": ["-O1", "-g0"]}),
        ((3, 2), ["-O3"], {"cffi_extra_compile_args": ["-O3"]}),
        ((5,), ["-O2", "-g0"], {}),
    ],
)
def test_the_level_falls_for_a_complex_vector_in_3d(shape, given, expected):
    mesh = ifem.box_mesh(MPI.COMM_SELF, [1, 1, 1]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1, shape))
    form = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
    options = {"cffi_extra_compile_args": (given, "")}
    with mock.patch.dict(jit.DOLFINX_DEFAULT_JIT_OPTIONS, options):
        assert compiler_flags(form) == expected
        assert compiler_flags(ufl.action(form, fem.Function(space))) == {}

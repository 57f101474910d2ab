"""A model that repeats another's expressions compiles nothing."""

import pytest
from dolfinx import fem, jit
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.observations import Symbols


def test_equal_expressions_at_points_share_their_compiled_code(tmp_path, monkeypatch):
    monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (tmp_path, ""))
    for cells, state in [(2, 3.0), (5, -0.5)]:
        mesh = ifem.box_mesh(MPI.COMM_SELF, [cells]).mesh
        u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
        u.x.array[:] = state
        sensor = ifem.PointSensors([[0.3]], expression=lambda u: u**3)
        assert sensor.bind(Symbols(u, None)).read() == pytest.approx([state**3])
    assert len(list(tmp_path.rglob("*.c"))) == 1

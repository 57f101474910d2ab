"""How a problem file's ranks are divided between the mesh and copies of the model."""

import json

import pytest

from tests.commands import COMMAND, outcome, sets

# With k = 3 and 6 W spread over a rod of length 2, the temperature is x (2 - x) / 2.
ROD = """
import ufl
from dolfinx import fem

import inverse_fem as ifem
from rod_tools import length

def build(domain, observe):
    space = fem.functionspace(domain.mesh, ("Lagrange", 2))
    ends = fem.locate_dofs_topological(space, 0, domain.facets("all"))
    source = 6 / length(domain.mesh)
    return ifem.StationaryModel(
        lambda u, k, v: (k * u.dx(0) * v.dx(0) - source * v) * ufl.dx,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=[fem.dirichletbc(0.0, ends, space)],
        observe=observe,
        initial=1.0,
    )
"""

ROD_TOOLS = """
import ufl
from dolfinx import fem
from mpi4py import MPI

def length(mesh):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(1 * ufl.dx(mesh))))
"""

# Each rank holds one term of a sum, so the ranks must make the same calls.
SHARED_SUM = """
import numpy as np
from mpi4py import MPI

import inverse_fem as ifem

def build():
    world = MPI.COMM_WORLD
    def scaled(x):
        return world.allreduce(x / world.size) * np.array([1.0, 2.0])
    return ifem.ArrayModel(scaled, lambda x, h: scaled(h), lambda x, d: [d[0] + 2 * d[1]], 1, 2)
"""

DIVISION = """
import json, sys
from mpi4py import MPI
import inverse_fem as ifem

models = [ifem.load_problem(*case, copies="auto").model for case in json.loads(sys.argv[1])]
with ifem.no_shortcuts():
    models.append(ifem.load_problem("elliptic", ["mesh.cells=4"], copies="auto").model)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[model.comm.size, model.copies.size] for model in models]))
"""


def test_a_python_model_whose_import_sums_over_all_ranks_is_split(mpirun, tmp_path):
    (tmp_path / "rod.py").write_text(ROD)
    (tmp_path / "rod_tools.py").write_text(ROD_TOOLS)
    (tmp_path / "rod.csv").write_text("x,value\n0.5,0.375\n1,0.5\n1.2,0.48\n")
    (tmp_path / "rod.toml").write_text(
        'model.file = "rod.py"\ndata.file = "rod.csv"\nmesh = {dimension = 1, size = 2, cells = 4}'
    )
    done = mpirun(2, *COMMAND, "run", tmp_path / "rod.toml", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    (estimate,) = outcome(tmp_path / "out")["estimates"].values()
    assert estimate["value"] == pytest.approx(3)


def test_a_python_model_without_a_mesh_is_sampled_in_step_on_all_ranks(mpirun, tmp_path):
    (tmp_path / "sum.py").write_text(SHARED_SUM)
    (tmp_path / "sum.toml").write_text('model.file = "sum.py"\nparameter.truth = 3\n')
    settings = sets("noise.std=0.01", "uncertainty.draws=200", "uncertainty.chains=2")
    done = mpirun(2, *COMMAND, "run", tmp_path / "sum.toml", *settings, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    (estimate,) = outcome(tmp_path / "out")["posterior"]["estimates"].values()
    assert estimate["std"] == pytest.approx(0.01 / 5**0.5, rel=0.3)


def test_small_built_in_models_are_copied_and_python_models_only_on_request(mpirun):
    small = ["mesh.cells=4"]
    cases = [
        ("elliptic", small),
        ("elliptic", [*small, "ranks.copies=1"]),
        ("groundwater", small),
        ("groundwater", [*small, "ranks.copies=3"]),
    ]
    done = mpirun(2, COMMAND[0], "-c", DIVISION, json.dumps(cases))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[1, 2], [2, 1], [2, 1], [1, 2], [2, 1]]

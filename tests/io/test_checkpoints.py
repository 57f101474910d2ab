"""What is written for a later run, or for ParaView, comes back as it was."""

import zipfile
from dataclasses import replace
from types import SimpleNamespace

import basix.ufl
import h5py
import numpy as np
import pytest
from dolfinx import fem
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record, State
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.io import shared_npz
from inverse_fem.io.checkpoint import Checkpoint
from inverse_fem.io.paraview import displayable, write_xdmf

SELF = MPI.COMM_SELF
KEYS = np.array([30, 10, 50, 20, 40])
HISTORY = (
    Record(0, 8.0),
    Record(1, 4.0, damping=0.5, residual_range=(3.0, 5.0), pde_solves=7, seconds=0.25),
)


def model_with(keys):
    space = SimpleNamespace(comm=SELF, keys=keys, dimension=len(keys))
    return SimpleNamespace(comm=SELF, copies=SELF, parameter_space=space)


def state_with(history=HISTORY):
    iterate = 0.5 * KEYS
    counts = SolveCounts(forward=3)
    return State(iterate, iterate, KEYS + 1.0, history, counts, {0: -1.0 * KEYS}, {"radius": [2.5]})


def test_a_state_comes_back_in_pieces_for_another_order_of_the_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_npz, "_PIECE", 2)
    path = tmp_path / "new" / "run.npz"
    keys = np.array([50, 40, 10, 30, 20])
    assert Checkpoint(path, model_with(keys)).load() is None
    Checkpoint(path, model_with(KEYS))(state_with())
    state = Checkpoint(path, model_with(keys)).load()
    np.testing.assert_array_equal(
        [state.parameter, state.point, state.kept[0]], [keys / 2, keys + 1, -keys]
    )
    assert state.parameter is state.iterate
    assert state.history == HISTORY and type(state.history[1].pde_solves) is int
    assert (state.counts, state.memory) == (SolveCounts(forward=3), {"radius": [2.5]})


def test_the_saved_history_is_the_last_one_whether_it_grew_changed_or_shrank(tmp_path):
    checkpoint = Checkpoint(tmp_path / "run.npz", model_with(KEYS))
    changed = (HISTORY[0], replace(HISTORY[1], residual=3.0), Record(2, 1.0))
    for history in HISTORY[:1], HISTORY, changed, HISTORY[:1]:
        checkpoint(state_with(history))
        assert checkpoint.load().history == history


@pytest.mark.parametrize(
    ("keys", "label", "message"),
    [
        (KEYS[:4], {"noise": {"std": 0.3}}, "another mesh"),
        (np.append(KEYS[:4], 60), {"noise": {"std": 0.3}}, "another mesh"),
        (KEYS, {"noise": {"std": 0.31}}, r"run: noise\.std was 0\.3, and is now 0\.31"),
        (KEYS, {"noise": {"std": 0.3}, "seed": 1}, "run: seed was None, and is now 1"),
        (KEYS, "other", "run: the label was"),
    ],
)
def test_a_checkpoint_forgives_rounding_and_no_other_difference(tmp_path, keys, label, message):
    path = tmp_path / "run.npz"
    Checkpoint(path, model_with(KEYS), {"noise": {"std": 0.3}})(state_with())
    assert Checkpoint(path, model_with(KEYS), {"noise": {"std": 0.1 + 0.2}, "empty": {}}).load()
    with pytest.raises(InputError, match=message):
        Checkpoint(path, model_with(keys), label).load()


def test_pieces_have_one_length_whatever_the_type_of_their_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_npz, "_PIECE", 3)
    arrays = {"short": np.arange(7, dtype=np.int16), "long": np.arange(7.0)}
    shared_npz.write_npz(tmp_path / "a.npz", arrays, SELF, sync=True)
    with zipfile.ZipFile(tmp_path / "a.npz") as archive:
        for name in arrays:
            pieces = [piece.tolist() for piece in shared_npz.pieces(archive, name)]
            assert pieces == [[0, 1, 2], [3, 4, 5], [6]]
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]


@pytest.fixture(scope="module")
def mesh():
    return box_mesh(SELF, [2, 1], [4, 3]).mesh


@pytest.mark.parametrize(
    ("element", "count"),
    [
        (("Lagrange", 1), 6),
        (("Lagrange", 2), 6),
        (("DG", 1), 6),
        (("DG", 0), 4),
        (basix.ufl.quadrature_element("triangle", degree=2), 4),
    ],
)
def test_a_ramp_is_shown_on_vertices_or_by_its_mean_on_cells(mesh, element, count):
    space = fem.functionspace(mesh, element)
    shown = displayable(FieldSpace(space), space.tabulate_dof_coordinates() @ [2, -5, 0])
    assert len(shown.x.array) == count
    expected = shown.function_space.tabulate_dof_coordinates() @ [2, -5, 0]
    np.testing.assert_allclose(shown.x.array, expected, atol=1e-12)


def test_paraview_gets_each_field_under_its_name_at_its_points(mesh, tmp_path):
    space = FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
    fields = [(name, space, space.points[:, axis]) for axis, name in enumerate(["east", "north"])]
    write_xdmf(tmp_path / "a.xdmf", fields)
    with h5py.File(tmp_path / "a.h5") as file:
        values = np.hstack([file[f"Function/{name}/0"] for name in ("east", "north")])
        np.testing.assert_allclose(values, file["Mesh/mesh/geometry"], atol=1e-12)

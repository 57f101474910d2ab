"""The kind "resonance", on frequencies from an independent Rayleigh–Ritz solution."""

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from benchmarks.ritz import RitzBlock
from tests.commands import cli, run
from tests.conftest import ROOT

EDGES = (5e-3, 6.5e-3, 9e-3)
TRUTH = np.array([110e9, 27e9])
EXACT = RitzBlock(EDGES, 2700.0, "isotropic", 11, degree=9)(TRUTH)
MEASURED = np.sort(EXACT * (1 + 5e-4 * np.resize([1, -1, -1, 1, -1], 11)))

IN_SI = """
model = { kind = "resonance", density = 2700, accuracy = 3e-4 }
mesh.size = [5e-3, 6.5e-3, 9e-3]
unknowns = { c11 = 90e9, c44 = 32e9 }
data.file = "list.csv"
"""

IN_MILLIMETRES = """
units = { length = "mm" }
model = { kind = "resonance", accuracy = 3e-4 }
mesh.size = [5, "a", "0.9 cm"]
constants = { a = 6.5, mass = "789.75 mg", c11 = "110 GPa" }
unknowns = { c44 = "32 GPa" }
data.file = "list.csv"
"""

BAR = """
import ufl
from dolfinx import fem

import inverse_fem as ifem

def build(mesh, unknowns):
    return ifem.EigenModel(
        lambda u, m, v: m.modulus * u.dx(0) * v.dx(0) * ufl.dx,
        lambda u, m, v: u * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 2)),
        unknowns,
        modes=3,
    )
"""


def problem(folder, text=IN_SI, frequencies=MEASURED, heading="frequency [kHz]"):
    np.savetxt(folder / "list.csv", frequencies / 1e3, header=heading, comments="")
    (folder / "block.toml").write_text(text, "utf-8")
    return folder / "block.toml"


def test_a_gap_and_a_stray_are_named_in_every_output(tmp_path, capsys):
    stray = EXACT[:2].mean()
    summary = run(
        problem(tmp_path, frequencies=np.append(np.delete(MEASURED, 3), stray)), tmp_path / "out"
    )
    assert [entry["value"] for entry in summary["estimates"].values()] == pytest.approx(TRUTH, 5e-3)
    assert summary["pairing"]["modes"] == [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, None]
    assert summary["pairing"]["missing"] == [
        {"mode": 4, "frequency": pytest.approx(EXACT[3], 1e-3)}
    ]
    assert summary["pairing"]["strays"] == pytest.approx([stray])

    table = np.genfromtxt(tmp_path / "out" / "fitted.csv", delimiter=",", names=True)
    used = table[table["used"] == 1]
    assert summary["rms_misfit"] == pytest.approx(np.sqrt(np.mean(used["residual"] ** 2)))
    assert used["mode"].tolist() == summary["pairing"]["modes"][:-1]
    assert table["mode"][table["missing"] == 1].tolist() == [4]
    assert table["measured"][table["stray"] == 1] == pytest.approx([stray])

    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for text in (capsys.readouterr().out, page, " ".join(summary["warnings"])):
        assert "kHz, mode 4, is missing from the data" in text
        assert f"reading {stray / 1e3:.4g} kHz fits no mode" in text


@pytest.mark.ranks
@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_an_uncertain_mass_enters_the_budget_of_the_paired_modes(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    if MPI.COMM_WORLD.rank == 0:
        problem(folder, IN_MILLIMETRES, np.delete(MEASURED, 1))
    MPI.COMM_WORLD.barrier()
    mass = {"value": "789.75 mg", "deviation": "1%"}
    changes = {"constants.mass": mass, "constants.c11": {"value": "110 GPa"}, "model.modes": 8}
    result = ifem.load_problem(folder / "block.toml", changes).solve()
    assert result.pairing.modes == (1, 3, 4, 5, 6, 7, 8, 9)
    estimates = result.estimates.as_shown()
    assert estimates.values == pytest.approx([27.0], rel=1e-3)
    # Frequencies fix stiffness over mass, and c11, which is held, bears a little of that.
    assert 0.27 < estimates.budget["mass"].std[0] < 0.30
    assert abs(estimates.budget["mesh"].shift[0]) < 0.02


@pytest.mark.parametrize(
    ("heading", "changes", "cause"),
    [
        ("frequency", {}, r"[\d,]+ times lower than the start gives .* a unit is wrong"),
        ("f [kHz]", {"mesh.size": [5, 6.5, 9]}, "times higher than the start gives"),
        ("f [kHz]", {"model.density": "2.7 g"}, "density"),
        ("f [kHz]", {"model.symmetry": "cubic"}, "needs c11, c12, c44"),
        ("f [kHz]", {"unknowns.c11": 40e9}, "not positive definite"),
        ("f [kHz]", {"mesh.size": [5e-3, 6e-3]}, "three edges"),
        ("f [kHz]", {"model.density": 2.7, "unknowns.c44": 20e9}, "2. times lower than the start"),
        ("f [kHz]", {"model.degree": 6}, "give mesh.cells too"),
        ("f [kHz]", {"model.c11": 1e11}, "is an unknown too"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, heading, changes, cause):
    with pytest.raises(ifem.InputError, match=cause):
        ifem.load_problem(problem(tmp_path, heading=heading), changes)


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_a_users_eigen_model_reads_a_list_and_checks_its_mesh_on_the_paired_modes(tmp_path):
    text = 'model.file = "bar.py"\nmesh = { dimension = 1, cells = 40 }\nunknowns.modulus = 30\n'
    modes = np.array([1, 2, 4, 5, 6, 7])
    readings = 3e3 * modes * (1 + 1e-3 * np.resize([1, -1, -1, 1], 6))
    (tmp_path / "bar.py").write_text(BAR, "utf-8")
    path = problem(tmp_path, text + 'data.file = "list.csv"', readings, "frequency")
    result = ifem.load_problem(path).solve()
    assert list(result.pairing.missing) == [3]
    assert result.estimates.values == pytest.approx([36.0], rel=1e-3)
    assert 0 < abs(result.estimates.budget["mesh"].shift[0]) < 0.01


@pytest.mark.slow
def test_an_edge_may_be_unknown(tmp_path):
    text = """
    mesh = { size = [5e-3, 6.5e-3, 8e-3], cells = [2, 2, 2] }
    unknowns.length = "8.5 mm"
    data.file = "list.csv"
    [model]
    kind = "resonance"
    density = 2700
    c11 = 110e9
    c44 = 27e9
    degree = 2
    geometry = ["x", "y", "z * length / 8e-3"]
    """
    box = ifem.box_mesh(MPI.COMM_WORLD, [2, 2, 2], EDGES, "tensor")
    block = ifem.resonance_model(box, {"c11": 110e9}, c44=27e9, density=2700, degree=2, modes=5)
    result = ifem.load_problem(problem(tmp_path, text, block(block.initial))).solve(budget=False)
    assert result.parameter.length == pytest.approx(9e-3, rel=1e-6)


@pytest.mark.slow
def test_simulated_data_is_read_back_and_the_mesh_can_be_checked(tmp_path):
    changes = ["--set", "model.modes=12", "--set", "model.accuracy=3e-4"]
    assert cli("check", "resonant-block", *changes) == 0
    assert cli("simulate", "resonant-block", *changes, "--out", tmp_path / "data") == 0
    lines = (tmp_path / "data" / "data.csv").read_text().splitlines()
    del lines[3]
    (tmp_path / "gap.csv").write_text("\n".join(lines))
    settings = [f"data.file={tmp_path / 'gap.csv'}", "model.accuracy=3e-4"]
    summary = run("resonant-block", tmp_path / "out", *settings, flags=["--check-mesh"])
    assert summary["pairing"]["marked"] == [3]
    assert summary["mesh_check"]["fine_enough"]
    for name, truth in {"c11": 170.3e9, "c44": 44.92e9}.items():
        assert summary["estimates"][name]["low"] < truth < summary["estimates"][name]["high"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_titanium_gives_the_published_constants(shared_data):
    path = shared_data / "resonances" / "titanium.csv"
    result = ifem.load_problem("resonant-block", {"data.file": str(path)}).solve(budget=False)
    assert result.pairing.modes == tuple(range(1, 31))
    assert result.pairing.misfit < 420
    assert result.parameter.c11 == pytest.approx(170.3e9, abs=2e9)
    assert result.parameter.c44 == pytest.approx(44.92e9, abs=0.15e9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_the_manuals_script_runs():
    page = (ROOT / "docs" / "resonances.md").read_text("utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["result"].converged

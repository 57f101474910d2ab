"""The resonances of elastic bodies, against closed forms and an independent Rayleigh–Ritz."""

from itertools import product

import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem, mesh as meshes
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.modes.frequencies import FrequencyModel

pytestmark = pytest.mark.ranks

COMM = MPI.COMM_WORLD
EDGES = [0.8, 1.1, 1.5]
ISOTROPIC = {"c11": 7.0, "c44": 2.0}
CUBIC = {"c11": 7.0, "c12": 4.0, "c44": 2.6}
HEXAGONAL = {"c11": 7.0, "c12": 2.0, "c13": 1.0, "c33": 9.0, "c44": 2.1}
NINE = ["c11", "c22", "c33", "c12", "c13", "c23", "c44", "c55", "c66"]
ORTHORHOMBIC = dict(zip(NINE, [7.0, 8.0, 9.5, 2.0, 1.0, 3.0, 2.1, 2.7, 1.6], strict=True))


def ritz(edges, nine, density, degree):
    """Return a free block's frequencies from monomials and the whole tensor of its constants."""
    voigt = np.zeros((6, 6))
    for name, value in zip(NINE, nine, strict=True):
        row = int(name[1]) - 1
        column = int(name[2]) - 1
        voigt[row, column] = voigt[column, row] = value
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    tensor = voigt[index[:, :, None, None], index]
    powers = np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])
    sums = powers[:, None] + powers

    def mean(exponents):
        return np.prod((exponents % 2 == 0) / (np.abs(exponents) + 1), axis=-1)

    slopes = np.zeros((3, 3, len(powers), len(powers)))
    for j, k in product(range(3), repeat=2):
        lowered = sums - np.eye(3, dtype=int)[j] - np.eye(3, dtype=int)[k]
        slopes[j, k] = (
            np.outer(powers[:, j], powers[:, k]) * mean(lowered) * 4 / edges[j] / edges[k]
        )
    stiffness = np.einsum("ijkl,jlab->iakb", tensor, slopes).reshape(3 * len(powers), -1)
    eigenvalues = scipy.linalg.eigvalsh(stiffness, density * np.kron(np.eye(3), mean(sums)))
    return np.sqrt(eigenvalues[6:]) / (2 * np.pi)


def block(unknowns, symmetry="isotropic", edges=EDGES, **options):
    options = {"density": 1.3, "modes": 12, "degree": 6} | options
    return ifem.resonance_model(edges, unknowns, symmetry=symmetry, **options)


def start_of(model):
    return model(model.initial)


def test_a_titanium_block_has_its_published_modes():
    start = {"c11": 170.4e9, "c44": 44.93e9}
    model = block(
        start, edges=[7.753e-3, 9.057e-3, 13.199e-3], density=4401.7, modes=30, degree=None
    )
    published = [108.867, 136.003, 144.458, 184.627, 188.064, 322.915]
    np.testing.assert_allclose(model(start)[[0, 1, 2, 3, 4, 29]] / 1e3, published, rtol=1e-5)


@pytest.mark.parametrize(
    ("symmetry", "constants", "nine"),
    [
        ("isotropic", ISOTROPIC, [7, 7, 7, 3, 3, 3, 2, 2, 2]),
        ("isotropic", {"c11": 7.0, "c12": 3.0}, [7, 7, 7, 3, 3, 3, 2, 2, 2]),
        ("isotropic", {"c12": 3.0, "c44": 2.0}, [7, 7, 7, 3, 3, 3, 2, 2, 2]),
        ("isotropic", {"young": 5.2, "poisson": 0.3}, [7, 7, 7, 3, 3, 3, 2, 2, 2]),
        ("cubic", CUBIC, [7, 7, 7, 4, 4, 4, 2.6, 2.6, 2.6]),
        ("hexagonal", HEXAGONAL, [7, 7, 9, 2, 1, 1, 2.1, 2.1, 2.5]),
        ("hexagonal", HEXAGONAL | {"c12": None, "c66": 2.5}, [7, 7, 9, 2, 1, 1, 2.1, 2.1, 2.5]),
        ("orthorhombic", ORTHORHOMBIC, list(ORTHORHOMBIC.values())),
    ],
)
def test_each_symmetry_equals_an_independent_rayleigh_ritz(symmetry, constants, nine):
    edges = [1.0, 1.05, 1.1]  # A block so near a cube has one degree along all axes.
    given = {name: value for name, value in constants.items() if value is not None}
    unknown = dict([given.popitem()])
    found = start_of(block(unknown, symmetry, edges, modes=60, **given))
    np.testing.assert_allclose(found, ritz(edges, nine, 1.3, 6)[:60], rtol=1e-9)


def test_a_cube_has_its_lame_modes():
    found = start_of(block(CUBIC, "cubic", [2.0] * 3, modes=20, degree=10))
    lame = np.sqrt((7.0 - 4.0) / 2 / 1.3) / (np.sqrt(2) * 2.0)
    assert np.count_nonzero(np.abs(found / lame - 1) < 1e-8) == 3


def test_a_slender_bar_bends_and_stretches_as_beam_theory_says():
    start = {"young": 2.0e11, "poisson": 0.3}
    found = start_of(block(start, edges=[1.0, 0.004, 0.006], density=7800.0, modes=32, degree=14))
    speed = np.sqrt(2.0e11 / 7800.0)
    bending = 4.730041**2 / (2 * np.pi) * speed * np.array([0.004, 0.006]) / np.sqrt(12)
    np.testing.assert_allclose(found[:2], bending, rtol=2e-4)
    assert np.abs(found / (speed / 2) - 1).min() < 1e-5


@pytest.mark.parametrize("accuracy", [1e-2, 3e-4])
def test_the_chosen_degree_has_the_accuracy_and_not_much_more(accuracy):
    found = start_of(block(CUBIC, "cubic", degree=None, accuracy=accuracy))
    error = np.abs(found / start_of(block(CUBIC, "cubic", degree=15)) - 1).max()
    assert accuracy / 30 < error < accuracy


def test_a_mass_and_other_units_give_the_same_frequencies():
    tiny = {name: 1e11 * value for name, value in CUBIC.items()}
    edges = 1e-6 * np.array(EDGES)
    found = start_of(block(tiny, "cubic", edges, density=None, mass=1.3e3 * edges.prod()))
    np.testing.assert_allclose(found, 1e10 * start_of(block(CUBIC, "cubic")), rtol=1e-10)


def test_terms_logarithms_and_the_density_have_their_derivatives():
    domain = ifem.box_mesh(COMM, [2, 2, 2], EDGES, "tensor")
    unknowns = {"c11": ifem.Log(ifem.ScalarSpace(domain.mesh)), "zener": 1.4, "density": 1.3}
    model = ifem.resonance_model(
        domain,
        unknowns,
        symmetry="cubic",
        c12=lambda m: m.c11 - 2 * 2.1 / m.zener,
        c44=fem.Constant(domain.mesh, 2.1),
        modes=6,
        accuracy=1e-2,
        initial={"c11": 7.0},
    )
    plain = block(CUBIC | {"c44": 2.1}, "cubic", modes=6, degree=model.degree)
    np.testing.assert_allclose(start_of(model), start_of(plain), rtol=1e-10)
    assert ifem.taylor_test(model).passed
    assert ifem.adjoint_test(model).passed


def test_a_cubes_symmetry_keeps_its_clusters_together():
    model = block({"c11": 7.0, "c12": 3.0, "c44": 2.0}, "cubic", [1.0] * 3, modes=7)
    test = ifem.taylor_test(model, at=model.initial)
    assert test.passed
    assert not test.beside_a_kink


def test_a_fit_leaves_an_isotropic_start_on_a_cube(monkeypatch):
    monkeypatch.setattr(FrequencyModel, "prepare_fit", ifem.ForwardModel.prepare_fit)
    truth = {"c11": 7.4, "c22": 7.0, "c33": 6.5}
    given = dict(zip(NINE[3:], [3.0, 3.0, 3.0, 2.0, 2.0, 2.0], strict=True))
    model = block(dict.fromkeys(truth, 7.0), "orthorhombic", [1.0] * 3, modes=19, **given)
    fit = ifem.solve(model, model(truth), budget=False)
    assert fit.converged
    np.testing.assert_allclose(sorted(fit.parameter), [6.5, 7.0, 7.4], rtol=1e-6)


def test_a_coarse_degree_gives_a_warning_and_limits_that_hold_the_truth(monkeypatch):
    monkeypatch.setattr(FrequencyModel, "prepare_fit", ifem.ForwardModel.prepare_fit)
    noise = 1 + 1e-4 * np.random.default_rng(1).normal(size=8)
    data = noise * start_of(block(ISOTROPIC, modes=8, degree=14))
    with pytest.warns(ifem.ModelErrorWarning, match="too coarse"):
        estimates = ifem.solve(block(ISOTROPIC, modes=8, degree=5), data).estimates
    assert np.any(np.abs(estimates.values - [7.0, 2.0]) > 2 * estimates.std)
    assert np.all((estimates.low < [7.0, 2.0]) & (estimates.high > [7.0, 2.0]))


def test_the_degree_is_chosen_anew_for_the_readings_and_the_fitted_constants():
    exact = start_of(block(ISOTROPIC, modes=14, degree=14))
    model = block({"c11": 6.0, "c44": 2.3}, modes=1, degree=None, accuracy=1e-3)
    assert np.abs(model.with_modes(14)(ISOTROPIC) / exact - 1).max() > 1e-3
    fitted = ifem.solve(model, exact, budget=False).model
    np.testing.assert_allclose(fitted(ISOTROPIC), exact, rtol=1e-3)


@pytest.mark.slow
def test_a_coarse_degree_invents_no_gap():
    noise = 1 + 1e-3 * np.random.default_rng(3).normal(size=20)
    data = np.sort(noise * start_of(block(ISOTROPIC, modes=20, degree=12)))
    with pytest.warns(ifem.ModelErrorWarning) as caught:
        result = ifem.solve(block(ISOTROPIC, modes=19, degree=5), np.delete(data, 3))
    assert list(result.pairing.missing) == [4]
    assert not result.pairing.strays
    assert any("too coarse" in str(warning.message) for warning in caught)


def test_derived_data_are_checked_on_finer_models_too():
    model = block(ISOTROPIC, degree=4)
    finer = ifem.LogData(model).finer_models()[0]
    np.testing.assert_allclose(finer(ISOTROPIC), np.log(start_of(block(ISOTROPIC, degree=8))))


def test_a_lame_modes_shape_is_its_closed_form():
    domain = ifem.box_mesh(COMM, [2, 2, 2], [2.0, 2.0, 1.4], "tensor", origin=[1.0, 3.0, -2.0])
    model = ifem.resonance_model(
        domain, CUBIC, symmetry="cubic", density=1.3, modes=12, accuracy=1e-3
    )
    lame = np.sqrt((7.0 - 4.0) / 2 / 1.3) / (np.sqrt(2) * 2.0)
    shape = model.shapes(CUBIC)[np.argmin(np.abs(model(CUBIC) - lame))]
    x, y, _ = np.pi * (shape.function_space.tabulate_dof_coordinates() - [1.0, 3.0, 0.0]).T / 2
    exact = np.column_stack([np.cos(x) * np.sin(y), -np.sin(x) * np.cos(y), 0 * x]).ravel()
    exact /= np.sqrt(1.3 * 5.6 / 2)
    np.testing.assert_allclose(np.sign(shape.x.array @ exact) * shape.x.array, exact, atol=1e-4)


@pytest.mark.parametrize(
    ("symmetry", "start", "change", "complaint"),
    [
        ("cubic", CUBIC, {"c12": 7.01}, "not positive definite"),
        ("cubic", CUBIC, {"c12": -3.51}, "not positive definite"),
        ("isotropic", {"young": 1.0, "poisson": 0.3}, {"poisson": 0.5}, "not finite"),
        ("isotropic", {"young": 1.0, "poisson": 0.3}, {"poisson": 0.6}, "not positive definite"),
    ],
)
def test_an_unstable_solid_is_a_failed_trial(symmetry, start, change, complaint):
    with pytest.raises(ifem.SolveError, match=complaint):
        block(start, symmetry)(start | change)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"symmetry": "cubik"}, "did you mean 'cubic'"),
        ({"symmetry": "cubic"}, "needs c11, c12, c44"),
        ({"c12": 3.0}, "this has c11, c12, c44"),
        ({"c44": 3.0}, "both unknown and given"),
        ({"c21": 3.0}, "no constant is called 'c21'"),
        ({"mass": 3.0}, "either the density or the mass"),
        ({"density": -1.0}, "density must be greater"),
        ({"edges": [1.0, 2.0]}, "three positive edges"),
        ({"accuracy": 1e-3}, "not both"),
        ({"degree": 2, "modes": 100}, "too low for mode 100"),
        ({"boundary": [ifem.Traction("left")]}, "no support"),
    ],
)
def test_wrong_arguments_are_refused(options, complaint):
    with pytest.raises(ifem.InputError, match=complaint):
        start_of(block(ISOTROPIC, **options))


@pytest.mark.slow
def test_tetrahedra_agree_with_the_block_and_their_stand_in_with_them():
    domain = ifem.box_mesh(COMM, [2, 2, 3], EDGES)
    model = block(ORTHORHOMBIC, "orthorhombic", domain, modes=6, degree=3)
    error = start_of(model) / start_of(block(ORTHORHOMBIC, "orthorhombic", modes=6, degree=12)) - 1
    assert np.all((error > 0) & (error < 1e-2))

    held = ifem.Dirichlet("left", [0.0, None, None])
    model = block(ORTHORHOMBIC, "orthorhombic", domain, modes=6, degree=3, boundary=[held])
    rough = model.rough_model()
    for change in ({}, {"c44": 2.9, "c12": 1.0}, {"c55": 0.3, "c33": 20.0}):
        point = ORTHORHOMBIC | change
        np.testing.assert_allclose(rough(point), model(point), rtol=1e-3)
    assert ifem.taylor_test(rough).passed


@pytest.mark.slow
def test_a_held_body_is_refined_until_it_is_accurate():
    sliding = [
        ifem.Dirichlet("left", [0.0, None, None]),
        ifem.Dirichlet("bottom", [None, 0.0, None]),
        ifem.Dirichlet("front", [None, None, 0.0]),
    ]
    octant = ifem.box_mesh(COMM, [1, 1, 1], [1.0, 1.0, 0.7])
    model = block(CUBIC, "cubic", octant, modes=3, boundary=sliding, degree=None, accuracy=1e-3)
    whole = start_of(block(CUBIC, "cubic", [2.0, 2.0, 1.4], modes=40, degree=14))
    assert np.abs(start_of(model)[:, None] / whole - 1).min(axis=1).max() < 1e-3
    assert model.degree > 2


@pytest.mark.slow
def test_cells_are_cut_with_their_regions_once_the_degree_is_high():
    def layered(cells):
        domain = ifem.box_mesh(COMM, cells, EDGES, "tensor", layers={"light": 0.7, "heavy": 0.7})
        density = {"light": 1.0, "heavy": 4.0}
        return block(ISOTROPIC, edges=domain, modes=3, degree=3, density=density)

    finer = layered([1, 1, 2]).finer_models()[0]
    np.testing.assert_allclose(start_of(finer), start_of(layered([2, 2, 4])), rtol=1e-9)


@pytest.mark.slow
def test_a_curved_sphere_has_lambs_torsional_mode():
    cube = meshes.create_box(MPI.COMM_SELF, [[-1] * 3, [1] * 3], [4] * 3)
    nodes = fem.functionspace(cube, ("Lagrange", 2))
    x = nodes.tabulate_dof_coordinates()
    squares = np.roll(x, 1, axis=1) ** 2, np.roll(x, 2, axis=1) ** 2
    points = x * np.sqrt(1 - sum(squares) / 2 + squares[0] * squares[1] / 3)
    element = fem.functionspace(cube, ("Lagrange", 2, (3,))).ufl_element()
    cells = nodes.dofmap.list.astype(np.int64)
    sphere = meshes.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)
    found = start_of(block(ISOTROPIC, edges=sphere, modes=5, degree=2))
    np.testing.assert_allclose(found, 2.501133 * np.sqrt(2.0 / 1.3) / (2 * np.pi), rtol=1e-2)


@pytest.mark.slow
def test_a_thickness_is_found_with_the_mass_held():
    def plate(thickness, unknowns, **options):
        domain = ifem.box_mesh(COMM, [2, 2, 1], [1.0, 1.3, thickness])
        return block(unknowns, edges=domain, modes=4, degree=2, density=None, mass=0.7, **options)

    data = start_of(plate(0.37, ISOTROPIC))
    model = plate(1.0, {"t": 0.3}, geometry=lambda x, m: [x[0], x[1], m.t * x[2]], **ISOTROPIC)
    np.testing.assert_allclose(model({"t": 0.37}), data, rtol=1e-9)
    np.testing.assert_allclose(ifem.solve(model, data, budget=False).parameter.t, 0.37, rtol=1e-6)

"""Natural frequencies from a pair of forms, against closed forms and dense algebra."""

import sys

import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem, mesh as meshes
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.modes.pencil import Pencil

pytestmark = pytest.mark.ranks

COMM = MPI.COMM_WORLD


def held(domain, space, *regions):
    facets = np.concatenate([domain.facets(region) for region in regions])
    dofs = fem.locate_dofs_topological(space, domain.dim - 1, facets)
    return [fem.dirichletbc(0.0, dofs, space)]


def stretching(u, m, v):
    return m.young * u.dx(0) * v.dx(0) * ufl.dx + m.bed * u * v * ufl.dx


def inertia(u, m, v):
    return m.density * u * v * ufl.dx


def bar(cells, length=1.0, ends=(), modes=4, forms=(stretching, inertia), **options):
    """Return a bar of linear elements on an elastic bed."""
    domain = ifem.box_mesh(COMM, [cells], [length])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in ("young", "bed", "density")}
    bcs = held(domain, space, *ends) if ends else []
    return ifem.EigenModel(*forms, space, unknowns, modes=modes, bcs=bcs, **options)


def of_linear_elements(half_waves, cells):
    """Return the exact eigenvalues of −u″ on a unit length of such cells."""
    cosine = np.cos(np.pi * np.asarray(half_waves) / cells)
    return 6 * cells**2 * (1 - cosine) / (2 + cosine)


def hertz(eigenvalues):
    return np.sqrt(eigenvalues) / (2 * np.pi)


def jacobian(model, point):
    """Return J's column for each named number."""
    space = model.parameter_space
    at = model.linearize(space.vector(point))
    units = [{other: float(other == name) for other in point} for name in point]
    return np.array([at.apply(space.vector(unit)) for unit in units]).T


UNIT = {"young": 1.0, "bed": 0.0, "density": 1.0}


@pytest.mark.parametrize("cells", [12, 400])
@pytest.mark.parametrize(
    ("ends", "half_waves"),
    [((), [1, 2, 3, 4]), (("left",), [0.5, 1.5, 2.5, 3.5]), (("left", "right"), [1, 2, 3, 4])],
)
@pytest.mark.parametrize(("length", "young", "density"), [(2e-6, 1.7e11, 2330), (3e3, 2e-3, 5e4)])
def test_a_bar_has_its_exact_modes_in_any_units(cells, ends, half_waves, length, young, density):
    point = {"young": young, "bed": 0.0, "density": density}
    exact = hertz(young / density / length**2 * of_linear_elements(half_waves, cells))
    np.testing.assert_allclose(bar(cells, length, ends)(point), exact, rtol=1e-9)


@pytest.mark.parametrize("cells", [12, 400])
def test_a_soft_suspension_is_no_rigid_motion(cells):
    bed = 1e-10 * cells**2
    found = bar(cells, modes=2)(UNIT | {"bed": bed})
    np.testing.assert_allclose(found, hertz(bed + of_linear_elements([0, 1], cells)), rtol=1e-4)


@pytest.mark.parametrize("cells", [12, 400])
@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bed": 2e-13}, "lost in rounding"),
        ({"bed": -1e-10}, "negative"),
        ({"bed": -1e-3}, "negative"),
        ({"bed": -1.0}, "negative"),
        ({"young": -1.0}, "negative"),
        ({"young": np.nan}, "not finite"),
        ({"young": 0.0}, "is zero"),
        ({"density": -1.0}, "mass is negative"),
    ],
)
def test_a_parameter_without_real_frequencies_is_a_failed_trial(cells, change, complaint):
    point = UNIT | change
    point["bed"] *= cells**2
    model = bar(cells)
    model(UNIT)
    with pytest.raises(ifem.SolveError, match=complaint):
        model(point)


def test_listed_modes_keep_their_order_and_their_labels():
    model = bar(400, modes=[7, 2, 3])
    np.testing.assert_allclose(model(UNIT), hertz(of_linear_elements([7, 2, 3], 400)), rtol=1e-9)
    assert model.labels()["mode"].tolist() == [7, 2, 3]
    np.testing.assert_allclose(model.with_modes(2)(UNIT)[1], model(UNIT)[1])


def test_the_derivative_is_the_closed_form_after_other_solves_too():
    point = {"young": 3.0, "bed": 40.0, "density": 0.7}
    model = bar(12, ends=["left"])
    at = model.linearize(model.parameter_space.vector(point))
    model(UNIT)
    plain = of_linear_elements([0.5, 1.5, 2.5, 3.5], 12)
    eigenvalues = (3.0 * plain + 40.0) / 0.7
    change = (2 * plain + 5 - 0.3 * eigenvalues) / 0.7
    found = at.apply(model.parameter_space.vector({"young": 2.0, "bed": 5.0, "density": 0.3}))
    np.testing.assert_allclose(found, hertz(eigenvalues) * change / eigenvalues / 2, rtol=1e-9)


def test_shapes_are_sines_of_unit_modal_mass():
    model = bar(400, 2.0, ["left", "right"], modes=[3])
    (shape,) = model.shapes(UNIT | {"density": 5.0})
    x = shape.function_space.tabulate_dof_coordinates()[:, 0]
    sine = np.sin(3 * np.pi * x / 2) / np.sqrt(5.0)
    np.testing.assert_allclose(np.sign(shape.x.array @ sine) * shape.x.array, sine, atol=1e-4)


def test_a_coarse_mesh_is_corrected_by_finer_ones():
    def model(cells):
        domain = ifem.box_mesh(COMM, [cells])
        space = fem.functionspace(domain.mesh, ("Lagrange", 1))
        return ifem.EigenModel(string, unit_mass, space, ifem.ScalarSpace(domain.mesh), modes=6)

    data = np.arange(1, 7) * (1 + 1e-4 * np.random.default_rng(0).normal(size=6))
    with pytest.warns(ifem.ModelErrorWarning, match="too coarse"):
        fit = ifem.solve(model(40), data, initial=3.0, finer=[model(80), model(160)])
    assert fit.parameter < 3.97
    assert fit.estimates.low[0] < 4.0 < fit.estimates.high[0]


def string(u, m, v):
    return m * u.dx(0) * v.dx(0) * ufl.dx


def unit_mass(u, m, v):
    return u * v * ufl.dx


def test_a_massless_string_with_one_bead_has_one_mode():
    domain = ifem.box_mesh(COMM, [400], [2.0])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))

    def bead(u, m, v):
        return u * v * ufl.ds

    unknown = ifem.ScalarSpace(domain.mesh)
    bcs = held(domain, space, "left")
    model = ifem.EigenModel(string, bead, space, unknown, modes=1, bcs=bcs)
    np.testing.assert_allclose(model(6.0), hertz(3.0), rtol=1e-9)
    with pytest.raises(ifem.InputError, match="the mesh has 1"):
        model.with_modes(2)(6.0)


def membrane(cells, modes, **options):
    """Return a square membrane with a tension along each side."""
    domain = ifem.box_mesh(COMM, [cells, cells], cell_type="tensor")
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in "ab"}

    def tension(u, m, v):
        return (m.a * u.dx(0) * v.dx(0) + m.b * u.dx(1) * v.dx(1)) * ufl.dx

    bcs = held(domain, space, "all")
    return ifem.EigenModel(tension, unit_mass, space, unknowns, modes=modes, bcs=bcs, **options)


def membrane_modes(cells, a, b):
    plain = of_linear_elements(np.arange(1, cells), cells)
    return hertz(np.sort(np.add.outer(a * plain, b * plain), axis=None))


def test_a_copy_that_the_krylov_method_misses_is_found(monkeypatch):
    complete = Pencil.next_modes
    calls = []

    def forgetful(*arguments):
        calls.append(complete(*arguments))
        return np.delete(calls[0], [2, 5], axis=0) if len(calls) == 1 else calls[-1]

    monkeypatch.setattr(Pencil, "next_modes", forgetful)
    found = membrane(16, 10)({"a": 2.0, "b": 2.0})
    np.testing.assert_allclose(found, membrane_modes(16, 2.0, 2.0)[:10], rtol=1e-10)
    assert len(calls) > 1


@pytest.mark.parametrize("cells", [6, 16])
@pytest.mark.parametrize("modes", [2, 6])
def test_at_a_cluster_that_splits_the_derivative_is_that_from_one_side(cells, modes):
    found = jacobian(membrane(cells, modes), {"a": 2.0, "b": 2.0})
    beside = jacobian(membrane(cells, modes), {"a": 2.0, "b": 2.0 + 1e-6})
    np.testing.assert_allclose(found, beside, rtol=1e-5)
    assert abs(found[1, 0] / found[1, 1] - 1) > 0.5


@pytest.mark.parametrize("modes", [2, 5, 6])
def test_a_fit_leaves_a_symmetric_start(modes, monkeypatch):
    monkeypatch.setattr(ifem.EigenModel, "prepare_fit", ifem.ForwardModel.prepare_fit)
    data = membrane_modes(6, 1.3, 2.1)[:modes]
    model = membrane(6, modes, initial={"a": 2.0, "b": 2.0}, positive=True)
    fit = ifem.solve(model, data, budget=False)
    assert fit.converged
    np.testing.assert_allclose(sorted(fit.parameter), [1.3, 2.1], rtol=1e-7)


def test_a_fit_ends_on_a_cluster():
    fit = ifem.solve(membrane(6, 6), membrane_modes(6, 2.0, 2.0)[:6], initial={"a": 1, "b": 3})
    assert fit.converged
    np.testing.assert_allclose(fit.parameter, [2.0, 2.0], rtol=1e-7)


def test_the_taylor_test_tells_a_kink_from_a_wrong_derivative():
    model = membrane(6, 6, positive=True)
    for test in (ifem.taylor_test(model), ifem.taylor_test(model, at={"a": 2.0, "b": 2.0})):
        assert test.passed
        assert test.beside_a_kink
    smooth = ifem.taylor_test(model, at={"a": 1.3, "b": 2.1})
    assert smooth.passed
    assert not smooth.beside_a_kink


@pytest.mark.slow
def test_a_free_beam_has_its_modes_until_rounding_hides_them():
    def beam(cells):
        mesh = ifem.box_mesh(COMM, [cells]).mesh
        normal = ufl.FacetNormal(mesh)
        penalty = fem.Constant(mesh, 4.0 * cells)

        def bending(u, m, v):
            kinks = [ufl.jump(ufl.grad(w), normal) for w in (u, v)]
            bends = [w.dx(0).dx(0) for w in (u, v)]
            moments = ufl.avg(bends[0]) * kinks[1] + ufl.avg(bends[1]) * kinks[0]
            joints = (penalty * kinks[0] * kinks[1] - moments) * ufl.dS
            return m * (bends[0] * bends[1] * ufl.dx + joints)

        space = fem.functionspace(mesh, ("Lagrange", 2))
        return ifem.EigenModel(bending, unit_mass, space, ifem.ScalarSpace(mesh), modes=2)

    exact = hertz(np.array([4.730041, 7.853205]) ** 4)
    np.testing.assert_allclose(beam(400)(1.0), exact, rtol=1e-4)
    with pytest.raises(ifem.SolveError, match="lost in rounding"):
        beam(4000)(1.0)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [4, 14])
def test_the_gradients_of_a_cavity_are_left_out(cells):
    def cavity(comm):
        mesh = meshes.create_unit_square(comm, cells, cells)
        return fem.functionspace(mesh, ("N1curl", 1))

    def curl_curl(u, m, v):
        return m * ufl.curl(u) * ufl.curl(v) * ufl.dx

    def energy(u, m, v):
        return ufl.dot(u, v) * ufl.dx

    whole = cavity(MPI.COMM_SELF)
    arguments = (ufl.TrialFunction(whole), 1.0, ufl.TestFunction(whole))
    matrices = [fem.assemble_matrix(fem.form(form(*arguments))) for form in (curl_curl, energy)]
    dense = scipy.linalg.eigvalsh(*(matrix.to_dense() for matrix in matrices))
    space = cavity(COMM)
    model = ifem.EigenModel(curl_curl, energy, space, ifem.ScalarSpace(space.mesh), modes=7)
    np.testing.assert_allclose(model(1.0), hertz(dense[dense > 1][:7]), rtol=1e-9)


@pytest.mark.parametrize(
    ("stiffness", "complaint"),
    [
        (lambda u, m, v: stretching(u, m, v) + u.dx(0) * v * ufl.dx, "stiffness is not symmetric"),
        (lambda u, m, v: stretching(u, m, v) + u**2 * v * ufl.dx, "must be linear"),
        (lambda u, m, v: stretching(u, m, v) + v * ufl.dx, "term without u"),
        (lambda u, m, v: m.young * u * v, "must return a UFL form"),
        (lambda u, m, v: m.young * u * v * ufl.dx, "the unknown 'bed'"),
        (lambda u, m, v: (1 + 1j) * stretching(u, m, v), "must be real"),
    ],
)
def test_a_wrong_form_is_refused(stiffness, complaint):
    with pytest.raises(ifem.InputError, match=complaint):
        bar(12, forms=(stiffness, inertia))(UNIT)


@pytest.mark.parametrize("modes", [0, 2.5, [], [0, 1], [1.5], "all", True])
def test_wrong_modes_are_refused(modes):
    with pytest.raises(ifem.InputError, match="modes must be"):
        bar(12, modes=modes)


def test_a_missing_slepc_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    with pytest.raises(ifem.InputError, match="need slepc4py"):
        bar(12)


def test_a_bars_length_is_found_from_its_modes():
    domain = ifem.box_mesh(COMM, [12])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    model = ifem.EigenModel(
        lambda u, m, v: string(u, 1.0, v),
        unit_mass,
        space,
        ifem.ScalarSpace(domain.mesh),
        modes=3,
        geometry=lambda x, length: length * x,
    )
    data = hertz(of_linear_elements([1, 2, 3], 12)) / 2.7
    assert ifem.solve(model, data, initial=1.0).parameter == pytest.approx(2.7, rel=1e-7)
    with pytest.raises(ifem.SolveError, match="fold"):
        model(-1.0)

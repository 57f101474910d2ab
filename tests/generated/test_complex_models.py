"""Every drawn complex model solves the form that DOLFINx's complex mode assembles.

Its tangent equals differences, and its adjoint the transpose, on one rank and on two.
"""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, la, mesh as meshes
from mpi4py import MPI
from ufl import dx, grad, inner

import inverse_fem as ifem
from tests.generated.test_models import chosen_seeds


def kerr(u, m, v, c, f):
    """Write a wave in a medium that responds to its intensity."""
    index = c * m + 0.1 * abs(u) ** 2 + 0.05j * abs(u)
    return (inner(grad(u), grad(v)) + inner(index * u - f, v)) * dx


def viscoelastic(u, m, v, c, f):
    strain = ufl.sym(grad(u))
    return (m * c * inner(strain, grad(v)) - 0.3 * inner(u, v) - inner(f, v)) * dx


def maxwell(u, m, v, c, f):
    curls = inner(ufl.curl(u), ufl.curl(v)) / ufl.sqrt(c)
    return (curls + 1j * m * inner(u, v) - inner(f, v)) * dx


def discontinuous(u, m, v, c, f):
    jumps = ufl.avg(m) * inner(ufl.jump(u), ufl.jump(v)) * ufl.dS
    return jumps + (inner(grad(u), grad(v)) + inner(c * u + 0.2 * ufl.conj(u) - f, v)) * dx


def mixed(u, m, v, c, f):
    flux, pressure = ufl.split(u)
    test_flux, test_pressure = ufl.split(v)
    darcy = inner(flux / m, test_flux) - inner(pressure, ufl.div(test_flux))
    return (darcy + inner(ufl.div(flux) + c * pressure, test_pressure) - inner(f, v)) * dx


def element(family, degree, shape=None):
    return basix.ufl.element(family, "triangle", degree, shape=shape)


FAMILIES = [
    (kerr, lambda: element("Lagrange", 1)),
    (viscoelastic, lambda: element("Lagrange", 2, (2,))),
    (maxwell, lambda: element("N1curl", 2)),
    (discontinuous, lambda: element("DG", 1)),
    (mixed, lambda: basix.ufl.mixed_element([element("RT", 1), element("DG", 0)])),
]
"""The seeds take these residuals and elements in turn."""

SEEDS = chosen_seeds() or [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3, 4))]


def drawn_function(space, random):
    """Return a smooth complex function, which is the same on any number of ranks."""
    count = int(np.prod(space.value_shape))
    slopes = random.normal(size=(count, 6)).view(complex)
    values = ifem.Complex(space)
    return values.wrap(values.vector(lambda x: np.squeeze(1 + slopes @ np.cos(x))))


def drawn_conditions(space, random):
    """Fix the left side: one component of a vector or mixed state, and else the whole state."""
    mesh = space.mesh
    mesh.topology.create_connectivity(1, 2)
    facets = meshes.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    if not space.num_sub_spaces:
        dofs = fem.locate_dofs_topological(space, 1, facets)
        return [fem.dirichletbc(drawn_function(space, random), dofs)]
    part, _ = space.sub(0).collapse()
    dofs = fem.locate_dofs_topological((space.sub(0), part), 1, facets)
    return [fem.dirichletbc(drawn_function(part, random), dofs, space.sub(0))]


def assembled(form):
    vector = fem.assemble_vector(fem.form(form, dtype=np.complex128))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_complex_model_passes_every_check(seed):
    random = np.random.default_rng(seed)
    weak_form, make_element = FAMILIES[seed % len(FAMILIES)]
    mesh = ifem.box_mesh(MPI.COMM_WORLD, random.integers(2, 5, 2).tolist()).mesh
    space = fem.functionspace(mesh, make_element())
    cellwise = fem.functionspace(mesh, ("DG", 0))
    c = fem.Constant(mesh, complex(*random.uniform(1, 2, 2)))
    f = drawn_function(space, random)
    bcs = drawn_conditions(space, random)

    def residual(u, m, v):
        terms = weak_form(u, m, v, c, f).integrals()
        return ufl.Form([term.reconstruct(metadata={"quadrature_degree": 4}) for term in terms])

    places = random.uniform(0.1, 0.9, (3, 2))
    observe = {
        "sensors": ifem.PointSensors(places),
        "field": ifem.WholeField(1 if space.num_sub_spaces else None),
        "power": ifem.PointSensors(places, expression=lambda u: inner(u, u)),
    }
    model = ifem.StationaryModel(residual, space, ifem.Complex(cellwise), bcs=bcs, observe=observe)
    m = drawn_function(cellwise, random)
    m.x.array[:] = 2 + 0.5j + 0.1 * m.x.array
    f.x.array[:] *= 0.5 - 1j

    u = model.state(m)
    v = ufl.TestFunction(space)
    form = residual(u, m, v)
    left_over = assembled(form).copy()
    left_over[bcs[0].dof_indices()[0]] = 0
    assert np.abs(left_over).max() < 1e-9
    with_values = u.x.array.copy()
    bcs[0].set(with_values)
    assert u.x.array == pytest.approx(with_values)

    data = model.data_space.wrap(model(m))
    assert data.power == pytest.approx(np.sum(np.abs(data.sensors.reshape(3, -1)) ** 2, axis=1))
    assert ifem.taylor_test(model, m, seed=seed).passed
    assert ifem.adjoint_test(model, m, seed=seed).passed

"""Penalties that weigh a slope by its direction and its place."""

import pytest
from dolfinx import fem, mesh
from mpi4py import MPI

import inverse_fem as ifem

pytestmark = pytest.mark.ranks


def field(element):
    corners = [[0.0, 0.0], [3.0, 2.0]]
    box = mesh.create_rectangle(MPI.COMM_WORLD, corners, [6, 8], mesh.CellType.quadrilateral)
    return ifem.FieldSpace(fem.functionspace(box, element))


def on_cells(space, formula):
    function = fem.Function(space.function_space)
    function.interpolate(formula)
    function.x.scatter_forward()
    return function


def slope_term(space, formula, **arguments):
    x = space.vector(formula)
    metric = ifem.H1(length=1.0, **arguments).metric(space)
    return space.pair(metric.apply(x), x) - space.norm(x) ** 2


def test_the_vertical_weight_scales_only_the_last_slope():
    found = slope_term(field(("Lagrange", 1)), lambda x: 2 * x[0] + 5 * x[1], vertical=0.2)
    assert found == pytest.approx(6 * (2**2 + 1))


def test_values_on_cells_jump_freely_between_regions_and_pay_their_factors():
    space = field(("DG", 0))
    regions = on_cells(space, lambda x: 1.0 * (x[1] > 0.5))
    factors = on_cells(space, lambda x: 1 + 9.0 * (x[1] > 0.5))
    arguments = {"vertical": 0.2, "regions": regions, "factors": factors}
    assert slope_term(space, regions, **arguments) == pytest.approx(0, abs=1e-12)
    # The facets between the cells' centres span 2.5 of the width, and 0.25 and 1.25 of the height.
    expected = 2**2 * 2.5 * (0.5 + 10 * 1.5) + 3 * (0.25 + 10 * 1.25)
    assert slope_term(space, lambda x: 2 * x[0] + 5 * x[1], **arguments) == pytest.approx(expected)

    blocky = ifem.TotalVariation(**arguments).metric(space)
    layer = space.vector(regions)
    assert blocky.apply(layer) == pytest.approx(0.1 * space.gram(layer))


def test_a_continuous_field_cannot_jump():
    space = field(("Lagrange", 1))
    with pytest.raises(ifem.InputError, match="discontinuous"):
        ifem.H1(regions=fem.Function(space.function_space)).metric(space)

"""The bilinear forms that penalties are made of. Each stops at the border of its space's region."""

from collections.abc import Callable

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError
from inverse_fem.fem.solvers.matrices import FormVector, assign
from inverse_fem.fem.spaces import FieldSpace

type Expression = ufl.core.expr.Expr
type Slope = Callable[[Expression], Expression]
"""A slope function takes the gradient of an expression, or its difference quotient at facets."""


def on_cells(space: FieldSpace) -> bool:
    """Return whether the field lives on cells, rather than on a part of the boundary."""
    return bool(space.measure.integral_type() == "cell")


def arguments(space: FieldSpace) -> tuple[Expression, Expression]:
    """Return the trial function and the test function."""
    return ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)


def exact_quadrature(space: FieldSpace) -> dict[str, int]:
    """Return the metadata that integrates a product of two of the space's functions exactly."""
    return {"quadrature_degree": 2 * space.function_space.ufl_element().embedded_superdegree}


def stiffness(
    space: FieldSpace,
    weight: Callable[[Slope], Expression | float] = lambda slope: 1.0,
    tensor: Expression | None = None,
    regions: fem.Function | None = None,
) -> ufl.Form:
    """Return the form ∫w ∇u·Θ∇v. Collective.

    For discontinuous elements, the jump across a facet over the distance between the two cells'
    centres stands in for the slope, as in a finite volume scheme.

    Args:
        space: The space of u and v.
        weight: Gives w. It gets the function that takes slopes, so w may depend on a slope too.
        tensor: Θ; by default the identity.
        regions: A number on each cell. A jump between cells with different numbers is free.
    """
    mesh = space.mesh
    element = space.function_space.ufl_element()
    if regions is not None and not element.discontinuous:
        raise InputError("a field can jump between regions only if its elements are discontinuous")
    u, v = arguments(space)
    normal = ufl.FacetNormal(mesh)
    metadata = exact_quadrature(space)

    def gradient(f: Expression) -> Expression:
        if on_cells(space):
            return ufl.grad(f)
        return ufl.grad(f) - ufl.outer(ufl.dot(ufl.grad(f), normal), normal)

    terms = []
    if element.embedded_superdegree > 0:
        flux = gradient(u) if tensor is None else ufl.dot(gradient(u), tensor)
        integrand = weight(gradient) * ufl.inner(flux, gradient(v))
        terms.append(integrand * space.measure(metadata=metadata))

    if element.discontinuous:
        if not on_cells(space):
            raise InputError("a roughness penalty on the boundary needs continuous elements")
        gap = _centre_distance(mesh)

        def difference_quotient(f: Expression) -> Expression:
            return ufl.jump(f) / gap

        across = 1.0 if tensor is None else ufl.dot(normal("+"), ufl.avg(tensor) * normal("+"))
        if regions is not None:
            across *= ufl.conditional(ufl.eq(regions("+"), regions("-")), 1.0, 0.0)
        integrand = ufl.inner(difference_quotient(u), difference_quotient(v))
        integrand *= weight(difference_quotient) * across * gap * _both_inside(space)
        terms.append(integrand * ufl.dS(domain=mesh, metadata=metadata))
    return sum(terms[1:], terms[0])


def bending(space: FieldSpace) -> ufl.Form:
    """Return the form ∫∇²u:∇²v, with the jumps of the gradient across facets. Collective."""
    mesh = space.mesh
    element = space.function_space.ufl_element()
    if element.discontinuous or not on_cells(space):
        raise InputError("a seminorm of order 2 needs continuous elements in the domain")
    u, v = arguments(space)

    kinks = ufl.inner(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) / _centre_distance(mesh)
    form = _both_inside(space) * kinks * ufl.dS(domain=mesh)
    if element.embedded_superdegree > 1 or not mesh.ufl_cell().is_simplex:
        form += ufl.inner(ufl.grad(ufl.grad(u)), ufl.grad(ufl.grad(v))) * space.measure
    return form


def border(space: FieldSpace, weight: Expression) -> ufl.Form:
    """Return the form ∫w uv over the border of the field's cells. Collective."""
    u, v = arguments(space)
    integrand = weight * ufl.inner(u, v)
    inside = _indicator(space)
    if inside is None:
        return integrand * ufl.ds(domain=space.mesh)
    from_either_side = inside("+") * (1 - inside("-")) * integrand("+")
    from_either_side += inside("-") * (1 - inside("+")) * integrand("-")
    outer = inside * integrand * ufl.ds(domain=space.mesh)
    return outer + from_either_side * ufl.dS(domain=space.mesh)


def _indicator(space: FieldSpace) -> fem.Function | None:
    """Return 1 on the cells of the space's region and 0 elsewhere, or None for the whole mesh."""
    if space.measure.subdomain_id() == "everywhere":
        return None
    cellwise = fem.functionspace(space.mesh, ("DG", 0))
    volumes = FormVector(ufl.TestFunction(cellwise) * space.measure)()
    inside = fem.Function(cellwise)
    assign(inside, (volumes > 0).astype(float))
    return inside


def _both_inside(space: FieldSpace) -> Expression | float:
    """Return 1 on the facets between two cells of the space's region, and 0 on the others."""
    inside = _indicator(space)
    return 1.0 if inside is None else inside("+") * inside("-")


def _centre_distance(mesh: Mesh) -> Expression:
    """Return the distance between the centres of the two cells at a facet."""
    centre = fem.Function(fem.functionspace(mesh, ("DG", 0, (mesh.geometry.dim,))))
    centre.interpolate(lambda x: x[: mesh.geometry.dim])
    centre.x.scatter_forward()
    return ufl.sqrt(ufl.inner(ufl.jump(centre), ufl.jump(centre)))

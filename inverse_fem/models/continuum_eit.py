"""EIT without electrodes: current densities in, the potential on the whole boundary out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import compile_form
from inverse_fem.fem.observations import Boundary
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.stationary import StationaryLinearization, StationaryModel
from inverse_fem.models.terms import Expression

# The currents are integrated by this rule, because they may oscillate along the boundary.
_FINE = {"quadrature_degree": 12}
# A current may integrate to this share of its absolute value's integral, and count as balanced.
_IMBALANCE = 1e-3

type _Current = tuple[Expression, ufl.Measure]


def continuum_eit_model(
    domain: TaggedMesh,
    currents: Sequence[tuple[str | int, Expression]],
    *,
    degree: int = 2,
    weighted: bool = True,
    **options: Any,
) -> StationaryModel:
    """Build the model ∇·(γ∇u) = 0, γ ∂u/∂n = g, for a γ that is constant in cells. Collective.

    Args:
        domain: The mesh with its regions.
        currents: For each experiment, a region of the boundary and the UFL expression g on it.
            Each must integrate to zero.
        degree: The degree of the potential's elements. Linear ones are too coarse for most data.
        weighted: Whether the parameter's norm weighs each cell by its sensitivity ‖F′(γ₀)χ‖/|T|,
            so that the cells at the boundary do not take up all of each step.
        options: Further keywords of `StationaryModel`, such as ``initial``.

    Returns:
        The model from the conductivity γ to the potentials on the boundary.
    """
    states = fem.functionspace(domain.mesh, ("Lagrange", degree))
    cells = fem.functionspace(domain.mesh, ("DG", 0))
    experiments = [
        (g, domain.ds(domain.tag(region, domain.dim - 1), metadata=_FINE)) for region, g in currents
    ]
    _require_balanced(domain.mesh.comm, experiments)

    def residual(
        u: Expression, conductivity: Expression, v: Expression, current: _Current
    ) -> ufl.Form:
        g, ds = current
        return conductivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - g * v * ds

    weight = fem.Function(cells)
    weight.x.array[:] = 1.0
    options.setdefault("observe", Boundary(zero_mean=True))
    parameters = FieldSpace(cells, weight=weight)
    model = StationaryModel(
        residual,
        states,
        parameters,
        bcs=[_ground(states)],
        experiments=experiments,
        positive=True,
        **options,
    )
    if weighted:  # before the first use of the norm, which assembles it
        assign(weight, _sensitivities(model) / FieldSpace(cells).diagonal())
    return model


def _require_balanced(comm: MPI.Comm, currents: Sequence[_Current]) -> None:
    """Refuse a current that does not integrate to zero. Collective."""
    for number, (g, ds) in enumerate(currents, start=1):
        net = total(comm, fem.assemble_scalar(compile_form(g * ds)))
        gross = total(comm, fem.assemble_scalar(compile_form(abs(g) * ds)))
        if abs(net) > _IMBALANCE * gross:
            raise InputError(f"current {number} does not integrate to zero")


def _ground(space: fem.FunctionSpace) -> fem.DirichletBC:
    """Fix one node. Balanced currents then give the true potential up to a constant."""
    field = FieldSpace(space)
    first = space.mesh.comm.allreduce(field.keys.min(initial=2**62), MPI.MIN)
    marker = field.function((field.keys == first).astype(float))
    return fem.dirichletbc(0.0, np.flatnonzero(marker.x.array).astype(np.int32), space)


def _sensitivities(model: StationaryModel) -> Vector:
    """Return ‖Jχ‖ for each cell. All currents share one adjoint solve for each boundary node."""
    linearization = model.linearize(model.initial)
    assert isinstance(linearization, StationaryLinearization)
    experiments = linearization.stage().experiments
    data = model.observers[0][0].space
    observation = experiments[0].sensitivities[0].state
    equation = experiments[0].equation
    assert observation is not None

    # With the data's Gram matrix LLᵀ, ‖Jχ‖² is the sum of (Jᵀl · χ)² over the columns l of L.
    keys = np.concatenate(data.comm.allgather(data.keys))
    gram = np.array([data.gram((data.keys == key).astype(float)) for key in keys])
    whole_gram = np.hstack(data.comm.allgather(gram))
    factor = np.linalg.cholesky(whole_gram)[np.isin(keys, data.keys)]
    sources = equation.constrain(observation.transposed(np.ascontiguousarray(factor.T)))
    adjoints = equation.constrain(equation.solver.solve(sources))

    squares = np.zeros(model.parameter_space.size)
    for experiment in experiments:
        for _, coupling in experiment.couplings:
            for adjoint in adjoints:
                squares += coupling.transposed(adjoint) ** 2
    return np.sqrt(squares)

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

_FINE = {"quadrature_degree": 12}


def continuum_eit_model(
    domain: TaggedMesh,
    currents: Sequence[tuple[str | int, Any]],
    *,
    degree: int = 2,
    weighted: bool = True,
    **options: Any,
) -> StationaryModel:
    """∇·(γ∇u) = 0 with γ ∂u/∂n = g, for a conductivity γ that is constant in each cell.

    Args:
        currents: For each experiment, a region of the boundary and the UFL expression g on it.
            Each must integrate to zero.
        degree: That of the potential's elements. Linear ones are too coarse for most data.
        weighted: Weigh each cell in the parameter's norm by its sensitivity ‖F′(γ₀)χ‖/|T|, so
            that the cells at the boundary do not take up all of each step.
        options: ``initial`` and the like, for ``StationaryModel``.
    """
    mesh = domain.mesh
    states = fem.functionspace(mesh, ("Lagrange", degree))
    cells = fem.functionspace(mesh, ("DG", 0))
    experiments = [
        (g, domain.ds(domain.tag(r, domain.dim - 1), metadata=_FINE)) for r, g in currents
    ]
    for number, (g, ds) in enumerate(experiments, start=1):
        net, gross = (fem.assemble_scalar(compile_form(f * ds)) for f in (g, abs(g)))
        if abs(total(mesh.comm, net)) > 1e-3 * total(mesh.comm, gross):
            raise InputError(f"current {number} does not integrate to zero")

    def residual(u: Any, conductivity: Any, v: Any, current: tuple[Any, ufl.Measure]) -> ufl.Form:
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


def _ground(space: fem.FunctionSpace) -> fem.DirichletBC:
    """Fix one node. Balanced currents then give the true potential up to a constant."""
    field = FieldSpace(space)
    first = space.mesh.comm.allreduce(field.keys.min(initial=2**62), MPI.MIN)
    marker = field.function((field.keys == first).astype(float))
    return fem.dirichletbc(0.0, np.flatnonzero(marker.x.array).astype(np.int32), space)


def _sensitivities(model: StationaryModel) -> Vector:
    """‖Jχ‖ for each cell, by one adjoint solve for each boundary node, shared by all currents."""
    linearization = model.linearize(model.initial)
    assert isinstance(linearization, StationaryLinearization)
    experiments = linearization.stage().experiments
    first, data = experiments[0], model.observers[0][0].space
    observation, equation = first.sensitivities[0].state, first.equation
    assert observation is not None

    keys = np.concatenate(data.comm.allgather(data.keys))
    gram = np.array([data.gram((data.keys == key).astype(float)) for key in keys])
    factor = np.linalg.cholesky(np.hstack(data.comm.allgather(gram)))[np.isin(keys, data.keys)]
    sources = equation.constrain(observation.transposed(np.ascontiguousarray(factor.T)))
    adjoints = equation.constrain(equation.solver.solve(sources))

    squares = np.zeros(model.parameter_space.size)
    for _, coupling in (each for own in experiments for each in own.couplings):
        for adjoint in adjoints:
            squares += coupling.transposed(adjoint) ** 2
    return np.sqrt(squares)

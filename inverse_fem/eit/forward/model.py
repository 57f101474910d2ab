"""The electrode model as a forward model."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from inverse_fem import ArraySpace, ForwardModel, InputError, Linearization
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Fields, Readout, reading_rows
from inverse_fem.eit.instruments.protocol import Protocol

# With more independent readings than this, no dense preconditioner is built.
_MOST_ROWS_TO_PRECONDITION = 600
# An eigenvalue below this share of the largest, or of their sum, is a rounding error.
_ROUNDING = 1e-12
# A metric is unchanged if a solve with it gives the same answer to within this share.
_SAME_METRIC = 1e-9

type Initial = ArrayLike | fem.Function | Callable[[Vector], ArrayLike] | None
"""An initial guess is a number, nodal values, a function, or a formula of the coordinates."""


class _Spread(NamedTuple):
    """A linearisation keeps JR⁻¹ and JR⁻¹Jᵀ, with the solve that tells if R has changed."""

    probe: Vector
    smooth: Vector
    kernel: Vector


class NodalModel(ForwardModel):
    """F(x) is a readout of R(σ), where σ is the cell mean of x, or its exponential."""

    def __init__(
        self,
        solver: ElectrodeSolver,
        readout: Readout,
        *,
        logarithmic: bool = True,
        initial: Initial = None,
    ) -> None:
        body = solver.body
        super().__init__(
            body.nodes,
            ArraySpace(len(readout.rows)),
            initial=initial,
            positive=not logarithmic,
            comm=body.comm,
        )
        self.solver = solver
        self.readout = readout
        self.mesh = body.mesh
        self.counts = solver.counts
        self._logarithmic = logarithmic

    def condense(self, rows: Vector) -> Vector:
        """Drop the redundancy of the readout.

        Args:
            rows: The derivative of the readout by the packed R.

        Returns:
            Rows with the same Gram matrix, as few as the model knows how to find.
        """
        return rows

    def linearize(self, parameter: Vector) -> "NodalLinearization":
        mean = self.solver.body.average(parameter)
        with np.errstate(over="ignore"):
            conductivity = np.exp(mean) if self._logarithmic else mean
        fields = self.solver.solve(conductivity)
        return NodalLinearization(self, fields, conductivity if self._logarithmic else 1.0)


class ElectrodeModel(NodalModel):
    """This model maps a conductivity on the nodes to one frame of voltages. Collective.

    Args:
        body: The mesh and its electrodes, such as ``Tank(...).body()``.
        protocol: The readings; ``Protocol.complete(currents, measurements)`` has them all.
        contact_impedance: One impedance for all electrodes or one for each, in Ω m² (Ω m in 2D).
        logarithmic: Whether the parameter is log σ, in place of σ.
        initial: The default initial guess; σ = 1 without it.
    """

    def __init__(
        self,
        body: Body,
        protocol: Protocol,
        contact_impedance: ArrayLike,
        *,
        logarithmic: bool = False,
        initial: Initial = None,
    ) -> None:
        if protocol.electrodes != body.electrodes:
            raise InputError(
                f"the patterns are for {protocol.electrodes} electrodes; "
                f"the mesh has {body.electrodes}"
            )
        solver = ElectrodeSolver(body, contact_impedance)
        rows = Readout(reading_rows(protocol.meters, protocol.drives))
        super().__init__(solver, rows, logarithmic=logarithmic, initial=initial)
        self.protocol = protocol

    @cached_property
    def _independent_rows(self) -> Vector:
        values, vectors = linalg.eigh(self.readout.rows.T @ self.readout.rows, driver="evd")
        keep = values > _ROUNDING * values[-1]
        return np.asarray((vectors[:, keep] * np.sqrt(values[keep])).T)

    def condense(self, rows: Vector) -> Vector:
        # Reciprocity makes half of the readings redundant, or more.
        return self._independent_rows

    def labels(self) -> dict[str, NDArray[np.intp]]:
        """Return columns that say which injection and measurement each reading is, from 1."""
        return {"injection": self.protocol.injection + 1, "measurement": self.protocol.reading + 1}


class NodalLinearization(Linearization):
    """The stored fields give J without a solve. ``slope`` is ∂σ/∂(mean of x) on each cell."""

    model: NodalModel

    def __init__(self, model: NodalModel, fields: Fields, slope: Vector | float) -> None:
        value, self._rows = model.readout.at(fields.resistance)
        super().__init__(model, value)
        self.resistance = fields.resistance
        self._fields = fields
        self._slope = slope
        self._body = model.solver.body
        self._spread: _Spread | None = None

    def apply(self, direction: Vector) -> Vector:
        conductivity_change = self._slope * self._body.average(direction)
        return self._rows @ self._fields.tangent(conductivity_change)

    def transpose(self, dual: Vector) -> Vector:
        by_conductivity = self._fields.transpose(dual @ self._rows)
        return self._body.distribute(self._slope * by_conductivity)

    @cached_property
    def jacobian(self) -> Vector:
        """Return the owned columns of J, with its rows condensed. Collective on first use."""
        by_cell = self._fields.sensitivity(self.model.condense(self._rows))
        return np.array([self._body.distribute(self._slope * row) for row in by_cell])

    def spread(self, metric: Metric) -> tuple[Vector, Vector]:
        """Return JR⁻¹ and JR⁻¹Jᵀ for the condensed J and the metric R. Collective."""
        # A metric may have been updated since the last call; one solve tells.
        probe = metric.solve(self.jacobian[0])
        kept = self._spread
        changed = kept is None or not np.allclose(probe, kept.probe, rtol=_SAME_METRIC, atol=0)
        if total(self._body.comm, changed) or kept is None:
            smooth = np.array([metric.solve(row) for row in self.jacobian])
            kernel = total(self._body.comm, smooth @ self.jacobian.T)
            kept = _Spread(probe, smooth, kernel)
            self._spread = kept
        return kept.smooth, kept.kernel

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """Return (JᵀJ + αR)⁻¹ by Woodbury's identity, if there are few enough readings."""
        if len(self.model.condense(self._rows)) > _MOST_ROWS_TO_PRECONDITION:
            return None
        smooth, kernel = self.spread(metric)
        damping = max(damping, _ROUNDING * np.trace(kernel))
        factors = linalg.lu_factor(kernel + damping * np.eye(len(kernel)))

        def solve(dual: Vector) -> Vector:
            weights = linalg.lu_solve(factors, total(self._body.comm, smooth @ dual))
            return np.asarray((metric.solve(dual) - weights @ smooth) / damping)

        return solve

"""The electrode model as a forward model."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ArraySpace, Operator, Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Fields, Readout, reading_rows
from inverse_fem.eit.instruments.protocol import Protocol

_MOST_ROWS_TO_PRECONDITION = 600


class NodalModel(ForwardModel):
    """F(x) is a readout of R(σ), where σ is the cell mean of x, or its exponential."""

    def __init__(
        self,
        solver: ElectrodeSolver,
        readout: Readout,
        *,
        logarithmic: bool = True,
        initial: Any = None,
    ) -> None:
        body = solver.body
        super().__init__(
            body.nodes,
            ArraySpace(len(readout.rows)),
            initial=initial,
            positive=not logarithmic,
            comm=body.comm,
        )
        self.solver, self.readout, self.mesh = solver, readout, body.mesh
        self.counts, self._logarithmic = solver.counts, logarithmic

    def condense(self, rows: Vector) -> Vector:
        """As few rows as have the same Gram matrix as these, which are the readout's."""
        return rows

    def linearize(self, parameter: Vector) -> "NodalLinearization":
        mean = self.solver.body.average(parameter)
        with np.errstate(over="ignore"):
            conductivity = np.exp(mean) if self._logarithmic else mean
        fields = self.solver.solve(conductivity)
        return NodalLinearization(self, fields, conductivity if self._logarithmic else 1.0)


class ElectrodeModel(NodalModel):
    """From a conductivity on the nodes to one frame of voltages. Collective.

    Args:
        body: The mesh and its electrodes, such as ``Tank(...).body()``.
        protocol: The readings; ``Protocol.complete(currents, measurements)`` has them all.
        contact_impedance: In Ω m², or Ω m in 2D; one for all electrodes, or one for each.
        logarithmic: Make log σ the parameter.
        initial: The default initial guess; σ = 1 without it.
    """

    def __init__(
        self,
        body: Body,
        protocol: Protocol,
        contact_impedance: ArrayLike,
        *,
        logarithmic: bool = False,
        initial: Any = None,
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
    def _independent(self) -> Vector:
        values, vectors = linalg.eigh(self.readout.rows.T @ self.readout.rows, driver="evd")
        keep = values > 1e-12 * values[-1]
        return np.asarray((vectors[:, keep] * np.sqrt(values[keep])).T)

    def condense(self, rows: Vector) -> Vector:
        # Reciprocity makes half of the readings redundant, or more.
        return self._independent

    def labels(self) -> dict[str, Any]:
        """Columns that say which injection and measurement each reading is."""
        return {"injection": self.protocol.injection + 1, "measurement": self.protocol.reading + 1}


class NodalLinearization(Linearization):
    """J from the stored fields; ``slope`` is ∂σ/∂(mean of x) on each cell."""

    model: NodalModel

    def __init__(self, model: NodalModel, fields: Fields, slope: Vector | float) -> None:
        value, self._rows = model.readout.at(fields.resistance)
        super().__init__(model, value)
        self._fields, self._slope, self._body = fields, slope, model.solver.body
        self._spread: tuple[Vector, Vector, Vector] | None = None

    def apply(self, direction: Vector) -> Vector:
        return self._rows @ self._fields.tangent(self._slope * self._body.average(direction))

    def transpose(self, dual: Vector) -> Vector:
        return self._body.distribute(self._slope * self._fields.transpose(dual @ self._rows))

    @cached_property
    def jacobian(self) -> Vector:
        """The owned columns of J, with its rows condensed. Collective on first use."""
        by_cell = self._fields.sensitivity(self.model.condense(self._rows))
        return np.array([self._body.distribute(self._slope * row) for row in by_cell])

    def spread(self, metric: Metric) -> tuple[Vector, Vector]:
        """JR⁻¹ and JR⁻¹Jᵀ for the condensed J. Collective."""
        # A metric may have been updated since the last call; one solve tells.
        probe = metric.solve(self.jacobian[0])
        changed = self._spread is None or not np.allclose(probe, self._spread[0], 1e-9, 0)
        if total(self._body.comm, changed) or self._spread is None:
            smooth = np.array([metric.solve(row) for row in self.jacobian])
            self._spread = probe, smooth, total(self._body.comm, smooth @ self.jacobian.T)
        return self._spread[1:]

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """(JᵀJ + αR)⁻¹ by Woodbury's identity, if there are few enough readings."""
        if len(self.model.condense(self._rows)) > _MOST_ROWS_TO_PRECONDITION:
            return None
        smooth, kernel = self.spread(metric)
        damping = max(damping, 1e-12 * np.trace(kernel))
        factors = linalg.lu_factor(kernel + damping * np.eye(len(kernel)))

        def solve(dual: Vector) -> Vector:
            weights = linalg.lu_solve(factors, total(self._body.comm, smooth @ dual))
            return np.asarray((metric.solve(dual) - weights @ smooth) / damping)

        return solve

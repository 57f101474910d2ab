"""A set of inclusions as a forward model, whose least squares are the posterior's maximum."""

from functools import cached_property

import numpy as np

from inverse_fem import ArraySpace, ForwardModel, Linearization, SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout
from inverse_fem.eit.imaging.inclusions.settings import SHAPES
from inverse_fem.eit.imaging.inclusions.shapes import PARAMETERS, Inclusions, ShapePrior


class InclusionModel(ForwardModel):
    """This model is F(ξ) = (readout of R, ξ, intrusions), for a fixed number of inclusions.

    ξ holds the inclusions' numbers, in deviations from their prior mean. With zeros as the data of
    the last two parts, the squared residual is −2 log posterior.
    """

    def __init__(
        self, solver: ElectrodeSolver, readout: Readout, prior: ShapePrior, start: Inclusions
    ) -> None:
        numbers = start.rows.size
        collisions, _ = start.collisions()
        intrusions = len(collisions) + len(start)
        super().__init__(
            ArraySpace(numbers),
            ArraySpace(len(readout.rows) + numbers + intrusions),
            initial=((start.rows - prior.mean) / prior.deviation).ravel(),
            comm=solver.body.comm,
        )
        self.solver = solver
        self.readout = readout
        self.prior = prior
        self.counts = solver.counts
        self._signs = start.signs

    def inclusions(self, parameter: Vector) -> Inclusions:
        """Return the inclusions that a parameter stands for."""
        rows = self.prior.mean + self.prior.deviation * parameter.reshape(-1, PARAMETERS)
        return Inclusions(rows, self._signs)

    def linearize(self, parameter: Vector) -> "InclusionLinearization":
        inclusions = self.inclusions(parameter)
        if np.any(np.abs(inclusions.rows) > SHAPES.largest_number):
            raise SolveError("an inclusion has left every plausible size and contrast")
        return InclusionLinearization(self, parameter, inclusions)


class InclusionLinearization(Linearization):
    """J is small, so it is formed from the fields on the cells that the inclusions touch.

    Attributes:
        conductivity: σ over the background's, on the owned cells.
        fields: The solution for that conductivity.
        data: The first part of F.
        rows: The derivative of ``data`` by the packed R.
        intrusions: The last part of F: the collisions and the protrusions, in deviations.
    """

    model: InclusionModel

    def __init__(self, model: InclusionModel, parameter: Vector, inclusions: Inclusions) -> None:
        body = model.solver.body
        logarithm, self._cell_slopes = inclusions.on_cells(body)
        self.conductivity = np.exp(logarithm)
        self.fields = model.solver.solve(self.conductivity)
        self.data, self.rows = model.readout.at(self.fields.resistance)
        self._deviation = np.tile(model.prior.deviation, len(inclusions))

        collisions, collision_slopes = inclusions.collisions()
        protrusions, protrusion_slopes = inclusions.protrusions(body.walls)
        self.intrusions = np.concatenate([collisions, protrusions]) / SHAPES.intrusion
        slopes = np.concatenate([collision_slopes, protrusion_slopes])
        intrusion_slopes = slopes * self._deviation / SHAPES.intrusion
        self._prior_jacobian = np.vstack([np.eye(len(parameter)), intrusion_slopes])
        super().__init__(model, np.concatenate([self.data, parameter, self.intrusions]))

    @cached_property
    def jacobian(self) -> Vector:
        """Return the derivative of ``data``. Collective on first use."""
        touched = np.flatnonzero(self._cell_slopes.any(axis=1))
        local = np.zeros((self.rows.shape[1], len(self._deviation)))
        for cells, slopes in self.fields.by_cell(touched):
            local += slopes @ (self.conductivity[cells, None] * self._cell_slopes[cells])
        return self.rows @ total(self.model.comm, local) * self._deviation

    def apply(self, direction: Vector) -> Vector:
        return np.append(self.jacobian @ direction, self._prior_jacobian @ direction)

    def transpose(self, dual: Vector) -> Vector:
        count = len(self.jacobian)
        return dual[:count] @ self.jacobian + dual[count:] @ self._prior_jacobian

    def preconditioner(self, damping: float, metric: Metric) -> Operator:
        identity = np.eye(len(self._deviation))
        penalty = np.array([metric.apply(column) for column in identity])
        whole = np.vstack([self.jacobian, self._prior_jacobian])
        inverse = np.linalg.inv(whole.T @ whole + damping * penalty)
        return lambda dual: inverse @ dual

"""How well a set of inclusions explains the data: its evidence, in Laplace's approximation.

The model is linearised at the set, with the Jacobian J by its numbers ξ. Their prior is standard
normal. So the innovation, which is the residual plus Jξ, is normal with the covariance JJᵀ + s²N.
N holds the whitened noise and the errors of the mesh, and the factor s is fitted to each set.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from inverse_fem import Result
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout
from inverse_fem.eit.imaging.inclusions.model import InclusionModel
from inverse_fem.eit.imaging.inclusions.settings import EVIDENCE
from inverse_fem.eit.imaging.inclusions.shapes import (
    CENTRE,
    HARMONICS,
    LOG_RADIUS,
    PARAMETERS,
    Inclusions,
    ShapePrior,
)

LINEAR_STEPS = np.array([*EVIDENCE.linear_steps, *[EVIDENCE.linear_harmonic_step] * 2 * HARMONICS])
"""A step of about this size in each number of a row is still nearly linear."""


@dataclass(frozen=True, eq=False)
class Judge:
    """A judge holds all that sets of inclusions are judged by. Every method is collective.

    Attributes:
        solver: The solver for conductivities relative to the background.
        readout: The map from R to the whitened data.
        data: The whitened data.
        prior: The prior of each inclusion.
        peaks: A disk for each peak of the free image.
        distrusts_model: Whether the model misses much of a reference, or the data are too few to
            show it.
    """

    solver: ElectrodeSolver
    readout: Readout
    data: Vector
    prior: ShapePrior
    peaks: Inclusions
    distrusts_model: bool = False

    def prices(self, inclusions: Inclusions) -> Vector:
        """Return what each inclusion must gain in −2 log evidence to stand.

        Two kinds are doubtful: a speck beside a large inclusion; and, if the model is distrusted,
        an inclusion that has no peak of its own in the free image.
        """
        areas = np.exp(2 * inclusions.rows[:, LOG_RADIUS])
        is_doubtful = areas < EVIDENCE.speck_area * areas.max(initial=0)
        if self.distrusts_model:
            is_doubtful |= ~self._has_peak(inclusions)
        return np.where(is_doubtful, EVIDENCE.doubtful_price, EVIDENCE.price)

    def _has_peak(self, inclusions: Inclusions) -> NDArray[np.bool]:
        """Return which inclusions a peak claims. Each peak claims the nearest of its sign."""
        has_peak = np.zeros(len(inclusions), dtype=bool)
        for peak, sign in zip(self.peaks.rows, self.peaks.signs, strict=True):
            distances = np.hypot(*(inclusions.rows[:, CENTRE] - peak[CENTRE]).T)
            distances[(inclusions.signs != sign) | has_peak] = np.inf
            if distances.min(initial=np.inf) < EVIDENCE.near_peak:
                has_peak[distances.argmin()] = True
        return has_peak

    def support(self, best: "Candidate", freely: bool = False) -> Vector:
        """Return what the squared misfit would gain without each inclusion, if the others adapted.

        They adapt as far as the linearisation holds; or ``freely``, as far as their prior allows.
        """
        if freely:
            covariance = best.covariance
            jacobian = best.jacobian
        else:
            # An inclusion's own ragged edge is no excuse for doing without it.
            covariance = best.noise_factor**2 * np.eye(len(self.data))
            reach = np.minimum(LINEAR_STEPS / self.prior.deviation, 1)
            jacobian = best.jacobian * np.tile(reach, len(best.inclusions))

        def misfit(residual: Vector, columns: Vector) -> float:
            return float(residual @ np.linalg.solve(columns @ columns.T + covariance, residual))

        misfits = []
        for index in range(len(best.inclusions)):
            logarithm, _ = best.inclusions.without(index).on_cells(self.solver.body)
            predicted, _ = self.readout.at(self.solver.solve(np.exp(logarithm)).resistance)
            others = np.delete(jacobian, index * PARAMETERS + np.arange(PARAMETERS), axis=1)
            misfits.append(misfit(self.data - predicted, others))
        return np.array(misfits) - misfit(best.residual, jacobian)


class Candidate:
    """A candidate is a set of inclusions, linearised and judged. Collective.

    Attributes:
        inclusions: The set.
        runs: The driver's runs that led here.
        conductivity: σ over the background's, on the owned cells.
        resistance: R for that conductivity.
        residual: What the set leaves of the data.
        innovation: The residual plus Jξ.
        jacobian: J.
        by_cell: The derivative of the data by log σ on each owned cell.
        unit_covariance: N.
        noise_factor: s.
        covariance: s²N.
        cost: −2 log evidence up to a constant, plus the inclusions' prices and intrusions.
    """

    def __init__(self, judge: Judge, inclusions: Inclusions, runs: tuple[Result, ...]) -> None:
        self.inclusions = inclusions
        self.runs = runs
        model = InclusionModel(judge.solver, judge.readout, judge.prior, inclusions)
        at = model.linearize(model.initial)
        self.conductivity = at.conductivity
        self.resistance = at.fields.resistance
        self.residual = judge.data - at.data
        self.jacobian = at.jacobian
        self.innovation = self.residual + self.jacobian @ model.initial
        self.by_cell = at.fields.sensitivity(at.rows) * at.conductivity

        body = judge.solver.body
        on_edge = np.any(np.abs(inclusions.depths(body.midpoints)) < EVIDENCE.edge_band, axis=0)
        cell_variances = EVIDENCE.water_noise**2 + on_edge * EVIDENCE.edge_noise**2
        mesh_errors = self.by_cell * np.sqrt(cell_variances / body.shares)
        from_mesh = total(body.comm, mesh_errors @ mesh_errors.T)
        self.unit_covariance = np.eye(len(self.residual)) + from_mesh

        # In this basis N is the identity and JJᵀ is diagonal, so each s costs next to nothing.
        from_prior = self.jacobian @ self.jacobian.T
        prior_variances, self._basis = linalg.eigh(from_prior, self.unit_covariance)
        components = self.innovation @ self._basis
        self.noise_factor, misfit = most_probable_noise(components, prior_variances)
        self._variances = np.abs(prior_variances) + self.noise_factor**2
        self.covariance = self.noise_factor**2 * self.unit_covariance

        _, log_determinant = np.linalg.slogdet(self.unit_covariance)
        self.cost = misfit + log_determinant + judge.prices(inclusions).sum()
        self.cost += at.intrusions @ at.intrusions

    def whiten(self, columns: Vector) -> Vector:
        """Return columns in units of what the noise and the present inclusions could explain."""
        return np.asarray((self._basis / np.sqrt(self._variances)).T @ columns)


def most_probable_noise(values: Vector, variances: Vector) -> tuple[float, float]:
    """Return the deviation of white noise that, with these variances, suits independent values.

    The second number is the values' −2 log likelihood with that noise.
    """
    factors = EVIDENCE.least_noise * np.geomspace(1, EVIDENCE.noise_range, EVIDENCE.noise_trials)
    totals = np.abs(variances) + factors[:, None] ** 2
    costs = np.sum(values**2 / totals + np.log(totals), axis=1)
    return float(factors[costs.argmin()]), float(costs.min())

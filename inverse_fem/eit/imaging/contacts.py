"""The background and the contact impedance that suit a frame.

The resistance matrix obeys R(σ, z) = R(1, σz)/σ. So a solver whose background is 1 serves every
background: the product σz, which is a length, sets the shape of a frame, and 1/σ sets its size.
"""

import numpy as np
from scipy import optimize

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import ElectrodeSolver
from inverse_fem.eit.instruments.protocol import Protocol

_TRIED_LENGTHS = np.logspace(-4, 0, 5)
"""These products σz are tried, in radii. The first is as good as a perfect contact."""

_TOLERANCE = 0.01
"""The best of them is refined to about this share of itself."""


def best_scale(predicted: Vector, measured: Vector) -> float:
    """Return the factor on the prediction that fits the measurement best."""
    return float(predicted @ measured / (predicted @ predicted or 1.0))


def relative_misfit(predicted: Vector, measured: Vector) -> float:
    """Return what the best multiple of the prediction leaves, as a share of the measurement."""
    residual = measured - best_scale(predicted, measured) * predicted
    return float(np.linalg.norm(residual) / (np.linalg.norm(measured) or 1.0))


def fit_contact(
    solver: ElectrodeSolver, protocol: Protocol, frame: Vector, conductivity: Vector
) -> tuple[float, float]:
    """Return the σz that suits a frame best, in the mesh's units, and the background's 1/σ.

    Driven electrodes read the voltage across their contacts, so any error of σz would go into
    the background. ``conductivity`` is relative to the background. Collective.
    """
    former_impedance = solver.contact_impedance
    predictions = {}

    def misfit(log_length: float) -> float:
        solver.set_contact_impedance(np.exp(log_length))
        predictions[log_length] = protocol.voltages(solver.solve(conductivity).resistance)
        return relative_misfit(predictions[log_length], frame) ** 2

    trials = np.log(solver.body.radius * _TRIED_LENGTHS)
    index = int(np.argmin([misfit(trial) for trial in trials]))
    best = trials[index]
    if index > 0:
        bounds = (trials[index - 1], trials[min(index + 1, len(trials) - 1)])
        best = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": _TOLERANCE}).x
    solver.set_contact_impedance(former_impedance)
    return float(np.exp(best)), best_scale(predictions[best], frame)

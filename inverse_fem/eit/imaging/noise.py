"""The covariance of all that a frame holds besides the image, and data whitened by it.

Random noise is the least of a real instrument's errors. Currents, gains and contacts drift, and
each such drift moves the readings along a known direction. With those directions in the
covariance, the fit ignores them and trusts the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import Readout, pack, unpack
from inverse_fem.eit.forward.uniform import UniformBody
from inverse_fem.eit.imaging.calibration import Circuit, best_scale
from inverse_fem.eit.instruments.diagnosis import inconsistency
from inverse_fem.eit.instruments.protocol import Protocol

_MOST_MODES = 160


@dataclass(frozen=True)
class Errors:
    """Standard deviations, without units.

    A pair holds one that multiplies the whole signal, from drift, and one that multiplies its
    change from the reference, from imperfect calibration.

    Attributes:
        floor: The least random noise, as a share of the readings' root mean square.
        reading: Of each reading on its own.
        current: Of each injection's amplitude.
        gain: Of each electrode's gain.
        stray: Of each electrode's conductance to the ground, times Rₑₑ.
        contact: Of a resistance in series with an electrode, over Rₑₑ, anew in each injection.
        offset: Of each electrode's potential, as a share of the readings' root mean square.
        rough: Of white noise on log σ; see ``UniformBody``, also for the next two.
    """

    floor: float = 3e-4
    reading: tuple[float, float] = (2e-4, 2e-3)
    current: tuple[float, float] = (5e-4, 5e-3)
    gain: tuple[float, float] = (2e-4, 2e-3)
    stray: tuple[float, float] = (5e-5, 1e-3)
    contact: float = 1.5e-3
    offset: float = 5e-4
    rough: float = 1e-3
    skin: float = 5e-3
    smooth: float = 3e-3


WITH_REFERENCE = Errors()
# A linearised model is itself the largest error.
LINEARIZED = Errors(floor=2e-2, reading=(2e-2, 0.0), skin=2e-2)
WITHOUT_REFERENCE = Errors(
    floor=2e-3,
    reading=(3e-3, 3e-3),
    current=(2e-2, 0.0),
    gain=(1e-2, 0.0),
    stray=(3e-3, 0.0),
    contact=3e-2,
    offset=2e-3,
    rough=3e-3,
    skin=5e-2,
    smooth=1e-2,
)


class Whitening:
    """A few combinations of the readings that hold all that is known of σ, with unit noise.

    Args:
        protocol: The readings that are present.
        circuit: The instrument on the uniform body, for those readings.
        uniform: That body.
        reference: Its frame; without a measured one, ``circuit.frame``.
        frame: A frame whose change from the reference is typical.
        errors: The sizes of the errors.
        noise: The deviation of the random noise in volts. By default it is estimated from the
            part of the change that breaks reciprocity or is not linear in the currents.

    Attributes:
        readout: From R to what ``data`` makes of a frame.
        projection: The combinations, as rows.
        noise: As given or estimated.
    """

    def __init__(
        self,
        protocol: Protocol,
        circuit: Circuit,
        uniform: UniformBody,
        reference: Vector,
        frame: Vector,
        errors: Errors,
        noise: float | None = None,
    ) -> None:
        rows, size = circuit.by_resistance(), np.sqrt(np.mean(reference**2))
        modelled = rows @ pack(uniform.resistance)
        change = frame / best_scale(reference, frame) - reference
        if noise is None:
            noise = _random_noise(protocol, rows, reference, change)
        self.noise = max(noise, errors.floor * size)

        rough = rows @ uniform.rough
        gram = rough.T @ rough + (30 * self.noise) ** 2 * np.eye(rough.shape[1])
        shift = unpack(uniform.rough @ linalg.solve(gram, change @ rough, assume_a="pos"))
        signals = circuit.potentials, circuit.response(shift)
        own = np.trace(uniform.resistance) / protocol.electrodes
        # The water and the common gain may have changed by any amount.
        directions = [reference[:, None], modelled[:, None], errors.offset * size * protocol.meters]
        directions += [rows @ (errors.skin * uniform.skin), rows @ (errors.smooth * uniform.smooth)]
        directions += [errors.rough * rough]
        variances = np.full(protocol.size, self.noise**2)
        scattered = [_by_contact(protocol) * errors.contact * own * best_scale(
            protocol.voltages(uniform.resistance), modelled
        )]  # fmt: skip
        for index, potentials in enumerate(signals):
            readings = circuit.read(potentials)
            variances += (errors.reading[index] * readings) ** 2
            scattered.append(_by_injection(protocol, errors.current[index] * readings))
            directions.append(errors.gain[index] * circuit.by_gains(potentials))
            directions.append(errors.stray[index] / own * circuit.by_strays(potentials))

        weighted = _solve_covariance(
            variances, sparse.hstack(scattered), np.hstack(directions), rough
        )
        values, vectors = linalg.eigh(rough.T @ weighted)
        # Each mode's value is its squared signal-to-noise ratio for unit white noise on log σ.
        keep = np.flatnonzero(values > 1e-3)[-_MOST_MODES:]
        self.projection = (weighted @ (vectors[:, keep] / np.sqrt(values[keep]))).T
        self._probe = modelled / (modelled @ modelled)
        self._unmodelled = reference - modelled
        self._gauge = self._probe @ rows
        self.readout = Readout(self.projection @ rows, self._gauge)

    def data(self, frame: Vector) -> Vector:
        """The whitened data of a frame."""
        modelled = frame - self._unmodelled
        return np.asarray(self.projection @ modelled / (self._probe @ modelled))

    def gain(self, frame: Vector, resistance: Vector) -> float:
        """The factor on R, against the reference's, that explains the size of a frame."""
        return float(self._probe @ (frame - self._unmodelled) / (self._gauge @ pack(resistance)))


def _random_noise(protocol: Protocol, rows: Vector, reference: Vector, change: Vector) -> float:
    calm = ~protocol.driven()
    calm |= calm.sum() < protocol.size / 2
    nuisance = reference[calm, None] * np.linalg.norm(rows[0]) / np.linalg.norm(reference)
    left, freedom = inconsistency(np.hstack([rows[calm], nuisance]), change[calm])
    return float(np.sqrt(left @ left / freedom)) if freedom >= 10 else 0.0


def _by_injection(protocol: Protocol, values: Vector) -> sparse.csr_array:
    """One column for each injection, with its share of the values."""
    return sparse.csr_array((values, (np.arange(protocol.size), protocol.injection)))


def _by_contact(protocol: Protocol) -> sparse.csr_array:
    """One column for each electrode in each injection: the effect of a series resistance."""
    effects = protocol.meters * protocol.drives
    readings, electrodes = np.nonzero(effects)
    columns = protocol.injection[readings] * protocol.electrodes + electrodes
    shape = protocol.size, protocol.currents.size
    return sparse.csr_array((effects[readings, electrodes], (readings, columns)), shape=shape)


def _solve_covariance(
    variances: Vector, local: sparse.sparray, wide: Vector, rhs: Vector
) -> Vector:
    """(diag(variances) + LLᵀ + WWᵀ)⁻¹ times some columns."""
    covariance = wide @ wide.T
    covariance += (local @ local.T + sparse.diags_array(variances)).toarray()
    return np.asarray(linalg.cho_solve(linalg.cho_factor(covariance.T, overwrite_a=True), rhs))

"""What a frame of a uniform body tells about the background and the instrument."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, reading_rows, unpack
from inverse_fem.eit.forward.uniform import series
from inverse_fem.eit.instruments.protocol import Protocol

# The products σz that are tried, in radii. The first is as good as a perfect contact.
_CONTACT_LENGTHS = np.logspace(-4, 0, 9)
# The best of them is refined to about this share of itself.
_CONTACT_TOLERANCE = 0.005

# What the calibration expects. Resistances are in units of an electrode's own, Rₑₑ, and
# conductances in its inverse.
_GAIN, _AMPLITUDE, _SERIES, _COMMON_STRAY, _STRAY = 0.01, 0.03, 0.04, 0.005, 0.003
# As shares of the readings' root mean square: an offset common to all, and the least misfit.
_OFFSET, _MISFIT = 0.1, 0.005
# What a vertical wave must gain in −2 log posterior, and the weight below which it is left out:
# it doubles the cost of every solve.
_WAVE_PRICE, _LEAST_WAVE = 10.0, 0.1
# A floating instrument is the usual one; a grounded sink must leave at most this of its misfit.
_GROUNDED_MISFIT = 0.9
_STEPS = 6


def best_scale(predicted: Vector, measured: Vector) -> float:
    """The factor on the prediction that fits the measurement best."""
    return float(predicted @ measured / (predicted @ predicted or 1.0))


def relative_misfit(predicted: Vector, measured: Vector) -> float:
    """What the best multiple of the prediction leaves, as a share of the measurement."""
    left = measured - best_scale(predicted, measured) * predicted
    return float(np.linalg.norm(left) / (np.linalg.norm(measured) or 1.0))


def fit_contact_length(solver: ElectrodeSolver, protocol: Protocol, frame: Vector) -> float:
    """The common σz, in the mesh's units, that suits a frame best. Collective.

    R(σ, z) = R(1, σz)/σ, so a solver with σ = 1 serves every background.
    """
    lengths, misfits = solver.body.radius * _CONTACT_LENGTHS, []
    for length in lengths:
        solver.set_contact_impedance(length)
        resistance = solver.solve(np.ones(solver.body.cells.size)).resistance
        misfits.append(relative_misfit(protocol.voltages(resistance), frame))
    return float(lengths[np.argmin(misfits)])


def refine_contact_length(
    solver: ElectrodeSolver, protocol: Protocol, frame: Vector, conductivity: Vector
) -> tuple[float, float]:
    """Return the σz near the solver's that suits a frame best, and the background's 1/σ.

    Driven electrodes read the voltage across their contacts, so any error of σz would go into
    the background. ``conductivity`` is relative to the background. Collective.
    """
    start = float(solver.contact_impedance[0])
    predictions = {}

    def misfit(log_factor: float) -> float:
        solver.set_contact_impedance(start * np.exp(log_factor))
        predictions[log_factor] = protocol.voltages(solver.solve(conductivity).resistance)
        return relative_misfit(predictions[log_factor], frame) ** 2

    reach = np.log(_CONTACT_LENGTHS[1] / _CONTACT_LENGTHS[0])
    best = optimize.minimize_scalar(
        misfit, bounds=(-reach, reach), options={"xatol": _CONTACT_TOLERANCE}
    )
    solver.set_contact_impedance(start)
    return start * float(np.exp(best.x)), best_scale(predictions[best.x], frame)


@dataclass(frozen=True, eq=False)
class Instrument:
    """How the readings follow from the resistance matrix R for a background of σ = 1.

    Each electrode's potential is measured against the ground with a gain of its own, so some of
    the common potential gets into the readings. Each also loses current to the ground.

    Attributes:
        resistivity: 1/σ of the background, which also holds any gain common to all readings.
        gains: One for each electrode.
        strays: Each electrode's conductance to the ground, for σ = 1.
        amplitudes: The true over the stated current, for each injection.
        grounded_sink: Whether the ground is the current's sink, and not the mean potential.
    """

    resistivity: float
    gains: Vector
    strays: Vector
    amplitudes: Vector
    grounded_sink: bool = False

    @classmethod
    def ideal(cls, protocol: Protocol, resistivity: float) -> "Instrument":
        """An instrument without errors."""
        count, injections = protocol.currents.shape
        return cls(resistivity, np.ones(count), np.zeros(count), np.ones(injections))


class Circuit:
    """An instrument connected to a body with resistance matrix R.

    Attributes:
        potentials: Of each electrode above the ground, for each injection (rows).
        frame: The readings.
    """

    def __init__(self, instrument: Instrument, protocol: Protocol, resistance: Vector) -> None:
        self._instrument, self._protocol = instrument, protocol
        unit = np.eye(protocol.electrodes)
        grounds = unit[protocol.currents.argmin(axis=0)]
        if not instrument.grounded_sink:
            grounds = np.full(grounds.shape, 1 / len(unit))
        # For each injection, maps from a current that is sent into each electrode.
        returning = unit - grounds[:, :, None]
        grounded = returning.transpose(0, 2, 1) @ resistance @ returning
        entering = np.linalg.inv(unit + instrument.strays[:, None] * grounded)
        self._to_potentials, self._to_body = grounded @ entering, returning @ entering
        sent = instrument.resistivity * instrument.amplitudes[:, None] * protocol.currents.T
        self.potentials = np.einsum("kef,kf->ke", self._to_potentials, sent)
        self._drives = np.einsum("kef,kf->ke", self._to_body, sent)
        self.frame = self.read(self.potentials)

    def read(self, potentials: Vector) -> Vector:
        """The frame for any potentials."""
        table = (potentials * self._instrument.gains) @ self._protocol.measurements
        return np.asarray(table[self._protocol.injection, self._protocol.reading])

    def _through_meters(self, maps: Vector) -> Vector:
        protocol = self._protocol
        table = maps @ (self._instrument.gains[:, None] * protocol.measurements)
        return np.asarray(table[protocol.injection, :, protocol.reading])

    def by_resistance(self) -> Vector:
        """The derivative of the frame by the packed R."""
        drives = self._drives[self._protocol.injection]
        return reading_rows(self._through_meters(self._to_body), drives)

    def by_strays(self, potentials: Vector) -> Vector:
        """The derivative of the frame by the stray conductances, at some potentials."""
        return -self._through_meters(self._to_potentials) * potentials[self._protocol.injection]

    def by_gains(self, potentials: Vector) -> Vector:
        """The derivative of the frame by the gains, at some potentials."""
        return self._protocol.meters * potentials[self._protocol.injection]

    def response(self, change: Vector) -> Vector:
        """The change of the potentials for a small change of R."""
        return np.asarray(np.einsum("ke,kef->kf", self._drives @ change, self._to_body))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The outcome of ``calibrate``.

    Attributes:
        waves: The weight of each vertical wave. All but at most one are zero.
        left: What the fit leaves of the frame.
    """

    instrument: Instrument
    waves: Vector
    left: Vector


def calibrate(
    protocol: Protocol, resistance: Vector, flaws: Vector, waves: Vector, frame: Vector
) -> Calibration:
    """The instrument and the depth of the tank that gave this frame of a uniform body.

    Args:
        protocol: The readings of the frame, of which none is missing.
        resistance: R of the uniform body.
        flaws: Columns that span the likely errors of the packed R, each one deviation long.
            They are fitted too, but cancel in a difference of two frames and are not kept.
        waves: The packed R of some vertical waves, as columns.
        frame: The readings.
    """
    ideal = Instrument.ideal(protocol, best_scale(protocol.voltages(resistance), frame))
    own = series(resistance)
    flaws = np.column_stack([flaws, _SERIES * own, own.sum(axis=1)])
    floating, grounded = (
        _fit(replace(ideal, grounded_sink=sink), protocol, resistance, flaws, waves, frame)
        for sink in (False, True)
    )
    better = np.linalg.norm(grounded.left) < _GROUNDED_MISFIT * np.linalg.norm(floating.left)
    return grounded if better else floating


def _fit(
    start: Instrument,
    protocol: Protocol,
    resistance: Vector,
    flaws: Vector,
    waves: Vector,
    frame: Vector,
) -> Calibration:
    """Gauss–Newton on unknowns that are all in units of their expected size."""
    count, own = protocol.electrodes, np.trace(resistance) / protocol.electrodes
    unit, size = np.eye(count), np.sqrt(np.mean(frame**2))
    strays = np.column_stack([np.full(count, _COMMON_STRAY), _STRAY * unit]) / own
    # Injections from the same electrode share a current source.
    sources = _AMPLITUDE * unit[protocol.currents.argmax(axis=0)]
    # The sink's switch has a resistance of its own.
    sunk = np.sum(protocol.meters * np.minimum(protocol.drives, 0), axis=1)
    added = np.column_stack(
        [_SERIES * own * start.resistivity * sunk, np.full(len(frame), _OFFSET * size)]
    )
    changes = np.hstack([flaws, waves])
    deviations = np.sqrt((size**2 + frame**2) / 2)
    misfit = _MISFIT

    ends = np.cumsum([1, 2, count, count + 1, count, changes.shape[1]])
    x = np.zeros(ends[-1])
    for step in range(_STEPS):
        (scale,), additions, gains, leaks, amplitudes, errors = np.split(x, ends[:-1])
        instrument = replace(
            start,
            resistivity=start.resistivity * float(np.exp(np.clip(scale, -5, 5))),
            gains=1 + _GAIN * gains,
            strays=strays @ leaks,
            amplitudes=1 + sources @ amplitudes,
        )
        circuit = Circuit(instrument, protocol, resistance + unpack(changes @ errors))
        left = frame - circuit.frame - added @ additions
        if step == _STEPS - 1:
            break

        slopes = (
            np.column_stack(
                [
                    circuit.frame,
                    added,
                    _GAIN * circuit.by_gains(circuit.potentials),
                    circuit.by_strays(circuit.potentials) @ strays,
                    circuit.frame[:, None] * sources[protocol.injection],
                    circuit.by_resistance() @ changes,
                ]
            )
            / deviations[:, None]
        )
        x, misfit = _solve(slopes, left / deviations + slopes @ x, waves.shape[1], misfit)
    return Calibration(instrument, errors[flaws.shape[1] :], left)


def _solve(slopes: Vector, target: Vector, waves: int, misfit: float) -> tuple[Vector, float]:
    """The best unknowns with at most one of the last ``waves``, and the misfit that they leave."""
    gram, pull = slopes.T @ slopes, target @ slopes
    unit = np.eye(len(gram))
    for _ in range(3):
        precision = gram + misfit**2 * unit
        x = np.linalg.solve(precision, pull)
        misfit = max(_MISFIT, 1.3 * float(np.sqrt(np.mean((target - slopes @ x) ** 2))))

    others = np.arange(len(gram) - waves)
    best, most = x, -np.inf
    choices: list[list[int]] = [[], *([index] for index in range(len(others), len(gram)))]
    for wave in choices:
        used = np.append(others, wave).astype(int)
        x = np.zeros(len(gram))
        x[used] = np.linalg.solve((gram + misfit**2 * unit)[np.ix_(used, used)], pull[used])
        gain = float(pull @ x) / misfit**2 - _WAVE_PRICE * len(wave)
        if gain > most and np.all(x[wave] > _LEAST_WAVE):
            best, most = x, gain
    return best, misfit

"""The instrument's flaws and the tank's depth, from a frame of a uniform body.

The calibration is a MAP fit. Each unknown is in units of its expected size, so the prior is a
standard normal one. Three choices are made around that fit: where the instrument's ground lies,
which vertical wave the tank has, if any, and how large a misfit is to be expected.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inverse_fem import MAP, ArraySpace, ForwardModel, Gaussian, Linearization, SmallStep, solve
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import unpack
from inverse_fem.eit.forward.uniform import series
from inverse_fem.eit.imaging.circuit import Circuit, Instrument
from inverse_fem.eit.imaging.contacts import best_scale
from inverse_fem.eit.imaging.settings import CALIBRATION
from inverse_fem.eit.instruments.protocol import Protocol

_LARGEST_LOG_SCALE = 5.0
"""The logarithm of the factor on the resistivity is cut off here, so that it cannot overflow."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """This is what ``calibrate`` finds.

    Attributes:
        instrument: The fitted instrument.
        waves: The weight of each vertical wave. All but at most one are zero.
        residual: What the fit leaves of the frame, in volts.
    """

    instrument: Instrument
    waves: Vector
    residual: Vector


def calibrate(
    protocol: Protocol, resistance: Vector, flaws: Vector, waves: Vector, frame: Vector
) -> Calibration:
    """Return the instrument and the depth of the tank that gave this frame of a uniform body.

    Args:
        protocol: The readings of the frame, of which none is missing.
        resistance: R of the uniform body.
        flaws: Columns that span the likely errors of the packed R, each one deviation long.
            They are fitted too, but cancel in a difference of two frames and are not kept.
        waves: The packed R of some vertical waves, as columns.
        frame: The readings.
    """
    ideal = Instrument.ideal(protocol, best_scale(protocol.voltages(resistance), frame))
    # Two more kinds of flaw are a series resistance at each electrode, and one common to all.
    in_series = series(resistance)
    flaws = np.column_stack([flaws, CALIBRATION.series * in_series, in_series.sum(axis=1)])

    def fit(grounded_sink: bool) -> Calibration:
        start = replace(ideal, grounded_sink=grounded_sink)
        return _fit(_InstrumentModel(start, protocol, resistance, flaws, frame), waves)

    floating = fit(grounded_sink=False)
    grounded = fit(grounded_sink=True)
    to_beat = CALIBRATION.grounded_misfit * np.linalg.norm(floating.residual)
    return grounded if np.linalg.norm(grounded.residual) < to_beat else floating


@dataclass(frozen=True, eq=False)
class _Unknowns:
    """These are the parts of the calibration's parameter, each in units of its expected size.

    Attributes:
        log_scale: The logarithm of a factor on the background's resistivity.
        additions: The resistance of the sink's switch, and an offset common to all readings.
        gains: The error of each electrode's gain.
        strays: A stray conductance common to all electrodes, and then that of each.
        amplitudes: The error of the current source at each electrode.
        changes: The weight of each column by which R may change.
    """

    log_scale: Vector
    additions: Vector
    gains: Vector
    strays: Vector
    amplitudes: Vector
    changes: Vector


class _InstrumentModel(ForwardModel):
    """This model maps an instrument's flaws to its frame, with each reading over its ``scales``.

    Args:
        start: The instrument for which all unknowns are zero.
        protocol: The readings.
        resistance: R of the uniform body.
        changes: Columns by which the packed R may change.
        frame: The measured readings.
    """

    def __init__(
        self,
        start: Instrument,
        protocol: Protocol,
        resistance: Vector,
        changes: Vector,
        frame: Vector,
    ) -> None:
        self.start = start
        self.protocol = protocol
        self.resistance = resistance
        self.changes = changes
        self.frame = frame

        count = protocol.electrodes
        identity = np.eye(count)
        self_resistance = np.trace(resistance) / count
        frame_size = np.sqrt(np.mean(frame**2))
        self.scales = np.sqrt((frame_size**2 + frame**2) / 2)

        strays = [np.full(count, CALIBRATION.common_stray), CALIBRATION.stray * identity]
        self.to_strays = np.column_stack(strays) / self_resistance
        # Injections from the same electrode share a current source.
        self.to_amplitudes = CALIBRATION.amplitude * identity[protocol.currents.argmax(axis=0)]
        sink_currents = np.sum(protocol.meters * np.minimum(protocol.drives, 0), axis=1)
        switch = CALIBRATION.series * self_resistance * start.resistivity * sink_currents
        offset = np.full(len(frame), CALIBRATION.offset * frame_size)
        self.to_additions = np.column_stack([switch, offset])

        self._sizes = [1, 2, count, count + 1, count, changes.shape[1]]
        super().__init__(ArraySpace(sum(self._sizes)), ArraySpace(len(frame)))

    def with_waves(self, waves: Vector) -> "_InstrumentModel":
        """Return the model with the weights of these vertical waves as its last unknowns."""
        changes = np.hstack([self.changes, waves])
        return _InstrumentModel(self.start, self.protocol, self.resistance, changes, self.frame)

    def linearize(self, parameter: Vector) -> "_InstrumentLinearization":
        unknowns = _Unknowns(*np.split(parameter, np.cumsum(self._sizes)[:-1]))
        return _InstrumentLinearization(self, unknowns)


class _InstrumentLinearization(Linearization):
    """The Jacobian is formed whole, since it has only some hundreds of columns."""

    model: _InstrumentModel

    def __init__(self, model: _InstrumentModel, unknowns: _Unknowns) -> None:
        log_scale = np.clip(unknowns.log_scale[0], -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
        self.instrument = replace(
            model.start,
            resistivity=model.start.resistivity * float(np.exp(log_scale)),
            gains=1 + CALIBRATION.gain * unknowns.gains,
            strays=model.to_strays @ unknowns.strays,
            amplitudes=1 + model.to_amplitudes @ unknowns.amplitudes,
        )
        resistance = model.resistance + unpack(model.changes @ unknowns.changes)
        self._circuit = Circuit(self.instrument, model.protocol, resistance)
        readings = self._circuit.frame + model.to_additions @ unknowns.additions
        self.residual = model.frame - readings
        super().__init__(model, readings / model.scales)

    @cached_property
    def jacobian(self) -> Vector:
        """Return the derivative, with its columns in the order of ``_Unknowns``."""
        model = self.model
        circuit = self._circuit
        relative_amplitudes = model.to_amplitudes / self.instrument.amplitudes[:, None]
        columns = [
            circuit.frame,
            model.to_additions,
            CALIBRATION.gain * circuit.by_gains(circuit.potentials),
            circuit.by_strays(circuit.potentials) @ model.to_strays,
            circuit.frame[:, None] * relative_amplitudes[model.protocol.injection],
            circuit.by_resistance() @ model.changes,
        ]
        return np.column_stack(columns) / model.scales[:, None]

    def apply(self, direction: Vector) -> Vector:
        return self.jacobian @ direction

    def apply_many(self, directions: Vector) -> Vector:
        return directions @ self.jacobian.T

    def transpose(self, dual: Vector) -> Vector:
        return dual @ self.jacobian


def _fit(planar: _InstrumentModel, waves: Vector) -> Calibration:
    """Return the most probable instrument, with the vertical wave that suits it best.

    The wave and the expected misfit are chosen on the linearised model. If they come out
    differently at the fitted instrument, that is fitted again.
    """
    full = planar.with_waves(waves)
    always_used = planar.parameter_space.size
    parameter = full.initial
    choice = None
    for _ in range(CALIBRATION.most_fits):
        at = full.linearize(parameter)
        former = choice
        choice = _choose(at, parameter, always_used, former)
        if former is not None and choice.agrees_with(former):
            break
        fitted = _most_probable(planar.with_waves(waves[:, choice.waves]), choice)
        weights = np.zeros(waves.shape[1])
        weights[choice.waves] = np.maximum(fitted[always_used:], 0)
        parameter = np.append(fitted[:always_used], weights)

    at = full.linearize(parameter)
    return Calibration(at.instrument, parameter[always_used:], at.residual)


@dataclass(frozen=True, eq=False)
class _Choice:
    """These are the terms of one fit.

    Attributes:
        waves: The index of the vertical wave that is fitted, or nothing.
        misfit: The deviation of each reading, as a share of its scale.
        start: The first guess.
    """

    waves: list[int]
    misfit: float
    start: Vector

    def agrees_with(self, other: "_Choice") -> bool:
        """Return whether a fit on the other terms would give about the same."""
        is_close = abs(self.misfit / other.misfit - 1) < CALIBRATION.same_misfit
        return is_close and self.waves == other.waves


def _most_probable(model: _InstrumentModel, choice: _Choice) -> Vector:
    """Return the most probable unknowns."""
    # The model is nearly linear. With no tolerance to speak of, MAP spares its search for saddles.
    prior = Gaussian(mean=0.0)
    method = MAP(prior, tolerance=1e-12, max_iterations=CALIBRATION.most_steps)
    result = solve(
        model,
        model.frame / model.scales,
        noise_std=choice.misfit,
        method=method,
        stop=SmallStep(CALIBRATION.small_step),
        initial=choice.start,
        budget=False,
    )
    return result.vector


def _choose(
    at: _InstrumentLinearization, parameter: Vector, first_wave: int, former: _Choice | None
) -> _Choice:
    """Return the terms that suit the model with all waves, linearised at a parameter."""
    target = at.residual / at.model.scales + at.jacobian @ parameter
    linear = _LinearFit(at.jacobian, target)
    misfit = linear.expected_misfit(former.misfit if former else CALIBRATION.least_misfit)
    waves, start = linear.best_wave(first_wave, misfit)
    return _Choice(waves, misfit, start)


class _LinearFit:
    """This is the problem Jx = y with a standard normal prior, on which the choices are made."""

    def __init__(self, jacobian: Vector, target: Vector) -> None:
        self._jacobian = jacobian
        self._target = target
        self._gram = jacobian.T @ jacobian
        self._projected = target @ jacobian

    def expected_misfit(self, misfit: float) -> float:
        """Return a deviation of the readings that agrees with what the fit then leaves."""
        for _ in range(CALIBRATION.misfit_updates):
            solution = self._solve(list(range(len(self._gram))), misfit)
            left = np.sqrt(np.mean((self._target - self._jacobian @ solution) ** 2))
            misfit = max(CALIBRATION.least_misfit, CALIBRATION.misfit_margin * float(left))
        return misfit

    def best_wave(self, first_wave: int, misfit: float) -> tuple[list[int], Vector]:
        """Return a list with the wave that best earns its price, if any does, and the solution.

        The unknowns from ``first_wave`` on are the weights of the waves.
        """
        always_used = list(range(first_wave))
        best_wave: list[int] = []
        best_solution = self._solve(always_used, misfit)
        best_gain = self._projected[always_used] @ best_solution / misfit**2
        for column in range(first_wave, len(self._gram)):
            used = [*always_used, column]
            solution = self._solve(used, misfit)
            gain = self._projected[used] @ solution / misfit**2 - CALIBRATION.wave_price
            if gain > best_gain and solution[-1] > CALIBRATION.least_wave:
                best_wave = [column - first_wave]
                best_solution = solution
                best_gain = gain
        return best_wave, best_solution

    def _solve(self, used: list[int], misfit: float) -> Vector:
        precision = self._gram[np.ix_(used, used)] + misfit**2 * np.eye(len(used))
        return np.asarray(np.linalg.solve(precision, self._projected[used]))

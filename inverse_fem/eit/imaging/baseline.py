"""The background, the contacts and the instrument, as fitted to one frame."""

from functools import partial

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver
from inverse_fem.eit.forward.uniform import WAVENUMBERS, UniformBody, vertical_waves
from inverse_fem.eit.imaging.calibration import calibrate
from inverse_fem.eit.imaging.circuit import Circuit, Instrument
from inverse_fem.eit.imaging.contacts import best_scale, fit_contact, relative_misfit
from inverse_fem.eit.imaging.noise import ErrorModel
from inverse_fem.eit.imaging.settings import (
    CALIBRATION,
    LINEARIZED,
    WITH_REFERENCE,
    WITHOUT_REFERENCE,
)
from inverse_fem.eit.imaging.whitening import FrameProjection
from inverse_fem.eit.instruments.diagnosis import require_fitting
from inverse_fem.eit.instruments.protocol import Mask, Protocol
from inverse_fem.fem.reciprocity.waves import PLANAR, Wave


class Baseline:
    """A baseline is what frames are compared with. Making one is collective.

    A reference frame calibrates the instrument. Any other frame gives only a background and a
    contact impedance, and the instrument's errors then stay in the noise.

    Attributes:
        protocol: The readings.
        measured: Whether the reference was measured, and not modelled.
        solver: The solver for conductivities relative to the background.
        uniform: The body without objects.
        waves: The packed R of its vertical waves, as columns.
        instrument: The instrument, which also holds the background's resistivity.
        reference: The reference frame, measured or modelled.
        misfit: The share of the frame that the fit leaves.
    """

    def __init__(self, body: Body, protocol: Protocol, frame: Vector, is_reference: bool) -> None:
        if protocol.electrodes != body.electrodes:
            raise InputError(
                f"the patterns are for {protocol.electrodes} electrodes; "
                f"the mesh has {body.electrodes}"
            )
        self.protocol = protocol
        self.measured = is_reference
        self.solver = ElectrodeSolver(body, CALIBRATION.nominal_contact * body.radius)
        water = np.ones(body.cells.size)
        nominal = self.solver.solve(water).resistance
        require_fitting(protocol, nominal, frame, "the reference" if is_reference else "the frame")

        present = ~np.isnan(frame)
        readings = frame[present]
        contact_length, _ = fit_contact(self.solver, protocol.select(present), readings, water)
        self.solver.set_contact_impedance(contact_length)
        self.uniform = UniformBody(self.solver)
        self.waves = vertical_waves(self.solver)

        ideal = protocol.voltages(self.uniform.resistance)
        self.instrument = Instrument.ideal(protocol, best_scale(ideal[present], readings))
        self.misfit = relative_misfit(ideal[present], readings)
        self.reference = frame if is_reference else self.instrument.resistivity * ideal
        self._unfitted = np.zeros(protocol.size)
        if is_reference:
            self._calibrate(present)

    def _calibrate(self, present: Mask) -> None:
        """Fit the instrument and the tank's depth, unless no tank gives such a reference."""
        body = self.solver.body
        readings = self.reference[present]
        modes = CALIBRATION.misplacement_modes * body.electrodes
        flaws = CALIBRATION.misplacement * self.uniform.skin[:, -modes:]
        protocol = self.protocol.select(present)
        fit = calibrate(protocol, self.uniform.resistance, flaws, self.waves, readings)
        misfit = float(np.linalg.norm(fit.residual) / np.linalg.norm(readings))
        self.misfit = min(self.misfit, misfit)
        if not self.is_tank:
            return

        self.instrument = fit.instrument
        self._unfitted[present] = fit.residual
        if fit.waves.any():
            index = fit.waves.argmax()
            wave = Wave(WAVENUMBERS[index] / body.radius, float(fit.waves[index]))
            self.solver.waves = (*PLANAR, wave)
            self.uniform = UniformBody(self.solver)

    @property
    def is_tank(self) -> bool:
        """Return whether a uniform tank explains the reference, if there is one."""
        return not self.measured or self.misfit < CALIBRATION.tank_misfit

    def usable(self, frames: Vector) -> Mask:
        """Return a mask of the readings that both the reference and a frame, or each frame, has."""
        return np.asarray(~np.isnan(frames + self.reference))

    def require_comparable(self, frame: Vector, name: str = "the frame") -> None:
        """Refuse a frame that no change of the body can have made from the reference."""
        require_comparable(self.reference, frame, self.protocol.electrodes, name)

    def whitening(self, usable: Mask, frame: Vector | None, noise: float | None) -> FrameProjection:
        """Return the projection that whitens these readings of a frame.

        Args:
            usable: A mask of the readings.
            frame: The frame that sizes the errors; or None, for any frame in a linearised model.
            noise: The deviation of the random noise in volts, if it is known.
        """
        _require_enough(usable, self.protocol.electrodes, "the frame")
        protocol = self.protocol.select(usable)
        circuit = Circuit(self.instrument, protocol, self.uniform.resistance)
        reference = self.reference[usable]
        unfitted = self._unfitted[usable]
        errors_of = partial(
            ErrorModel, protocol, circuit, self.uniform, self.waves, reference, unfitted
        )
        if frame is None:
            return FrameProjection(errors_of(reference, LINEARIZED, noise))

        usual = WITH_REFERENCE if self.measured else WITHOUT_REFERENCE
        rivals = [errors_of(frame[usable], usual, noise)]
        if not self.is_tank:
            gains = own_gains(circuit.frame, reference)
            rivals.append(errors_of(frame[usable], usual, noise, gains))
        for errors in rivals:
            errors.fit()
        return FrameProjection(min(rivals, key=lambda errors: errors.cost))


def require_comparable(
    reference: Vector, frame: Vector, electrodes: int, name: str = "the frame"
) -> None:
    """Refuse a frame that no change of the body can have made from the reference."""
    usable = ~np.isnan(frame + reference)
    _require_enough(usable, electrodes, name)
    ratio = best_scale(reference[usable], frame[usable])
    if not 1 / CALIBRATION.largest_ratio < ratio < CALIBRATION.largest_ratio:
        raise InputError(
            f"{name} is {ratio:.3g} times the reference; do they have the same sign, units "
            "and currents?"
        )


def _require_enough(usable: Mask, electrodes: int, name: str) -> None:
    if usable.sum() < electrodes:
        raise InputError(f"{name} and the reference have too few readings in common")


def own_gains(modelled: Vector, measured: Vector) -> Vector:
    """Return each reading over the model's, or about 1 where the model's is too small to tell."""
    too_small = (CALIBRATION.small_reading * np.median(np.abs(modelled))) ** 2
    gains = (measured * modelled + too_small) / (modelled**2 + too_small)
    return np.asarray(np.maximum(gains, CALIBRATION.least_gain))

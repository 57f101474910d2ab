"""The background, the contacts and the instrument, as fitted to one frame."""

from functools import partial

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import PLANAR, ElectrodeSolver, Wave
from inverse_fem.eit.forward.uniform import WAVENUMBERS, UniformBody, vertical_waves
from inverse_fem.eit.imaging.calibration import (
    Circuit,
    Instrument,
    best_scale,
    calibrate,
    fit_contact_length,
    refine_contact_length,
    relative_misfit,
)
from inverse_fem.eit.imaging.noise import LINEARIZED, WITH_REFERENCE, WITHOUT_REFERENCE, ErrorModel
from inverse_fem.eit.imaging.whitening import Whitening
from inverse_fem.eit.instruments.diagnosis import require_fitting
from inverse_fem.eit.instruments.protocol import Mask, Protocol

# Electrodes are misplaced about as much as white noise of this size under them would mimic.
_MISPLACEMENT, _MISPLACEMENT_MODES = 0.1, 3

# A frame that is further from the reference than this factor has other units or currents.
_LARGEST_RATIO = 10.0

# The calibration leaves less than this share of a tank's reference.
_TANK_MISFIT = 0.1
# No reading's own gain is taken to be less than this share of the usual one.
_LEAST_GAIN = 0.02


class Baseline:
    """What frames are compared with. Collective.

    A reference frame calibrates the instrument. Any other frame gives only a background and a
    contact impedance, and the instrument's errors then stay in the noise.

    Attributes:
        solver: For conductivities relative to the background.
        reference: The reference frame, measured or modelled.
        misfit: The share of the frame that the fit leaves.
    """

    def __init__(self, body: Body, protocol: Protocol, frame: Vector, is_reference: bool) -> None:
        if protocol.electrodes != body.electrodes:
            raise InputError(
                f"the patterns are for {protocol.electrodes} electrodes; "
                f"the mesh has {body.electrodes}"
            )
        self.protocol, self.measured = protocol, is_reference
        self.solver = solver = ElectrodeSolver(body, 0.01 * body.radius)
        nominal = solver.solve(np.ones(body.cells.size)).resistance
        require_fitting(protocol, nominal, frame, "the reference" if is_reference else "the frame")
        present = ~np.isnan(frame)
        used, values = protocol.select(present), frame[present]
        solver.set_contact_impedance(fit_contact_length(solver, used, values))
        if not is_reference:
            length, _ = refine_contact_length(solver, used, values, np.ones(body.cells.size))
            solver.set_contact_impedance(length)
        self.uniform = UniformBody(solver)
        self.waves = vertical_waves(solver)

        ideal = protocol.voltages(self.uniform.resistance)
        self.instrument = Instrument.ideal(protocol, best_scale(ideal[present], values))
        self.misfit = relative_misfit(ideal[present], values)
        self.reference = frame if is_reference else self.instrument.resistivity * ideal
        self._left = np.zeros(protocol.size)
        if is_reference:
            self._calibrate(present)

    def _calibrate(self, present: Mask) -> None:
        """Fit the instrument and the tank's depth, unless no tank gives such a reference."""
        body, values = self.solver.body, self.reference[present]
        flaws = _MISPLACEMENT * self.uniform.skin[:, -_MISPLACEMENT_MODES * body.electrodes :]
        used = self.protocol.select(present)
        fit = calibrate(used, self.uniform.resistance, flaws, self.waves, values)
        self.misfit = min(self.misfit, float(np.linalg.norm(fit.left) / np.linalg.norm(values)))
        if not self.is_tank:
            return

        self.instrument = fit.instrument
        self._left[present] = fit.left
        for index in np.flatnonzero(fit.waves):
            wave = Wave(WAVENUMBERS[index] / body.radius, float(fit.waves[index]))
            self.solver.waves = (*PLANAR, wave)
            self.uniform = UniformBody(self.solver)

    @property
    def is_tank(self) -> bool:
        """Whether a uniform tank explains the reference, if there is one."""
        return not self.measured or self.misfit < _TANK_MISFIT

    def usable(self, frames: Vector) -> Mask:
        """The readings that both the reference and a frame, or each of some frames, has."""
        return np.asarray(~np.isnan(frames + self.reference))

    def require_comparable(self, frame: Vector, name: str = "the frame") -> None:
        """Refuse a frame that no change of the body can have made from the reference."""
        require_comparable(self.reference, frame, self.protocol.electrodes, name)

    def whitening(self, usable: Mask, frame: Vector | None, noise: float | None) -> Whitening:
        """For these readings of a frame, or of any frame in a linearised model."""
        _require_enough(usable, self.protocol.electrodes, "the frame")
        protocol = self.protocol.select(usable)
        circuit = Circuit(self.instrument, protocol, self.uniform.resistance)
        reference = self.reference[usable]
        model = partial(
            ErrorModel, protocol, circuit, self.uniform, self.waves, reference, self._left[usable]
        )
        if frame is None:
            return Whitening(model(reference, LINEARIZED, noise))

        usual = WITH_REFERENCE if self.measured else WITHOUT_REFERENCE
        models = [model(frame[usable], usual, noise)]
        if not self.is_tank:
            models.append(model(frame[usable], usual, noise, own_gains(circuit.frame, reference)))
        for each in models:
            each.fit()
        return Whitening(min(models, key=lambda each: each.cost))


def require_comparable(
    reference: Vector, frame: Vector, electrodes: int, name: str = "the frame"
) -> None:
    """Refuse a frame that no change of the body can have made from the reference."""
    usable = ~np.isnan(frame + reference)
    _require_enough(usable, electrodes, name)
    ratio = best_scale(reference[usable], frame[usable])
    if not 1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO:
        raise InputError(
            f"{name} is {ratio:.3g} times the reference; do they have the same sign, units "
            "and currents?"
        )


def _require_enough(usable: Mask, electrodes: int, name: str) -> None:
    if usable.sum() < electrodes:
        raise InputError(f"{name} and the reference have too few readings in common")


def own_gains(modelled: Vector, measured: Vector) -> Vector:
    """Each reading over the model's; near 1 where the model's is too small to tell."""
    small = (0.1 * np.median(np.abs(modelled))) ** 2
    return np.asarray(
        np.maximum((measured * modelled + small) / (modelled**2 + small), _LEAST_GAIN)
    )

"""The background, the contacts and the instrument, as fitted to one frame."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver
from inverse_fem.eit.forward.uniform import UniformBody
from inverse_fem.eit.imaging.calibration import (
    Circuit,
    Instrument,
    best_scale,
    calibrate,
    fit_contact_length,
    relative_misfit,
)
from inverse_fem.eit.imaging.noise import LINEARIZED, WITH_REFERENCE, WITHOUT_REFERENCE, Whitening
from inverse_fem.eit.instruments.diagnosis import require_fitting
from inverse_fem.eit.instruments.protocol import Mask, Protocol

# Electrodes are misplaced about as much as white noise of this size under them would mimic.
_MISPLACEMENT, _MISPLACEMENT_MODES = 0.1, 3

_LARGEST_RATIO = 10.0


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
        self.uniform = uniform = UniformBody(solver)
        if is_reference:
            flaws = _MISPLACEMENT * uniform.skin[:, -_MISPLACEMENT_MODES * body.electrodes :]
            self.instrument, self.misfit = calibrate(used, uniform.resistance, flaws, values)
            self.reference = frame
        else:
            ideal = protocol.voltages(uniform.resistance)
            self.instrument = Instrument.ideal(protocol, best_scale(ideal[present], values))
            self.misfit = relative_misfit(ideal[present], values)
            self.reference = self.instrument.resistivity * ideal

    def usable(self, frames: Vector) -> Mask:
        """The readings that both the reference and a frame, or each of some frames, has."""
        return np.asarray(~np.isnan(frames + self.reference))

    def require_comparable(self, frame: Vector, name: str = "the frame") -> None:
        """Refuse a frame that no change of the body can have made from the reference."""
        usable = self.usable(frame)
        self._require_enough(usable, name)
        ratio = best_scale(self.reference[usable], frame[usable])
        if not 1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO:
            raise InputError(
                f"{name} is {ratio:.3g} times the reference; do they have the same sign, units "
                "and currents?"
            )

    def _require_enough(self, usable: Mask, name: str) -> None:
        if usable.sum() < self.protocol.electrodes:
            raise InputError(f"{name} and the reference have too few readings in common")

    def whitening(self, usable: Mask, frame: Vector | None, noise: float | None) -> Whitening:
        """For these readings of a frame, or of any frame in a linearised model."""
        self._require_enough(usable, "the frame")
        protocol = self.protocol.select(usable)
        errors = WITH_REFERENCE if self.measured else WITHOUT_REFERENCE
        return Whitening(
            protocol,
            Circuit(self.instrument, protocol, self.uniform.resistance),
            self.uniform,
            self.reference[usable],
            (self.reference if frame is None else frame)[usable],
            LINEARIZED if frame is None else errors,
            noise,
        )

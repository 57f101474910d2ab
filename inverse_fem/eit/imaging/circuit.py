"""An instrument with flaws, and the readings that it takes of a body."""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import reading_rows
from inverse_fem.eit.instruments.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Instrument:
    """These numbers say how readings follow from the resistance matrix R for a background of σ = 1.

    Each electrode's potential is measured against the ground with a gain of its own, so some of
    the common potential gets into the readings. Each electrode also loses current to the ground.

    Attributes:
        resistivity: 1/σ of the background, which also holds any gain common to all readings.
        gains: The gain of each electrode.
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
        """Return an instrument without flaws."""
        electrodes, injections = protocol.currents.shape
        return cls(resistivity, np.ones(electrodes), np.zeros(electrodes), np.ones(injections))


class Circuit:
    """A circuit is an instrument connected to a body with the resistance matrix R.

    Attributes:
        potentials: The potential of each electrode above the ground, for each injection (rows).
        frame: The readings.
    """

    def __init__(self, instrument: Instrument, protocol: Protocol, resistance: Vector) -> None:
        self._instrument = instrument
        self._protocol = protocol
        identity = np.eye(protocol.electrodes)
        # Each row says by which electrodes a current returns, in one injection.
        grounds = identity[protocol.currents.argmin(axis=0)]
        if not instrument.grounded_sink:
            grounds = np.full(grounds.shape, 1 / protocol.electrodes)

        # The next five hold a matrix for each injection, which acts on the electrodes' currents.
        with_return = identity - grounds[:, :, None]
        resistance_to_ground = with_return.transpose(0, 2, 1) @ resistance @ with_return
        past_strays = np.linalg.inv(identity + instrument.strays[:, None] * resistance_to_ground)
        self._to_potentials = resistance_to_ground @ past_strays
        self._to_body = with_return @ past_strays

        sent = instrument.resistivity * instrument.amplitudes[:, None] * protocol.currents.T
        self.potentials = np.einsum("kef,kf->ke", self._to_potentials, sent)
        self._body_currents = np.einsum("kef,kf->ke", self._to_body, sent)
        self.frame = self.read(self.potentials)

    def read(self, potentials: Vector) -> Vector:
        """Return the frame that the instrument reads from these potentials."""
        table = (potentials * self._instrument.gains) @ self._protocol.measurements
        return np.asarray(table[self._protocol.injection, self._protocol.reading])

    def by_resistance(self) -> Vector:
        """Return the derivative of the frame by the packed R."""
        drives = self._body_currents[self._protocol.injection]
        return reading_rows(self._through_meters(self._to_body), drives)

    def by_strays(self, potentials: Vector) -> Vector:
        """Return the derivative of the frame by the stray conductances, at these potentials."""
        return -self._through_meters(self._to_potentials) * potentials[self._protocol.injection]

    def by_gains(self, potentials: Vector) -> Vector:
        """Return the derivative of the frame by the gains, at these potentials."""
        return self._protocol.meters * potentials[self._protocol.injection]

    def response(self, change: Vector) -> Vector:
        """Return the change of the potentials for a small change of R."""
        return np.asarray(np.einsum("ke,kef->kf", self._body_currents @ change, self._to_body))

    def _through_meters(self, matrices: Vector) -> Vector:
        """Return, for each reading, its injection's matrix times its meter's weights."""
        protocol = self._protocol
        table = matrices @ (self._instrument.gains[:, None] * protocol.measurements)
        return np.asarray(table[protocol.injection, :, protocol.reading])

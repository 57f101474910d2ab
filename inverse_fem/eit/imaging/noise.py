"""All that a frame holds besides the image, as the sources of a ``NoiseModel``.

Random noise is the least of a real instrument's errors. Currents, gains and contacts drift, and
each such drift moves the readings along known directions. With those directions in the
covariance, the fit ignores them and trusts the rest. Their sizes come from the frame itself.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy import linalg, sparse

from inverse_fem import DirectionalNoise, IndependentNoise, NoiseModel, NoiseSource
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import pack, unpack
from inverse_fem.eit.forward.uniform import UniformBody
from inverse_fem.eit.imaging.circuit import Circuit
from inverse_fem.eit.imaging.contacts import best_scale
from inverse_fem.eit.imaging.settings import WHITENING, Errors
from inverse_fem.eit.instruments.diagnosis import inconsistency
from inverse_fem.eit.instruments.protocol import Mask, Protocol

_LARGEST_FACTORS = {
    "reading of_change": WHITENING.most_reading_of_change,
    "current of_change": WHITENING.most_current_of_change,
}
"""These sources may not grow beyond these factors on their usual sizes."""


class ErrorModel:
    """These are the errors of one frame: those of the instrument, and those of the water.

    Args:
        protocol: The readings that are present.
        circuit: The instrument on the uniform body, for those readings.
        uniform: That body.
        waves: The packed R of its vertical waves, as columns.
        reference: Its frame; without a measured one, ``circuit.frame``.
        unfitted: What the calibration left of the reference.
        frame: A frame whose change from the reference is typical.
        usual: The usual sizes of the errors.
        noise: The deviation of the random noise in volts, if it is known.
        gains: Each reading's own gain, if they differ.

    Attributes:
        rows: The map from the packed R to the readings.
        modelled: The readings that ``rows`` gives for the uniform body.
        change: The frame, scaled to the size of the reference, minus the reference.
        rough: The readings' response to unit white noise on log σ, as columns.
        factors: The size of each of the instrument's errors, over its usual one.
        cost: −2 log evidence of the frame, once ``fit`` has been called.
    """

    def __init__(
        self,
        protocol: Protocol,
        circuit: Circuit,
        uniform: UniformBody,
        waves: Vector,
        reference: Vector,
        unfitted: Vector,
        frame: Vector,
        usual: Errors,
        noise: float | None = None,
        gains: Vector | None = None,
    ) -> None:
        self._protocol = protocol
        self._circuit = circuit
        self._uniform = uniform
        self._usual = usual
        self._gains = np.ones(protocol.size) if gains is None else gains
        self._self_resistance = np.trace(uniform.resistance) / protocol.electrodes

        self.reference = reference
        self.rows = self._gains[:, None] * circuit.by_resistance()
        self.modelled = self.rows @ pack(uniform.resistance)
        self.change = frame / best_scale(reference, frame) - reference
        self.rough = self.rows @ uniform.rough

        self._noise_is_known = noise is not None
        if noise is None:
            noise = _random_noise(protocol, self.rows, reference, self.change)
        self._reference_size = np.sqrt(np.mean(reference**2))
        self._least_noise = usual.floor * self._reference_size
        self._first_noise = max(noise, self._least_noise)

        self._instrument = self._additive_sources() | self._proportional_sources()
        self._instrument["own gains"] = self._own_gains(unfitted)
        self._water = self._water_source(waves)
        self.factors = dict.fromkeys(self._instrument, 1.0)
        self.cost = np.inf

    @property
    def noise(self) -> float:
        """Return the deviation of the random noise, in volts."""
        return self._first_noise * self.factors["noise"]

    def noise_model(self) -> NoiseModel:
        """Return all errors together, at their present sizes."""
        return NoiseModel({"water": self._water, **self._instrument}).with_factors(self.factors)

    def fit(self) -> None:
        """Size the instrument's errors by what no image can explain of the change."""
        usual = self._usual
        sources = {
            name: replace(
                source,
                spread=WHITENING.spread,
                least=usual.least,
                most=_LARGEST_FACTORS.get(name, np.inf),
            )
            for name, source in self._instrument.items()
        }
        sources["noise"] = replace(
            sources["noise"],
            spread=0.0 if self._noise_is_known else WHITENING.spread,
            least=self._least_noise / self._first_noise,
        )
        sources["water"] = self._water
        # The image and the changed contacts are true changes of the body. They are sources in this
        # estimate only, so that their signal does not inflate the errors.
        image = WHITENING.image * self.rough
        sources["image"] = DirectionalNoise(image, spread=WHITENING.image_spread)
        contacts = usual.contact * (self.rows @ np.hstack(list(self._uniform.contacts)))
        sources["changed contacts"] = DirectionalNoise(contacts, spread=WHITENING.spread)

        some_of_change = np.where(_some_injections(self._protocol), self.change, np.nan)
        estimate = NoiseModel(sources).estimate(some_of_change)
        # A larger error makes the fit ignore more of its directions, and the image's signal along
        # them. Understating an error does less harm, so each is shrunk by the leeway. The random
        # noise has no directions, and keeps its fitted size.
        for name in self._instrument:
            self.factors[name] = max(estimate.factors[name] / usual.leeway, usual.least)
        self.factors["noise"] = estimate.factors["noise"]
        self.cost = estimate.cost

    def _additive_sources(self) -> dict[str, NoiseSource]:
        """Return the instrument's errors that do not depend on what the body holds."""
        protocol = self._protocol
        offset = self._usual.offset * self._reference_size
        ideal = self._gains * protocol.voltages(self._uniform.resistance)
        contact = self._usual.contact * self._self_resistance * best_scale(ideal, self.modelled)
        return {
            "noise": IndependentNoise(self._first_noise),
            "offset": DirectionalNoise(offset * protocol.meters),
            "common offset": DirectionalNoise(np.full(protocol.size, offset)),
            "contact drift": DirectionalNoise(contact * _by_contact(protocol, self._gains)),
        }

    def _proportional_sources(self) -> dict[str, NoiseSource]:
        """Return the errors that are shares of the whole signal, and those of its change."""
        circuit = self._circuit
        usual = self._usual
        gains = self._gains
        # Each kind is the name of a field of ``Proportional``.
        signals = {"drift": circuit.potentials, "of_change": self._change_of_potentials()}
        sources: dict[str, NoiseSource] = {}
        for kind, potentials in signals.items():
            size = attrgetter(kind)
            readings = gains * circuit.read(potentials)
            by_currents = _by_injection(self._protocol, readings)
            by_gains = gains[:, None] * circuit.by_gains(potentials)
            by_strays = gains[:, None] * circuit.by_strays(potentials) / self._self_resistance
            sources[f"reading {kind}"] = IndependentNoise(size(usual.reading) * np.abs(readings))
            sources[f"current {kind}"] = DirectionalNoise(size(usual.current) * by_currents)
            sources[f"gain {kind}"] = DirectionalNoise(size(usual.gain) * by_gains)
            sources[f"stray {kind}"] = DirectionalNoise(size(usual.stray) * by_strays)
        return sources

    def _change_of_potentials(self) -> Vector:
        """Return how the electrodes' potentials have changed, by a heavily damped linear image."""
        gram = self.rough.T @ self.rough
        gram += (WHITENING.first_damping * self._first_noise) ** 2 * np.eye(len(gram))
        image = linalg.solve(gram, self.change @ self.rough, assume_a="pos")
        return self._circuit.response(unpack(self._uniform.rough @ image))

    def _own_gains(self, unfitted: Vector) -> NoiseSource:
        """Return the error of the change, if what the calibration left is each reading's gain."""
        threshold = WHITENING.gain_threshold * np.median(np.abs(unfitted))
        too_small = threshold**2 + self._least_noise**2
        gain_errors = unfitted * self.reference / (self.reference**2 + too_small)
        return DirectionalNoise(self.change * gain_errors)

    def _water_source(self, waves: Vector) -> NoiseSource:
        """Return the changes of the water that are not to be imaged."""
        usual = self._usual
        columns = [
            # The water's conductivity and the common gain may have changed by any amount.
            self.reference,
            self.modelled,
            self.rows @ (usual.skin * self._uniform.skin),
            self.rows @ (usual.smooth * self._uniform.smooth),
            self.rows @ (usual.level * waves),
            usual.rough * self.rough,
        ]
        return DirectionalNoise(np.column_stack(columns))


def _some_injections(protocol: Protocol) -> Mask:
    """Return a mask of the readings of evenly chosen injections; of all, if there are few."""
    injections = np.unique(protocol.injection)
    affordable = len(injections) * WHITENING.most_readings // protocol.size
    count = min(len(injections), max(2, affordable))
    chosen = injections[np.linspace(0, len(injections) - 1, count).round().astype(int)]
    return np.isin(protocol.injection, chosen)


def _random_noise(protocol: Protocol, rows: Vector, reference: Vector, change: Vector) -> float:
    """Return the deviation of what no R can give of the change, or 0 if too little shows it.

    That part breaks reciprocity, or is not linear in the currents.
    """
    # Driven electrodes also read their drifting contacts, so they are left out if that is possible.
    used = ~protocol.driven()
    if used.sum() < protocol.size / 2:
        used[:] = True
    common_gain = reference[used, None] * np.linalg.norm(rows[0]) / np.linalg.norm(reference)
    residual, freedom = inconsistency(np.hstack([rows[used], common_gain]), change[used])
    if freedom < WHITENING.least_freedom:
        return 0.0
    return float(np.sqrt(residual @ residual / freedom))


def _by_injection(protocol: Protocol, values: Vector) -> sparse.csr_array:
    """Return one column for each injection, which holds the values of its own readings."""
    return sparse.csr_array((values, (np.arange(protocol.size), protocol.injection)))


def _by_contact(protocol: Protocol, gains: Vector) -> sparse.csr_array:
    """Return the effect of a series resistance, with a column for each electrode and injection."""
    effects = gains[:, None] * protocol.meters * protocol.drives
    readings, electrodes = np.nonzero(effects)
    columns = protocol.injection[readings] * protocol.electrodes + electrodes
    shape = (protocol.size, protocol.currents.size)
    return sparse.csr_array((effects[readings, electrodes], (readings, columns)), shape=shape)

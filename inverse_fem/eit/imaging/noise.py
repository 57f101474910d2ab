"""All that a frame holds besides the image, and how large each such error is.

Random noise is the least of a real instrument's errors. Currents, gains and contacts drift, and
each such drift moves the readings along known directions. With those directions in the
covariance, the fit ignores them and trusts the rest. Their sizes come from the frame itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import pack, unpack
from inverse_fem.eit.forward.uniform import UniformBody
from inverse_fem.eit.imaging.calibration import Circuit, best_scale
from inverse_fem.eit.instruments.diagnosis import inconsistency
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.noise import CorrelatedNoise, NoiseModel

type Columns = Vector | sparse.sparray

# The sizes are fitted to whole injections with about this many readings, as the cost is cubic.
_MOST_READINGS = 400
# The deviation of the logarithm of an error's size: instruments differ by orders of magnitude.
_SPREAD = 1.5
# These errors are shares of the change itself. If they could grow, they would explain it away.
_MOST = {"reading error": 5.0, "current error": 4.0}
# White noise on log σ of about this size stands for the image while the errors are sized.
_IMAGE, _IMAGE_SPREAD = 0.05, 3.0
# The first estimate of the image leaves out what is weaker than this many times the noise.
_ROUGH_DAMPING = 30.0
# The random noise is estimated only from at least this many redundant readings.
_LEAST_FREEDOM = 10


@dataclass(frozen=True)
class Errors:
    """Usual standard deviations, without units.

    A pair holds one that multiplies the whole signal, from drift, and one that multiplies its
    change from the reference, from imperfect calibration.

    Attributes:
        floor: The least random noise, as a share of the readings' root mean square.
        reading: Of each reading on its own.
        current: Of each injection's amplitude.
        gain: Of each electrode's gain.
        stray: Of each electrode's conductance to the ground, times Rₑₑ.
        contact: Of a resistance in series with an electrode, over Rₑₑ, anew in each injection.
        offset: Of each electrode's potential, and of all readings alike, as a share of the
            readings' root mean square.
        rough: Of white noise on log σ; see ``UniformBody``, also for the next two.
        level: Of the weight of each vertical wave, which moves with the water's level.
        least: The share of its usual size below which no error is taken to fall.
        leeway: Errors are taken to be this many times smaller than they are fitted, since that
            does less harm than ignoring their directions does.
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
    level: float = 2e-3
    least: float = 1.0
    leeway: float = 4.0


WITH_REFERENCE = Errors()
# A linearised model is itself the largest error.
LINEARIZED = Errors(floor=2e-2, reading=(2e-2, 0.0), skin=2e-2)
WITHOUT_REFERENCE = Errors(
    floor=5e-4,
    reading=(3e-3, 3e-3),
    current=(2e-2, 0.0),
    gain=(1e-2, 0.0),
    stray=(3e-3, 0.0),
    contact=3e-2,
    offset=2e-3,
    rough=3e-3,
    skin=5e-2,
    smooth=1e-2,
    level=2e-2,
    least=0.03,
    leeway=1.0,
)


class ErrorModel:
    """The errors of one frame, as columns B such that BBᵀ is their covariance.

    Args:
        protocol: The readings that are present.
        circuit: The instrument on the uniform body, for those readings.
        uniform: That body.
        waves: The packed R of its vertical waves, as columns.
        reference: Its frame; without a measured one, ``circuit.frame``.
        left: What the calibration left of the reference.
        frame: A frame whose change from the reference is typical.
        usual: The usual sizes of the errors.
        noise: The deviation of the random noise in volts, if it is known.
        gains: Each reading's own gain, if they differ.

    Attributes:
        rows: From the packed R to the readings.
        modelled: The readings that ``rows`` gives for the uniform body.
        rough: The readings' response to unit white noise on log σ.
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
        left: Vector,
        frame: Vector,
        usual: Errors,
        noise: float | None = None,
        gains: Vector | None = None,
    ) -> None:
        self._protocol, self.usual, self._noise_is_known = protocol, usual, noise is not None
        self.gains = np.ones(protocol.size) if gains is None else gains
        self.rows = rows = self.gains[:, None] * circuit.by_resistance()
        self.reference, self.modelled = reference, rows @ pack(uniform.resistance)
        self.change = frame / best_scale(reference, frame) - reference
        self.rough = rows @ uniform.rough
        self.waves = waves

        size = np.sqrt(np.mean(reference**2))
        if noise is None:
            noise = _random_noise(protocol, rows, reference, self.change)
        self._least_noise = usual.floor * size
        self._first_noise = max(noise, self._least_noise)

        self._instrument = self._instrument_errors(circuit, uniform, size)
        # If what the calibration left is an error of each reading's gain, the change shares it.
        blur = (3 * np.median(np.abs(left))) ** 2 + self._least_noise**2
        self._instrument["own gains"] = (self.change * left * reference / (reference**2 + blur))[
            :, None
        ]
        self._water = np.column_stack(
            [
                # The water's conductivity and the common gain may have changed by any amount.
                reference,
                self.modelled,
                rows @ np.hstack([usual.skin * uniform.skin, usual.smooth * uniform.smooth]),
                rows @ (usual.level * waves),
                usual.rough * self.rough,
            ]
        )
        self._contacts = rows @ np.hstack(list(uniform.contacts))
        self.factors = dict.fromkeys(self._instrument, 1.0)
        self.cost = np.inf

    def _instrument_errors(
        self, circuit: Circuit, uniform: UniformBody, size: float
    ) -> dict[str, Columns]:
        protocol, usual, gains = self._protocol, self.usual, self.gains
        own = np.trace(uniform.resistance) / protocol.electrodes
        resistivity = best_scale(gains * protocol.voltages(uniform.resistance), self.modelled)
        errors: dict[str, Columns] = {
            "noise": sparse.diags_array(np.full(protocol.size, self._first_noise)),
            "offset": usual.offset * size * protocol.meters,
            "common offset": np.full((protocol.size, 1), usual.offset * size),
            "contact": usual.contact * own * resistivity * _by_contact(protocol, gains),
        }

        gram = self.rough.T @ self.rough
        gram += (_ROUGH_DAMPING * self._first_noise) ** 2 * np.eye(len(gram))
        image = linalg.solve(gram, self.change @ self.rough, assume_a="pos")
        signals = circuit.potentials, circuit.response(unpack(uniform.rough @ image))
        for index, (kind, potentials) in enumerate(zip(("drift", "error"), signals, strict=True)):
            readings = gains * circuit.read(potentials)
            by_gains = gains[:, None] * circuit.by_gains(potentials)
            by_strays = gains[:, None] * circuit.by_strays(potentials)
            errors[f"reading {kind}"] = sparse.diags_array(usual.reading[index] * readings)
            errors[f"current {kind}"] = _by_injection(protocol, usual.current[index] * readings)
            errors[f"gain {kind}"] = usual.gain[index] * by_gains
            errors[f"stray {kind}"] = usual.stray[index] / own * by_strays
        return errors

    @property
    def noise(self) -> float:
        """The deviation of the random noise, in volts."""
        return self._first_noise * self.factors["noise"]

    def fit(self) -> None:
        """Size the instrument's errors by what no image can explain of the change."""
        some = _some_injections(self._protocol)
        sources = {
            name: CorrelatedNoise(
                _gram(columns, some),
                spread=_SPREAD,
                least=self.usual.least,
                most=_MOST.get(name, np.inf),
            )
            for name, columns in self._instrument.items()
        }
        sources["noise"] = CorrelatedNoise(
            sources["noise"].covariance,
            spread=0.0 if self._noise_is_known else _SPREAD,
            least=self._least_noise / self._first_noise,
        )
        sources["water"] = CorrelatedNoise(_gram(self._water, some))
        sources["image"] = CorrelatedNoise(_gram(_IMAGE * self.rough, some), spread=_IMAGE_SPREAD)
        contacts = _gram(self.usual.contact * self._contacts, some)
        sources["contacts"] = CorrelatedNoise(contacts, spread=_SPREAD)

        sizes = NoiseModel(sources).estimate(self.change[some])
        for name in self._instrument:
            leeway = 1.0 if name == "noise" else self.usual.leeway
            least = 0.0 if name == "noise" else self.usual.least
            self.factors[name] = max(sizes.factors[name] / leeway, least)
        self.cost = sizes.cost

    def covariance(self) -> Vector:
        """Of all errors together."""
        scaled = [self.factors[name] * columns for name, columns in self._instrument.items()]
        wide = np.hstack([self._water, *(each for each in scaled if not sparse.issparse(each))])
        local = sparse.hstack([each for each in scaled if sparse.issparse(each)])
        covariance = wide @ wide.T
        covariance += (local @ local.T).toarray()
        return np.asarray(covariance)


def _gram(columns: Columns, readings: np.ndarray) -> Vector:
    """BBᵀ on some readings."""
    if sparse.issparse(columns):
        part = sparse.csr_array(columns)[readings]
        return np.asarray((part @ part.T).toarray())
    part = columns[readings]
    return np.asarray(part @ part.T)


def _some_injections(protocol: Protocol) -> np.ndarray:
    """The readings of evenly chosen injections; all, if there are few."""
    injections = np.unique(protocol.injection)
    count = min(len(injections), max(2, len(injections) * _MOST_READINGS // protocol.size))
    chosen = injections[np.linspace(0, len(injections) - 1, count).round().astype(int)]
    return np.flatnonzero(np.isin(protocol.injection, chosen))


def _random_noise(protocol: Protocol, rows: Vector, reference: Vector, change: Vector) -> float:
    """From the part of the change that breaks reciprocity or is not linear in the currents."""
    calm = ~protocol.driven()
    calm |= calm.sum() < protocol.size / 2
    nuisance = reference[calm, None] * np.linalg.norm(rows[0]) / np.linalg.norm(reference)
    left, freedom = inconsistency(np.hstack([rows[calm], nuisance]), change[calm])
    return float(np.sqrt(left @ left / freedom)) if freedom >= _LEAST_FREEDOM else 0.0


def _by_injection(protocol: Protocol, values: Vector) -> sparse.csr_array:
    """One column for each injection, with its share of the values."""
    return sparse.csr_array((values, (np.arange(protocol.size), protocol.injection)))


def _by_contact(protocol: Protocol, gains: Vector) -> sparse.csr_array:
    """One column for each electrode in each injection: the effect of a series resistance."""
    effects = gains[:, None] * protocol.meters * protocol.drives
    readings, electrodes = np.nonzero(effects)
    columns = protocol.injection[readings] * protocol.electrodes + electrodes
    shape = protocol.size, protocol.currents.size
    return sparse.csr_array((effects[readings, electrodes], (readings, columns)), shape=shape)

"""The errors of the readings, from the differences between reciprocals.

A resistance R has the variance (aR)² + b². The pairs are sorted into bins by R, and the median
difference gives each bin's deviation, which outliers cannot inflate. The toolkit's noise model
then finds the a and b that make those deviations most probable.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.model import NoiseModel
from inverse_fem.noise.sources import IndependentNoise

MODEL_ERROR = 0.02
"""Reciprocals cannot show errors of the positions or of the model, so this share is added."""

_LEAST_PAIRS = 10
"""Fewer pairs than this give no error model."""

_BIN = 20
"""A bin holds at least this many pairs."""

_MOST_BINS = 60
"""There are at most this many bins. Fewer are repeated up to this, to outweigh the first guess."""

_MEDIAN_OF_NOISE = 0.6745
"""Half of all standard normal numbers are smaller than this in size."""

_SPREAD = 5.0
"""The logarithms of a and b may be about this far from their first guesses."""


@dataclass(frozen=True)
class ErrorModel:
    """This is the noise of a single reading.

    Attributes:
        relative: The part that grows with the resistance, as a fraction.
        absolute: The part that does not, in Ω.
    """

    relative: float
    absolute: float

    def deviations(self, resistances: Vector) -> Vector:
        """Return the relative deviation of each resistance."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.hypot(self.relative, self.absolute / resistances))


def fit_error_model(sizes: Vector, differences: Vector) -> ErrorModel | None:
    """Return the error model of some pairs of reciprocals, or None if they are too few.

    Args:
        sizes: The mean size of each pair's resistances, in Ω.
        differences: The size of each pair's difference, over that mean.
    """
    if len(sizes) < _LEAST_PAIRS:
        return None
    count = int(np.clip(len(sizes) // _BIN, 1, _MOST_BINS))
    bins = np.array_split(np.argsort(sizes), count)
    centres = np.array([np.median(sizes[members]) for members in bins])
    medians = np.array([np.median(differences[members]) for members in bins])
    deviations = medians / (_MEDIAN_OF_NOISE * np.sqrt(2))
    usual = float(np.median(deviations))
    if count == 1 or usual == 0:
        return ErrorModel(usual, 0.0)

    repeats = _MOST_BINS // count
    usual_absolute = float(usual * centres[0])
    sources = {
        "relative": IndependentNoise(usual, spread=_SPREAD),
        "absolute": IndependentNoise(np.tile(usual_absolute / centres, repeats), spread=_SPREAD),
    }
    factors = NoiseModel(sources).estimate(np.tile(deviations, repeats)).factors
    return ErrorModel(usual * factors["relative"], usual_absolute * factors["absolute"])

"""A frame as a few numbers with unit noise."""

import numpy as np
from scipy import linalg

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import Readout, pack
from inverse_fem.eit.imaging.noise import ErrorModel

# Further combinations are too faint to change an image.
_MOST_MODES = 160
# The least squared signal-to-noise ratio of a combination, for unit white noise on log σ.
_FAINTEST = 1e-3


class Whitening:
    """A few combinations of the readings that hold all that is known of σ, with unit noise.

    Attributes:
        errors: The errors that they are whitened against.
        projection: The combinations, as rows.
        readout: From R to what ``data`` makes of a frame.
    """

    def __init__(self, errors: ErrorModel) -> None:
        self.errors = errors
        factors = linalg.cho_factor(errors.covariance().T, overwrite_a=True, check_finite=False)
        weighted = linalg.cho_solve(factors, errors.rough, check_finite=False)
        ratios, modes = linalg.eigh(errors.rough.T @ weighted, driver="evd")
        keep = np.flatnonzero(ratios >= min(_FAINTEST, ratios[-1]))[-_MOST_MODES:]
        self.projection = (weighted @ (modes[:, keep] / np.sqrt(ratios[keep]))).T

        self._probe = errors.modelled / (errors.modelled @ errors.modelled)
        self._unmodelled = errors.reference - errors.modelled
        self._gauge = self._probe @ errors.rows
        self.readout = Readout(self.projection @ errors.rows, self._gauge)

    def data(self, frame: Vector) -> Vector:
        """The whitened data of a frame."""
        modelled = frame - self._unmodelled
        return np.asarray(self.projection @ modelled / (self._probe @ modelled))

    def gain(self, frame: Vector, resistance: Vector) -> float:
        """The factor on R, against the reference's, that explains the size of a frame."""
        return float(self._probe @ (frame - self._unmodelled) / (self._gauge @ pack(resistance)))

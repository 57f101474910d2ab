"""A frame as a few numbers with unit noise.

Let the columns of A be the readings' response to white noise on log σ, and let Γ be the covariance
of the errors. Each eigenvector v of AᵀΓ⁻¹A, with the eigenvalue λ, gives one number, vᵀAᵀΓ⁻¹y/√λ.
These numbers have independent errors of deviation 1, and λ is their squared signal-to-noise ratio.
"""

import numpy as np
from scipy import linalg

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import Readout, pack
from inverse_fem.eit.imaging.noise import ErrorModel
from inverse_fem.eit.imaging.settings import WHITENING


class FrameProjection:
    """These few combinations of the readings hold all that is known of σ, with unit noise.

    They are divided by the size of the frame, so a common factor on the frame changes nothing.

    Attributes:
        errors: The errors that the combinations are whitened against.
        projection: The combinations, as rows.
        readout: The map from R to what ``data`` makes of a frame.
    """

    def __init__(self, errors: ErrorModel) -> None:
        self.errors = errors
        weighted = errors.noise_model().precision(errors.rough)
        ratios, modes = linalg.eigh(errors.rough.T @ weighted, driver="evd")
        is_visible = ratios >= min(WHITENING.faintest, ratios[-1])
        kept = np.flatnonzero(is_visible)[-WHITENING.most_modes :]
        self.projection = (weighted @ (modes[:, kept] / np.sqrt(ratios[kept]))).T

        # The size of a frame is its product with this, which is 1 for the uniform body.
        self._size_of_frame = errors.modelled / (errors.modelled @ errors.modelled)
        self._size_of_resistance = self._size_of_frame @ errors.rows
        self._unmodelled = errors.reference - errors.modelled
        self.readout = Readout(self.projection @ errors.rows, self._size_of_resistance)

    def data(self, frame: Vector) -> Vector:
        """Return the whitened data of a frame."""
        corrected = frame - self._unmodelled
        return np.asarray(self.projection @ corrected / (self._size_of_frame @ corrected))

    def gain(self, frame: Vector, resistance: Vector) -> float:
        """Return the factor on R, against the reference's, that explains the size of a frame."""
        measured = self._size_of_frame @ (frame - self._unmodelled)
        return float(measured / (self._size_of_resistance @ pack(resistance)))

    def fitted(self, frame: Vector, resistance: Vector) -> Vector:
        """Return the readings that a body with this R gives, at the gain that suits a frame."""
        modelled = self.errors.rows @ pack(resistance)
        return np.asarray(self._unmodelled + self.gain(frame, resistance) * modelled)

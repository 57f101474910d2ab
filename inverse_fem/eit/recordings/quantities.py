"""The real quantity that is imaged, of complex readings."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.recordings.stored import Readings


def common_phase(frames: Readings) -> Vector:
    """Return for each frame the turn within ±90° that leaves the least in its imaginary part."""
    return np.asarray(np.angle(np.nansum(frames**2, axis=-1, keepdims=True)) / 2)


def default_quantity(frame: Readings) -> str:
    """Choose the real part, unless the instrument's phase puts most signal in the other."""
    return "real" if abs(common_phase(frame).item()) <= np.pi / 4 else "in-phase"


def real_quantity(frames: Readings, quantity: str, phase: float) -> Vector:
    """Take one of `QUANTITIES`. ``phase`` is the recording's, which keeps frames to one sign."""
    if quantity == "real" or not np.iscomplexobj(frames):
        return np.asarray(frames.real)
    if quantity == "imaginary":
        return np.where(np.isnan(frames), np.nan, frames.imag)  # NaN's imaginary part is 0.
    turned = frames * np.exp(-1j * phase)
    in_phase = (turned * np.exp(-1j * common_phase(turned))).real
    if quantity == "in-phase":
        return np.asarray(in_phase)
    return np.asarray(np.copysign(abs(frames), in_phase))

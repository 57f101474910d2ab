"""Many frames against one reference, each by one matrix product."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.result import Record, Result, State
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.reconstruction import Reconstruction, present
from inverse_fem.eit.instruments.protocol import Mask
from inverse_fem.fem.penalties.roughness import H1

_MOST_PATTERNS_OF_GAPS = 16


@dataclass(frozen=True)
class _Map:
    """For one set of readings: the image is ((frame − reference) @ to_modes) @ to_nodes.

    The whitened data lies along orthonormal modes, and ``values`` are those of JR⁻¹Jᵀ there.
    """

    model: NodalModel
    reference: Vector
    to_modes: Vector
    to_nodes: Vector
    values: Vector
    damping: float


class LinearImager:
    """The first Gauss–Newton step from the reference, with an H¹ penalty. Collective.

    The calibration and the noise model are the imager's. Strong inclusions come out blurred and
    too weak, and a uniform change of the background is ignored.

    Args:
        imager: One with a reference.
        smoothing: The damping α, relative to the largest eigenvalue of JR⁻¹Jᵀ.
    """

    def __init__(self, imager: Imager, smoothing: float = 3e-3) -> None:
        if imager.baseline is None:
            raise InputError("linearised imaging needs a reference frame")
        require_range("smoothing", smoothing)
        self._imager, self._baseline, self._smoothing = imager, imager.baseline, smoothing
        radius = imager.body.radius
        self.penalty = H1(length=0.2 * radius, weight=radius**-imager.body.dim)
        self._metric = self.penalty.metric(imager.body.nodes)
        self._maps: dict[bytes, _Map] = {}
        self._complete = self._baseline.usable(self._baseline.reference)

    def __call__(self, frames: ArrayLike) -> Vector:
        """log(σ/background) on the owned nodes, for a frame or for each row of frames."""
        frames = np.asarray(frames, dtype=np.float64)
        if frames.shape[-1:] != self._complete.shape or frames.ndim > 2:
            raise InputError(
                f"frames need {len(self._complete)} readings, not shape {frames.shape}"
            )
        usable = self._baseline.usable(frames)
        if frames.ndim == 2 and (usable != usable[:1]).any():
            return np.array([self(frame) for frame in frames])
        usable = usable if frames.ndim == 1 else usable[0]
        found = self._map(usable)
        return np.asarray((frames[..., usable] - found.reference) @ found.to_modes @ found.to_nodes)

    def reconstruct(
        self, frame: ArrayLike, callback: Callable[[State], object] | None = None
    ) -> Reconstruction:
        """One frame with its images and labels. The residual is the linearised one."""
        began, imager, baseline = time.perf_counter(), self._imager, self._baseline
        counted, frame = replace(baseline.solver.counts), np.asarray(frame, dtype=np.float64)
        nodal, usable = self(frame), baseline.usable(frame)
        baseline.require_comparable(frame)
        found = self._map(usable)
        data = (frame[usable] - found.reference) @ found.to_modes
        left = float(np.linalg.norm(data * found.damping / (found.values + found.damping)))
        step = Record(1, left, damping=found.damping, seconds=time.perf_counter() - began)
        history = Record(0, float(np.linalg.norm(data))), step
        state = State(nodal, nodal, nodal, history, baseline.solver.counts - counted)
        if callback is not None:
            callback(state)
        reason, noise = "the linearised step is taken", float(np.sqrt(len(data)))
        result = Result(found.model, nodal, True, reason, 1, noise, state)
        pixels = imager.raster(nodal) if imager.body.dim == 2 else None
        figures = {"readings_used": int(usable.sum())}
        return present(imager.body, result, 1 / baseline.instrument.resistivity, figures, pixels)

    def _map(self, usable: Mask) -> _Map:
        if (key := usable.tobytes()) in self._maps:
            return self._maps[key]
        baseline = self._baseline
        whitening = baseline.whitening(usable, None, self._imager.noise)
        model = NodalModel(baseline.solver, whitening.readout)
        smooth, kernel = model.linearize(model.initial).spread(self._metric)
        values, vectors = np.linalg.eigh(kernel)
        damping = max(self._smoothing * float(values[-1]), 1.0)
        # Modes that the damping cuts to less than this add nothing that can be seen.
        keep = values > 1e-4 * damping
        values, vectors = values[keep], vectors[:, keep]
        to_modes, to_nodes = (
            whitening.projection.T @ vectors,
            (vectors / (values + damping)).T @ smooth,
        )
        if len(self._maps) >= _MOST_PATTERNS_OF_GAPS:
            del self._maps[next(iter(self._maps))]
        self._maps[key] = _Map(
            model, baseline.reference[usable], to_modes, to_nodes, values, damping
        )
        return self._maps[key]

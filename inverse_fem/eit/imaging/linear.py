"""Many frames against one reference, each by one matrix product."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem import H1, InputError, Result, State
from inverse_fem.core.errors import require_range
from inverse_fem.core.result import Record
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import unpack
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.reconstruction import Reconstruction, build_reconstruction, whole_frame
from inverse_fem.eit.imaging.settings import LINEAR
from inverse_fem.eit.instruments.protocol import Mask

_MOST_MAPS = 16
"""A map is kept for at most so many patterns of missing readings."""


@dataclass(frozen=True)
class _Map:
    """For one set of readings, the image is ((frame − reference) @ to_modes) @ to_nodes.

    Attributes:
        model: The model of the whitened data.
        reference: The reference's readings.
        to_modes: The map to the whitened data, along the eigenvectors of JR⁻¹Jᵀ.
        to_nodes: The map from there to the image.
        eigenvalues: The eigenvalues of JR⁻¹Jᵀ.
        damping: α.
    """

    model: NodalModel
    reference: Vector
    to_modes: Vector
    to_nodes: Vector
    eigenvalues: Vector
    damping: float


class LinearImager:
    """This imager takes the first Gauss–Newton step from the reference, with an H¹ penalty R.

    The calibration and the noise model are those of the full imager. Strong inclusions come out
    blurred and too weak, and a uniform change of the background is ignored. Making and using it
    are collective.

    Args:
        imager: An ``Imager`` that has a reference.
        smoothing: The damping α, relative to the largest eigenvalue of JR⁻¹Jᵀ.

    Attributes:
        penalty: The H¹ penalty.
    """

    def __init__(self, imager: Imager, smoothing: float = 3e-3) -> None:
        if imager.baseline is None:
            raise InputError("linearised imaging needs a reference frame")
        require_range("smoothing", smoothing)
        self._imager = imager
        self._baseline = imager.baseline
        self._smoothing = smoothing
        body = imager.body
        self.penalty = H1(length=LINEAR.length * body.radius, weight=body.radius**-body.dim)
        self._metric = self.penalty.metric(body.nodes)
        self._maps: dict[bytes, _Map] = {}

    def __call__(self, frames: ArrayLike) -> Vector:
        """Image one frame or several. Collective.

        Args:
            frames: A frame in volts, or an array with one in each row. NaN marks a missing reading.

        Returns:
            log(σ/background) on the owned nodes, with a row for each row of ``frames``.
        """
        frames = np.asarray(frames, dtype=np.float64)
        size = len(self._baseline.reference)
        if frames.shape[-1:] != (size,) or frames.ndim > 2:
            raise InputError(f"frames need {size} readings, not shape {frames.shape}")
        if not frames.size or np.isinf(frames).any():
            raise InputError("frames must not be empty or infinite; use NaN for a missing reading")
        usable = self._baseline.usable(frames)
        if frames.ndim == 2:
            if (usable != usable[:1]).any():
                return np.array([self(frame) for frame in frames])
            usable = usable[0]
        linear = self._map(usable)
        changes = frames[..., usable] - linear.reference
        return np.asarray(changes @ linear.to_modes @ linear.to_nodes)

    def reconstruct(
        self, frame: ArrayLike, callback: Callable[[State], object] | None = None
    ) -> Reconstruction:
        """Image one frame, and label it. Collective.

        Args:
            frame: The readings in volts, with NaN for missing ones. Any shape is read row by row.
            callback: It gets the state after the one step.

        Returns:
            The image, its labels and its patches. The residual is the linearised one.
        """
        began = time.perf_counter()
        body = self._imager.body
        baseline = self._baseline
        earlier_work = replace(baseline.solver.counts)
        frame = np.asarray(frame, dtype=np.float64).ravel()
        nodal = self(frame)
        baseline.require_comparable(frame)

        usable = baseline.usable(frame)
        linear = self._map(usable)
        data = (frame[usable] - linear.reference) @ linear.to_modes
        residual = data * linear.damping / (linear.eigenvalues + linear.damping)
        start = Record(0, float(np.linalg.norm(data)))
        seconds = time.perf_counter() - began
        step = Record(1, float(np.linalg.norm(residual)), damping=linear.damping, seconds=seconds)
        state = State(nodal, nodal, nodal, (start, step), baseline.solver.counts - earlier_work)
        if callback is not None:
            callback(state)

        result = Result(
            model=linear.model,
            vector=nodal,
            converged=True,
            reason="the linearised step is taken",
            iterations=1,
            noise_level=float(np.sqrt(len(data))),
            state=state,
        )
        pixels = self._imager.raster(nodal) if body.dim == 2 else None
        figures: dict[str, float] = {"readings_used": int(usable.sum())}
        background = 1 / baseline.instrument.resistivity
        found = build_reconstruction(body, result, background, figures, pixels)
        return replace(found, fitted=partial(self._fitted, frame.copy(), nodal))

    def _fitted(self, frame: Vector, nodal: Vector) -> Vector:
        """Return the readings that a frame's image gives in the linearised model. Collective."""
        baseline = self._baseline
        body = self._imager.body
        usable = baseline.usable(frame)
        uniform = baseline.solver.solve(np.ones(body.cells.size))
        resistance = uniform.resistance + unpack(uniform.tangent(body.average(nodal)))
        whitening = baseline.whitening(usable, None, self._imager.noise)
        return whole_frame(usable, whitening.fitted(frame[usable], resistance))

    def _map(self, usable: Mask) -> _Map:
        """Return the map for these readings, which is kept for later frames."""
        key = usable.tobytes()
        if key not in self._maps:
            if len(self._maps) >= _MOST_MAPS:
                oldest = next(iter(self._maps))
                del self._maps[oldest]
            self._maps[key] = self._new_map(usable)
        return self._maps[key]

    def _new_map(self, usable: Mask) -> _Map:
        """Return the map of the step R⁻¹Jᵀ(JR⁻¹Jᵀ + α)⁻¹."""
        baseline = self._baseline
        whitening = baseline.whitening(usable, None, self._imager.noise)
        model = NodalModel(baseline.solver, whitening.readout)
        smoothed_rows, kernel = model.linearize(model.initial).spread(self._metric)
        eigenvalues, modes = np.linalg.eigh(kernel)
        damping = max(self._smoothing * float(eigenvalues[-1]), LINEAR.least_damping)
        is_visible = eigenvalues > LINEAR.faintest * damping
        eigenvalues = eigenvalues[is_visible]
        modes = modes[:, is_visible]
        return _Map(
            model=model,
            reference=baseline.reference[usable],
            to_modes=whitening.projection.T @ modes,
            to_nodes=(modes / (eigenvalues + damping)).T @ smoothed_rows,
            eigenvalues=eigenvalues,
            damping=damping,
        )

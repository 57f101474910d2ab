"""From a frame to an image: first any compact change, then the inclusions that explain it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, require_range, suggestion
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import History, Record, Result, State
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS, Raster, pixel_centres
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.baseline import Baseline
from inverse_fem.eit.imaging.calibration import refine_contact_length
from inverse_fem.eit.imaging.confidence import judge_inclusions, judge_patches, require_explained
from inverse_fem.eit.imaging.edges import Edges
from inverse_fem.eit.imaging.guesses import seeds
from inverse_fem.eit.imaging.inclusions import ShapePrior
from inverse_fem.eit.imaging.reconstruction import Reconstruction, present, threshold
from inverse_fem.eit.imaging.search import Search
from inverse_fem.eit.imaging.verdict import INCLUSIONS_FIT, excess_of, judge_fit, mention_dropped
from inverse_fem.eit.instruments.diagnosis import require_fitting
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.fem.penalties.sparsity import SparseVariation
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.driver import solve
from inverse_fem.methods.fitting import Continuation
from inverse_fem.methods.method import Method
from inverse_fem.methods.stopping import SmallGradient, SmallStep

PRIORS = ("auto", "inclusions", "pixels")
CONTRASTS = {"high": ShapePrior((4.0, 0.7)), "unknown": ShapePrior((1.0, 2.0))}

_WEIGHT = 30.0
# A well-built tank's reference is fitted to less than this share.
_ROUGH_MODEL = 0.02
# All that 16 electrodes give. A few inclusions' shapes can fit most errors of so few numbers.
_FEW_DATA = 120


class Imager:
    """Reconstructs frames of one device. Collective.

    Args:
        body: The mesh and its electrodes.
        protocol: The readings, with currents in amperes.
        reference: A frame of the background alone, in volts. Without one, images are absolute.
        contrast: ``high`` if the inclusions are insulators or metals, else ``unknown``.
        prior: ``pixels`` gives any compact change. ``inclusions`` goes on to fit uniform objects
            with sharp edges, in 2D only. ``auto`` keeps those if they explain the data.
        noise: The deviation of the random noise in volts; by default estimated for each frame.
    """

    def __init__(
        self,
        body: Body,
        protocol: Protocol,
        reference: Any = None,
        *,
        contrast: str = "unknown",
        prior: str = "auto",
        noise: float | None = None,
    ) -> None:
        for word, known in (contrast, CONTRASTS), (prior, PRIORS):
            if word not in known:
                raise InputError(f"the imager knows no '{word}'; {suggestion(word, known)}")
        if prior == "inclusions" and body.dim == 3:
            raise InputError("the prior 'inclusions' is for 2D meshes; use 'pixels' in 3D")
        if noise is not None:
            require_range("the noise", noise)
        self.body, self.protocol, self.noise = body, protocol, noise
        self._contrast, self._prior = contrast, prior
        self.baseline = None
        if reference is not None:
            self.baseline = Baseline(body, protocol, _flat(reference), is_reference=True)

    @cached_property
    def raster(self) -> Raster:
        """The pixels of a 2D body."""
        return Raster(self.body)

    def reconstruct(
        self, frame: Any, callback: Callable[[State], object] | None = None
    ) -> Reconstruction:
        """Image one frame, in volts with NaN for missing readings.

        ``callback`` gets the driver's state after each step of the free image.
        """
        began, frame = time.perf_counter(), _flat(frame)
        counted = replace(self.baseline.solver.counts) if self.baseline else SolveCounts()
        baseline = self.baseline or Baseline(self.body, self.protocol, frame, is_reference=False)
        require_fitting(self.protocol, baseline.uniform.resistance, frame, "the frame")
        baseline.require_comparable(frame)
        usable, solver = baseline.usable(frame), baseline.solver
        whitening = baseline.whitening(usable, frame, self.noise)
        data = whitening.data(frame[usable])
        method = Method(
            Continuation(_WEIGHT, steps=2),
            SparseVariation(length=self.body.radius),
            anchored=True,
            control=Armijo(),
            max_iterations=30,
        )
        free = solve(
            NodalModel(solver, whitening.readout),
            data,
            noise_level=np.sqrt(len(data)),
            method=method,
            stop=SmallStep(0.1) | SmallGradient(1e-6),
            callback=callback,
        )
        excess = free.residual / np.sqrt(len(data))
        pixels = self.raster(free.vector) if self.body.dim == 2 else None
        best = None
        if pixels is not None and self._prior != "pixels":
            prior = CONTRASTS[self._contrast]
            peaks = seeds(np.tanh(pixels / 2), prior, self._least(pixels))
            is_rough = baseline.misfit > _ROUGH_MODEL or len(data) <= _FEW_DATA
            # Without a reference the model's errors count as noise, and so make no ghosts. The
            # free image is then too faint to have a peak for every object.
            search = Search(
                solver,
                whitening.readout,
                data,
                prior,
                peaks,
                is_rough=is_rough and baseline.measured,
                is_absolute=not baseline.measured,
            )
            best = search.run(np.choose(threshold(pixels), [0.0, -1.0, 1.0]))
            if self._prior == "auto" and best.noise_factor > INCLUSIONS_FIT * max(excess, 1):
                best = None

        if best is None:
            conductivity = np.exp(self.body.average(free.vector))
            resistance = solver.solve(conductivity).resistance
            vector = free.vector
            verdict = judge_fit(free, excess, None, absolute=not baseline.measured)
            history = free.history[: free.iterations + 1]
        else:
            conductivity = best.conductivity
            resistance = best.resistance
            edges = Edges(search, best)
            vector = edges.at(self.body.scaled(self.body.nodes.points))
            left = data - free.model.linearize(vector).value
            sharp_excess = excess_of(left, best.unit_noise)
            verdict = judge_fit(free, sharp_excess, excess, absolute=not baseline.measured)
            history = _in_a_row([free, *best.runs], float(np.linalg.norm(left)))
        gain = whitening.gain(frame[usable], resistance)
        contact_impedance = solver.contact_impedance[0] * baseline.instrument.resistivity
        if not baseline.measured:
            # The baseline's contact was fitted to a uniform body, which the objects biased.
            used = self.protocol.select(usable)
            length, resistivity = refine_contact_length(solver, used, frame[usable], conductivity)
            contact_impedance = length * resistivity
            gain = resistivity / baseline.instrument.resistivity
        background = 1 / (gain * baseline.instrument.resistivity)
        seconds = time.perf_counter() - began
        result = _ending_at(verdict, vector, history, solver.counts - counted, seconds)
        figures = {
            "contact_impedance": contact_impedance,
            "gain": gain,
            "noise_std": whitening.errors.noise,
            "readings_used": int(usable.sum()),
            "baseline_misfit": baseline.misfit,
        }
        sharp = None
        if best is not None:
            inside = edges.at(pixel_centres()).reshape(PIXELS, PIXELS)
            sharp = np.where(self.raster.inside, inside, np.nan)
        found = present(self.body, result, background, figures, pixels, sharp)
        if best is None:
            found = judge_patches(found, solver, whitening.readout, data, max(excess, 1))
        else:
            found = judge_inclusions(found, self.body, best.inclusions, search.support(best))
            found = mention_dropped(found, self.body, search.unprejudiced())
        return require_explained(found, whitening.errors) if baseline.measured else found

    def _least(self, logarithm: Vector) -> float:
        """The weakest (σ − 1)/(σ + 1) in the free image that is worth trying as an inclusion."""
        if self._contrast == "high":
            return 0.12
        return max(0.01, 0.2 * float(np.tanh(np.nanmax(np.abs(logarithm)) / 2)))


def _flat(frame: Any) -> Vector:
    return np.array(frame, dtype=np.float64).ravel()


def _in_a_row(runs: Sequence[Result], residual: float) -> History:
    """Return the steps of several runs, and a last one to an image with this residual."""
    history: list[Record] = [runs[0].history[0]]
    for run in runs:
        before = history[-1]
        for record in run.history[1:]:
            solves, clock = before.pde_solves + record.pde_solves, before.seconds + record.seconds
            history.append(
                replace(record, iteration=len(history), pde_solves=solves, seconds=clock)
            )
    return (*history, Record(len(history), residual))


def _ending_at(
    verdict: Result, vector: Vector, history: History, counts: SolveCounts, seconds: float
) -> Result:
    """Return a result with this verdict, for the image at the end of a history and all its work."""
    last = replace(history[-1], pde_solves=counts.pde_solves, seconds=seconds)
    state = State(vector, vector, vector, (*history[:-1], last), counts)
    return Result(
        model=verdict.model,
        vector=vector,
        converged=verdict.converged,
        reason=verdict.reason,
        iterations=state.iteration,
        noise_level=verdict.noise_level,
        state=state,
        remarks=verdict.remarks,
    )

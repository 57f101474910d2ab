"""From a frame to an image, in five stages.

1. ``baseline`` fits the background and the instrument to a reference, or to the frame itself.
2. ``noise`` sizes the frame's errors, and ``whitening`` makes it a few numbers with unit noise.
3. The free image is any compact change of log σ that explains those numbers.
4. In 2D, ``inclusions.search`` finds the uniform, star-shaped objects that the data supports.
5. ``inclusions.edges`` lets the sets that were tried vote, and frees the objects' edges.

``verdict`` and ``confidence`` then say how far the image and each object can be trusted.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem import (
    Armijo,
    InputError,
    Method,
    Result,
    SmallGradient,
    SmallStep,
    SparseVariation,
    State,
    solve,
)
from inverse_fem.core.errors import require_range, suggestion
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import History, Record
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, Raster, pixel_centres
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.baseline import Baseline
from inverse_fem.eit.imaging.confidence import judge_inclusions, judge_patches, require_explained
from inverse_fem.eit.imaging.contacts import fit_contact
from inverse_fem.eit.imaging.inclusions.candidate import Candidate
from inverse_fem.eit.imaging.inclusions.edges import Edges
from inverse_fem.eit.imaging.inclusions.guesses import seeds
from inverse_fem.eit.imaging.inclusions.search import Search
from inverse_fem.eit.imaging.inclusions.settings import GUESSES
from inverse_fem.eit.imaging.inclusions.shapes import ShapePrior
from inverse_fem.eit.imaging.reconstruction import (
    Reconstruction,
    build_reconstruction,
    threshold,
    whole_frame,
)
from inverse_fem.eit.imaging.settings import FREE_IMAGE, VERDICT
from inverse_fem.eit.imaging.verdict import excess_of, judge_fit, mention_dropped
from inverse_fem.eit.imaging.whitening import FrameProjection
from inverse_fem.eit.instruments.diagnosis import require_fitting
from inverse_fem.eit.instruments.protocol import Mask, Protocol
from inverse_fem.methods.fitting import Continuation

PRIORS = ("auto", "inclusions", "pixels")
"""These are the kinds of image that a user may ask for."""

CONTRASTS = {"high": ShapePrior(contrast=(4.0, 0.7)), "unknown": ShapePrior(contrast=(1.0, 2.0))}
"""These are the priors of an inclusion, by what a user knows of its contrast."""


@dataclass(frozen=True, eq=False)
class _Frame:
    """This is a frame after the first two stages.

    Attributes:
        baseline: What it is compared with.
        usable: A mask of the readings that both it and the reference have.
        readings: Those readings, in volts.
        whitening: The map from them to ``data``.
        data: A few numbers with unit noise.
    """

    baseline: Baseline
    usable: Mask
    readings: Vector
    whitening: FrameProjection
    data: Vector

    def with_fit(self, found: Reconstruction, resistance: Vector) -> Reconstruction:
        """Return a reconstruction with the readings that its image, which has this R, gives."""
        readings = self.whitening.fitted(self.readings, resistance)
        return replace(found, fitted=whole_frame(self.usable, readings).copy)


@dataclass(frozen=True, eq=False)
class _FreeImage:
    """This is the outcome of the third stage.

    Attributes:
        run: The driver's result.
        excess: What the image leaves of the data, over the expected errors.
        pixels: log(σ/background) on the pixels; None in 3D.
    """

    run: Result
    excess: float
    pixels: Vector | None


class Imager:
    """An imager reconstructs the frames of one device. Making and using it are collective.

    Args:
        body: The mesh and its electrodes.
        protocol: The readings, with currents in amperes.
        reference: A frame of the background alone, in volts. Without one, images are absolute.
        contrast: ``high`` if the inclusions are insulators or metals, else ``unknown``.
        prior: ``pixels`` gives any compact change. ``inclusions`` goes on to fit uniform objects
            with sharp edges, in 2D only. ``auto`` keeps those if they explain the data.
        noise: The deviation of the random noise in volts. By default it is estimated for each
            frame.

    Attributes:
        baseline: The calibration on the reference; None without one.
        noise: The stated deviation of the random noise in volts; None if it is estimated.

    Example:
        ```python
        body = ifem.Tank.even(0.3, 8, 15).body(MPI.COMM_SELF, 0.1)
        protocol = ifem.Protocol.named(8)
        model = ifem.ElectrodeModel(body, protocol, 0.01)
        rod = np.hypot(*(model.parameter_space.points - [0.1, 0.0]).T) < 0.08
        imager = ifem.Imager(body, protocol, reference=model(1.0), prior="pixels")
        print(imager.reconstruct(model(1.0 + rod)).findings)
        ```
    """

    def __init__(
        self,
        body: Body,
        protocol: Protocol,
        reference: ArrayLike | None = None,
        *,
        contrast: str = "unknown",
        prior: str = "auto",
        noise: float | None = None,
    ) -> None:
        _require_known(contrast, list(CONTRASTS))
        _require_known(prior, PRIORS)
        if prior == "inclusions" and body.dim == 3:
            raise InputError("the prior 'inclusions' is for 2D meshes; use 'pixels' in 3D")
        if noise is not None:
            require_range("the noise", noise)
        self.body = body
        self.protocol = protocol
        self.noise = noise
        self._contrast = contrast
        self._prior = prior
        self.baseline = None
        if reference is not None:
            self.baseline = Baseline(body, protocol, _flat(reference), is_reference=True)

    @cached_property
    def raster(self) -> Raster:
        """Return the pixels of a 2D body."""
        return Raster(self.body)

    def reconstruct(
        self, frame: ArrayLike, callback: Callable[[State], object] | None = None
    ) -> Reconstruction:
        """Image one frame. Collective.

        Args:
            frame: The readings in volts, with NaN for missing ones.
            callback: It gets the driver's state after each step of the free image.

        Returns:
            The image, its labels, the objects in it, and the verdict on it.
        """
        began = time.perf_counter()
        earlier_work = replace(self.baseline.solver.counts) if self.baseline else SolveCounts()
        whitened = self._whiten(_flat(frame))
        free = self._fit_free_image(whitened, callback)
        objects = self._find_objects(whitened, free)
        if objects is None:
            found = self._answer_with_free_image(whitened, free)
        else:
            found = self._answer_with_objects(whitened, free, *objects)
        if whitened.baseline.measured:
            found = require_explained(found, whitened.whitening.errors)

        work = whitened.baseline.solver.counts - earlier_work
        return replace(found, result=_with_work(found.result, work, time.perf_counter() - began))

    def _whiten(self, frame: Vector) -> _Frame:
        """Run the first two stages."""
        baseline = self.baseline or Baseline(self.body, self.protocol, frame, is_reference=False)
        require_fitting(self.protocol, baseline.uniform.resistance, frame, "the frame")
        baseline.require_comparable(frame)
        usable = baseline.usable(frame)
        whitening = baseline.whitening(usable, frame, self.noise)
        return _Frame(baseline, usable, frame[usable], whitening, whitening.data(frame[usable]))

    def _fit_free_image(
        self, frame: _Frame, callback: Callable[[State], object] | None
    ) -> _FreeImage:
        """Run the third stage."""
        noise_level = np.sqrt(len(frame.data))
        method = Method(
            Continuation(FREE_IMAGE.weight, steps=FREE_IMAGE.continuation_steps),
            SparseVariation(length=self.body.radius),
            anchored=True,
            control=Armijo(),
            max_iterations=FREE_IMAGE.most_steps,
        )
        run = solve(
            NodalModel(frame.baseline.solver, frame.whitening.readout),
            frame.data,
            noise_level=noise_level,
            method=method,
            stop=SmallStep(FREE_IMAGE.small_step) | SmallGradient(FREE_IMAGE.small_gradient),
            callback=callback,
        )
        pixels = self.raster(run.vector) if self.body.dim == 2 else None
        return _FreeImage(run, run.residual / noise_level, pixels)

    def _find_objects(self, frame: _Frame, free: _FreeImage) -> tuple[Search, Candidate] | None:
        """Run the fourth stage. Return the search and its best set; None to keep the image."""
        if free.pixels is None or self._prior == "pixels":
            return None
        baseline = frame.baseline
        prior = CONTRASTS[self._contrast]
        is_poor_model = baseline.misfit > VERDICT.poor_model
        has_few_data = len(frame.data) <= VERDICT.few_data
        search = Search(
            baseline.solver,
            frame.whitening.readout,
            frame.data,
            prior,
            peaks=seeds(np.tanh(free.pixels / 2), prior, self._least_peak(free.pixels)),
            # Distrust makes an object with no peak in the free image pay more. That needs a
            # reference. Without one the model's errors already count as noise, and the free image
            # is too faint to have a peak for every object.
            distrusts_model=(is_poor_model or has_few_data) and baseline.measured,
            is_absolute=not baseline.measured,
        )
        labels = threshold(free.pixels)
        free_signs = np.select([labels == RESISTIVE, labels == CONDUCTIVE], [-1.0, 1.0], 0.0)
        best = search.run(free_signs)
        fits_badly = best.noise_factor > VERDICT.inclusions_excess * max(free.excess, 1)
        return None if self._prior == "auto" and fits_badly else (search, best)

    def _least_peak(self, logarithm: Vector) -> float:
        """Return the weakest (σ − 1)/(σ + 1) in a free image that is worth trying as an object."""
        if self._contrast == "high":
            return GUESSES.least_high_peak
        strongest = float(np.tanh(np.nanmax(np.abs(logarithm)) / 2))
        return max(GUESSES.least_peak, GUESSES.least_peak_share * strongest)

    def _answer_with_free_image(self, frame: _Frame, free: _FreeImage) -> Reconstruction:
        """Return the free image as the answer."""
        run = free.run
        solver = frame.baseline.solver
        judged_run = judge_fit(run, free.excess, None, absolute=not frame.baseline.measured)
        result = _ending_at(judged_run, run.vector, run.history[: run.iterations + 1])

        conductivity = np.exp(self.body.average(run.vector))
        resistance = solver.solve(conductivity).resistance
        background, figures = _background(frame, conductivity, resistance)
        found = build_reconstruction(self.body, result, background, figures, free.pixels)
        found = frame.with_fit(found, resistance)
        noise_factor = max(free.excess, 1)
        return judge_patches(found, solver, frame.whitening.readout, frame.data, noise_factor)

    def _answer_with_objects(
        self, frame: _Frame, free: _FreeImage, search: Search, best: Candidate
    ) -> Reconstruction:
        """Run the fifth stage, and return its objects as the answer."""
        body = self.body
        edges = Edges(search, best)
        nodal = edges.at(body.scaled(body.nodes.points))
        at_image = cast(NodalModel, free.run.model).linearize(nodal)
        residual = frame.data - at_image.value
        excess = excess_of(residual, best.unit_covariance)
        judged_run = judge_fit(free.run, excess, free.excess, absolute=search.is_absolute)
        history = _in_a_row([free.run, *best.runs], float(np.linalg.norm(residual)))
        result = _ending_at(judged_run, nodal, history)

        background, figures = _background(frame, best.conductivity, best.resistance)
        sharp = edges.at(pixel_centres()).reshape(PIXELS, PIXELS)
        sharp[~self.raster.inside] = np.nan
        found = build_reconstruction(body, result, background, figures, free.pixels, sharp)
        found = frame.with_fit(found, at_image.resistance)
        found = judge_inclusions(found, body, best.inclusions, search.support(best))
        return mention_dropped(found, body, search.best_at_ordinary_price())


def _require_known(word: str, known: Sequence[str]) -> None:
    if word not in known:
        raise InputError(f"the imager knows no '{word}'; {suggestion(word, known)}")


def _flat(frame: ArrayLike) -> Vector:
    return np.array(frame, dtype=np.float64).ravel()


def _background(
    frame: _Frame, conductivity: Vector, resistance: Vector
) -> tuple[float, dict[str, float]]:
    """Return the background's σ, and the other figures that go with an image. Collective.

    Args:
        frame: The frame that was imaged.
        conductivity: The image on the owned cells, relative to the background.
        resistance: R for that conductivity.
    """
    baseline = frame.baseline
    usual_resistivity = baseline.instrument.resistivity
    if baseline.measured:
        gain = frame.whitening.gain(frame.readings, resistance)
        contact_impedance = baseline.solver.contact_impedance[0] * usual_resistivity
    else:
        # The baseline's contact was fitted to a uniform body, which the objects biased.
        protocol = baseline.protocol.select(frame.usable)
        length, resistivity = fit_contact(baseline.solver, protocol, frame.readings, conductivity)
        gain = resistivity / usual_resistivity
        contact_impedance = length * resistivity
    figures = {
        "contact_impedance": contact_impedance,
        "gain": gain,
        "noise_std": frame.whitening.errors.noise,
        "readings_used": int(frame.usable.sum()),
        "baseline_misfit": baseline.misfit,
    }
    return 1 / (gain * usual_resistivity), figures


def _in_a_row(runs: Sequence[Result], residual: float) -> History:
    """Return the steps of several runs, and a last one to an image with this residual."""
    history: list[Record] = [runs[0].history[0]]
    for run in runs:
        before = history[-1]
        for record in run.history[1:]:
            continued = replace(
                record,
                iteration=len(history),
                pde_solves=before.pde_solves + record.pde_solves,
                seconds=before.seconds + record.seconds,
            )
            history.append(continued)
    return (*history, Record(len(history), residual))


def _ending_at(judged_run: Result, vector: Vector, history: History) -> Result:
    """Return a result with the verdict of this run, for the image at the end of a history."""
    state = State(vector, vector, vector, history, SolveCounts())
    return Result(
        model=judged_run.model,
        vector=vector,
        converged=judged_run.converged,
        reason=judged_run.reason,
        iterations=state.iteration,
        noise_level=judged_run.noise_level,
        state=state,
        remarks=judged_run.remarks,
    )


def _with_work(result: Result, counts: SolveCounts, seconds: float) -> Result:
    """Return the result with the solves and the time of all stages, in place of the last one's."""
    *earlier, last = result.history
    last = replace(last, pde_solves=counts.pde_solves, seconds=seconds)
    return replace(result, state=replace(result.state, history=(*earlier, last), counts=counts))

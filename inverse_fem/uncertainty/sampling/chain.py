"""One Markov chain: its warm-up, its draws in bounded memory, and its checkpoint.

Every random number follows from the seed, the chain's number and the step's. So a chain is the
same on any ranks, and goes on from a checkpoint as if it had never stopped.
"""

import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import Metric
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import on_root, together, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.most_probable.density import Density
from inverse_fem.uncertainty.gaussians import DenseGaussian
from inverse_fem.uncertainty.sampling.kernels import Kernel, Move, Target

FORMAT_VERSION = 1
"""A checkpoint records this version of its layout."""

_RELEARN_AT = (0.1, 0.2, 0.4, 0.8)
"""After these shares of the warm-up, a few numbers' Gaussian is fitted to the last stretch."""

_FORGETTING = 0.6
"""The step size learns with a gain of n to the minus this (Robbins and Monro, 1951)."""

_TUNED_AFTER_RELEARNING = 10
"""Under a new Gaussian, the step size learns as fast again as it did after this many steps."""

_BEST_WALK = 2.4
"""A random walk in d dimensions does best with steps of this many deviations over √d."""

_STARTING_TRIES = 20
"""A chain tries this many draws for its start, before it starts at the mode."""

_STARTING_SHRINK = 0.7
"""Each of those draws lies nearer to the mode than the last, by this factor."""

_BY_ENTRY = ("z", "centre", "mean", "squares", "kept")
"""The last axis of these members of a ``Progress`` runs over the parameter's entries."""


@dataclass(frozen=True)
class Plan:
    """A plan holds what all chains share.

    Attributes:
        target: The posterior to draw from.
        kernel: The kind of step.
        centre: The centre of the Gaussian that the steps lean on.
        precision: The precision of that Gaussian.
        seed: The user's seed.
        warmup: The number of steps that tune a chain.
        leaps: The most gradients in one Hamiltonian step.
        watched: Dual vectors, whose products with each draw are recorded.
        most_kept: The most draws that a chain holds.
    """

    target: Target
    kernel: Kernel
    centre: Vector
    precision: Metric
    seed: int
    warmup: int
    leaps: int
    watched: Vector
    most_kept: int


@dataclass
class Progress:
    """The progress is all that changes along a chain. Its members are the keys of the checkpoint.

    Attributes:
        z: The present point, in the variables in which the prior is Gaussian.
        centre: The centre of the Gaussian, as it has been learnt.
        covariance: The covariance of the Gaussian of a few numbers; empty for a field.
        size: The step size.
        mean: The mean of the draws' values.
        squares: The sum of their squared distances from that mean.
        potential: The negative logarithm of the density at ``z``.
        warmup: The number of steps that tune the chain.
        step: The number of steps taken, with the warm-up.
        tuned: The number of steps since the step size began to learn.
        accepted: The sum of the draws' chances of acceptance.
        stride: One draw in this many is kept.
        trace: For each draw, the potential and the watched products. Warm-up fills it too.
        kept: The draws that are kept.
    """

    z: Vector
    centre: Vector
    covariance: Vector
    size: float
    mean: Vector
    squares: Vector
    potential: float = 0.0
    warmup: int = 0
    step: int = 0
    tuned: int = 0
    accepted: float = 0.0
    stride: int = 1
    trace: list[Vector] = field(default_factory=list)
    kept: list[Vector] = field(default_factory=list)

    @property
    def draws(self) -> int:
        """The number of steps after the warm-up."""
        return max(self.step - self.warmup, 0)


class Chain:
    """One Markov chain. Every method is collective over the ranks of one copy of the model.

    Args:
        plan: What all chains share.
        number: Which chain this is, from 0.
        file: Its checkpoint, from which it goes on if the file exists.
    """

    def __init__(self, plan: Plan, number: int, file: Path | None) -> None:
        self._plan = plan
        self._number = number
        self._file = file
        self._space = plan.target.prior.space
        self._precision = plan.precision
        self._comm = plan.target.misfit.model.comm
        self._here: Density
        self.progress: Progress
        if file is not None and self._comm.bcast(file.exists()):
            self._load(file)
        else:
            self._begin()

    def advance(self) -> None:
        """Take one step."""
        plan = self._plan
        progress = self.progress
        random, noise = self._randomness(progress.step + _STARTING_TRIES)
        jitter, lot = random.random(2)
        move = Move(
            plan.target, progress.centre, self._precision, progress.size, noise, jitter, plan.leaps
        )
        there, log_odds = plan.kernel.propose(self._here, move)
        chance = float(np.exp(min(log_odds, 0.0))) if np.isfinite(log_odds) else 0.0
        if there is not None and lot < chance:
            self._here = there
            progress.z = there.z
            progress.potential = _stated_potential(there)

        progress.step += 1
        watched = total(self._space.comm, plan.watched @ progress.z)
        progress.trace.append(np.append(progress.potential, watched))
        if progress.step <= progress.warmup:
            self._tune(chance)
        else:
            self._record(chance)

    def save(self) -> None:
        """Write the checkpoint, if the chain has a file."""
        file = self._file
        if file is None:
            return
        arrays: dict[str, Any] = {
            member.name: getattr(self.progress, member.name) for member in fields(Progress)
        }
        arrays["keys"] = self._space.keys
        arrays["kept"] = np.reshape(arrays["kept"], (len(arrays["kept"]), self._space.size))
        for name in (*_BY_ENTRY, "keys"):
            pieces = self._space.comm.gather(arrays[name])
            if pieces is not None:
                arrays[name] = np.concatenate(pieces, axis=-1)

        def write() -> None:
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as scratch, scratch.open("wb") as stream:
                np.savez(stream, format_version=FORMAT_VERSION, seed=self._plan.seed, **arrays)

        on_root(self._comm, write)

    def _randomness(self, step: int) -> tuple[np.random.Generator, Vector]:
        """Return the generator of a step, and a draw of the Gaussian about zero."""
        random = np.random.default_rng([self._plan.seed, self._number, step])
        return random, self._precision.sample(int(random.integers(1 << 62)))

    def _begin(self) -> None:
        plan = self._plan
        self._here = self._starting_point()
        covariance = np.zeros(0)
        if isinstance(plan.precision, DenseGaussian):
            covariance = plan.precision.matrix
        self.progress = Progress(
            z=self._here.z,
            centre=plan.centre,
            covariance=covariance,
            size=min(_BEST_WALK / np.sqrt(len(covariance) or 1), plan.kernel.largest_at_first),
            mean=np.zeros(self._space.size),
            squares=np.zeros(self._space.size),
            potential=_stated_potential(self._here),
            warmup=plan.warmup,
        )

    def _starting_point(self) -> Density:
        """Return a draw of the Gaussian, so that chains which agree have earned it."""
        plan = self._plan
        for attempt in range(_STARTING_TRIES):
            _, noise = self._randomness(attempt)
            start = plan.target.at(plan.centre + _STARTING_SHRINK**attempt * noise)
            if start is not None:
                return start
        start = plan.target.at(plan.centre)
        if start is None:
            raise InputError("the model cannot be solved at the start of the chains")
        return start

    def _tune(self, chance: float) -> None:
        """Move the step size towards the kernel's best acceptance, and relearn when it is due."""
        progress = self.progress
        kernel = self._plan.kernel
        progress.tuned += 1
        factor = np.exp((chance - kernel.acceptance) / progress.tuned**_FORGETTING)
        progress.size = min(progress.size * factor, kernel.largest)

        is_due = progress.step in [int(share * progress.warmup) for share in _RELEARN_AT]
        is_good = progress.size == kernel.largest  # A few draws could only spoil such a Gaussian.
        if progress.covariance.size and is_due and not is_good:
            last_stretch = np.array(progress.trace)[len(progress.trace) // 3 :]
            self._relearn(last_stretch[:, 1:])
        if progress.step == progress.warmup:
            progress.trace = []

    def _relearn(self, draws: Vector) -> None:
        """Blend the Gaussian with the draws' moments, by how many of the draws differ."""
        progress = self.progress
        numbers = Numbers(self._space)
        distinct = np.count_nonzero(np.diff(draws, axis=0).any(axis=1))
        if distinct < 2:
            return
        worth_of_the_old = 2 * len(numbers) + 5  # The old Gaussian counts as this many draws.
        share = distinct / (distinct + worth_of_the_old)
        offsets = draws - numbers.gather(progress.centre)  # They are exactly 0 for a fixed number.
        observed = np.atleast_2d(np.cov(offsets.T))
        progress.covariance = share * observed + (1 - share) * progress.covariance
        progress.centre = progress.centre + share * numbers.scatter(offsets.mean(axis=0))
        progress.tuned = min(progress.tuned, _TUNED_AFTER_RELEARNING)
        self._precision = DenseGaussian(numbers, progress.covariance)

    def _record(self, chance: float) -> None:
        """Add the present point to the moments (Welford, 1962), and perhaps to the kept draws."""
        progress = self.progress
        x = self._here.point.x
        values = self._space.physical(x)
        change = values - progress.mean
        progress.mean = progress.mean + change / progress.draws
        progress.squares = progress.squares + change * (values - progress.mean)
        progress.accepted += chance

        if progress.draws % progress.stride == 0:
            progress.kept.append(x)
        if len(progress.kept) > self._plan.most_kept:
            progress.kept = progress.kept[1::2]
            progress.stride = 2 * progress.stride

    def _load(self, file: Path) -> None:
        """Go on from a checkpoint, if this posterior has the stored density at its point."""
        keys = self._space.keys
        with together(self._comm):
            progress, seed = _read_checkpoint(file, keys)

        here = self._plan.target.at(progress.z)
        potential = np.nan if here is None else _stated_potential(here)
        is_same_density = np.isclose(potential, progress.potential, rtol=1e-6, atol=1e-6)
        if here is None or not is_same_density or seed != self._plan.seed:
            raise InputError(f"{file} belongs to other data, or another model, prior or seed")
        self._here = here
        self.progress = progress
        if progress.covariance.size:
            self._precision = DenseGaussian(Numbers(self._space), progress.covariance)


def _read_checkpoint(file: Path, keys: NDArray[np.int64]) -> tuple[Progress, int]:
    """Return the stored progress of the entries with these keys, and the stored seed."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            saved = dict(archive)
        order = np.argsort(saved["keys"])
        places = order[np.searchsorted(saved["keys"], keys, sorter=order)]
        for name in _BY_ENTRY:
            saved[name] = saved[name][..., places].copy()
        members = {member.name: saved[member.name][()] for member in fields(Progress)}
    except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{file} is damaged, or is no chain of this parameter") from None
    if saved["format_version"] > FORMAT_VERSION:
        raise InputError(f"{file} was written by a newer release of inverse_fem")

    members["trace"] = list(members["trace"])
    members["kept"] = list(members["kept"])
    return Progress(**members), saved["seed"][()]


def _stated_potential(density: Density) -> float:
    """Return U with the noise at its stated or estimated size, which a chain records."""
    if type(density) is Density:
        return density.potential
    return Density(density.prior, density.point).potential

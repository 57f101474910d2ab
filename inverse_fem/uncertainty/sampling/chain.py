"""One Markov chain: its warm-up, its draws in bounded memory, and its checkpoint.

Every random number follows from the seed, the chain's number and the step's. So a chain is the
same on any ranks, and goes on from a checkpoint as if it had never stopped.
"""

import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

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

_RELEARN_AT = (0.1, 0.2, 0.4, 0.8)
"""The shares of the warm-up after which a few numbers' Gaussian is fitted to the last stretch."""

_FORGETTING = 0.6
"""The step size learns with a gain of n to the minus this (Robbins and Monro, 1951)."""

_STARTING_TRIES = 20

_BY_ENTRY = ("z", "centre", "mean", "squares", "kept")
"""The members of a ``Progress`` whose last axis runs over the parameter's entries."""


@dataclass(frozen=True)
class Plan:
    """What all chains share.

    Attributes:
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
    """All that changes along a chain.

    Attributes:
        covariance: That of a few numbers, as it has been learnt; else empty.
        tuned: The steps since the step size began to learn.
        trace: For each draw, the potential and the watched products. Warm-up fills it too.
        mean: That of the draws' values, with the sum of their ``squares`` about it.
        kept: Every ``stride``-th draw.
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
        """The steps after the warm-up."""
        return max(self.step - self.warmup, 0)


def _stated_potential(density: Density) -> float:
    """Return U with the noise at its stated or estimated size, which a chain records."""
    if type(density) is Density:
        return density.potential
    return Density(density.prior, density.point).potential


class Chain:
    """Every method is collective over the ranks of one copy of the model."""

    def __init__(self, plan: Plan, number: int, file: Path | None) -> None:
        self._plan, self._number, self._file = plan, number, file
        self._space = plan.target.prior.space
        self._precision = plan.precision
        self._here: Density
        self.progress: Progress
        self._comm = plan.target.misfit.model.comm
        if file is not None and self._comm.bcast(file.exists()):
            self._load(file)
        else:
            self._begin()

    def advance(self) -> None:
        """Take one step."""
        plan, now = self._plan, self.progress
        random, noise = self._randomness(now.step + _STARTING_TRIES)
        jitter, chance = random.random(2)
        move = Move(plan.target, now.centre, self._precision, now.size, noise, jitter, plan.leaps)
        there, log_odds = plan.kernel.propose(self._here, move)
        odds = float(np.exp(min(log_odds, 0.0))) if np.isfinite(log_odds) else 0.0
        if there is not None and chance < odds:
            self._here = there
            now.z = there.z
            now.potential = _stated_potential(there)

        now.step += 1
        now.trace.append(np.append(now.potential, total(self._space.comm, plan.watched @ now.z)))
        if now.step <= now.warmup:
            self._tune(odds)
        else:
            self._record(odds)

    def save(self) -> None:
        """Write the checkpoint, if the chain has a file."""
        if (file := self._file) is None:
            return
        arrays: dict[str, Any] = {
            each.name: getattr(self.progress, each.name) for each in fields(Progress)
        }
        arrays["keys"] = self._space.keys
        arrays["kept"] = np.reshape(arrays["kept"], (len(arrays["kept"]), self._space.size))
        for name in (*_BY_ENTRY, "keys"):
            arrays[name] = np.concatenate(self._space.comm.gather(arrays[name]) or [[]], axis=-1)

        def write() -> None:
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as scratch, scratch.open("wb") as stream:
                np.savez(stream, format_version=FORMAT_VERSION, seed=self._plan.seed, **arrays)

        on_root(self._comm, write)

    def _randomness(self, step: int) -> tuple[np.random.Generator, Vector]:
        random = np.random.default_rng([self._plan.seed, self._number, step])
        return random, self._precision.sample(int(random.integers(1 << 62)))

    def _begin(self) -> None:
        """Start at a draw of the Gaussian, so that chains which agree have earned it."""
        plan, space = self._plan, self._space
        here = None
        for attempt in range(_STARTING_TRIES):
            here = here or plan.target.at(plan.centre + 0.7**attempt * self._randomness(attempt)[1])
        here = here or plan.target.at(plan.centre)
        if here is None:
            raise InputError("the model cannot be solved at the start of the chains")

        self._here = here
        dense = plan.precision.matrix if isinstance(plan.precision, DenseGaussian) else np.zeros(0)
        size = min(2.4 / np.sqrt(len(dense) or 1), 1.0 + 10 * (plan.kernel.largest > np.pi))
        mean, squares = np.zeros((2, space.size))
        self.progress = Progress(
            here.z, plan.centre, dense, size, mean, squares, _stated_potential(here), plan.warmup
        )

    def _tune(self, odds: float) -> None:
        now, kernel = self.progress, self._plan.kernel
        now.tuned += 1
        factor = np.exp((odds - kernel.acceptance) / now.tuned**_FORGETTING)
        now.size = min(now.size * factor, kernel.largest)

        is_due = now.step in [int(share * now.warmup) for share in _RELEARN_AT]
        is_good = now.size == kernel.largest  # a few draws could only spoil such a Gaussian
        if now.covariance.size and is_due and not is_good:
            self._relearn(np.array(now.trace)[len(now.trace) // 3 :, 1:])
        if now.step == now.warmup:
            now.trace = []

    def _relearn(self, draws: Vector) -> None:
        """Blend the Gaussian with the draws' moments, by how many of the draws differ."""
        now, numbers = self.progress, Numbers(self._space)
        distinct = np.count_nonzero(np.diff(draws, axis=0).any(axis=1))
        if distinct < 2:
            return
        share = distinct / (distinct + 2 * len(numbers) + 5)
        offsets = draws - numbers.gather(now.centre)  # exactly zero for a fixed number
        now.covariance = share * np.atleast_2d(np.cov(offsets.T)) + (1 - share) * now.covariance
        now.centre = now.centre + share * numbers.scatter(offsets.mean(axis=0))
        now.tuned = min(now.tuned, 10)
        self._precision = DenseGaussian(numbers, now.covariance)

    def _record(self, odds: float) -> None:
        now, x = self.progress, self._here.point.x
        values = self._space.physical(x)
        change = values - now.mean
        now.mean = now.mean + change / now.draws
        now.squares = now.squares + change * (values - now.mean)
        now.accepted += odds

        if now.draws % now.stride == 0:
            now.kept.append(x)
        if len(now.kept) > self._plan.most_kept:
            now.kept, now.stride = now.kept[1::2], 2 * now.stride

    def _load(self, file: Path) -> None:
        keys = self._space.keys
        with together(self._comm):
            try:
                with np.load(file, allow_pickle=False) as archive:
                    saved = dict(archive)
                order = np.argsort(saved["keys"])
                mine = order[np.searchsorted(saved["keys"], keys, sorter=order)]
                saved |= {name: saved[name][..., mine].copy() for name in _BY_ENTRY}
                values = {each.name: saved[each.name][()] for each in fields(Progress)}
            except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{file} is damaged, or is no chain of this parameter") from None
            if saved["format_version"] > FORMAT_VERSION:
                raise InputError(f"{file} was written by a newer release of inverse_fem")

        lists: dict[str, Any] = {name: list(values[name]) for name in ("trace", "kept")}
        now = Progress(**{**values, **lists})
        here = self._plan.target.at(now.z)
        potential = np.nan if here is None else _stated_potential(here)
        same = np.isclose(potential, now.potential, rtol=1e-6, atol=1e-6)
        if here is None or not same or saved["seed"] != self._plan.seed:
            raise InputError(f"{file} belongs to other data, or another model, prior or seed")
        self._here, self.progress = here, now
        if now.covariance.size:
            self._precision = DenseGaussian(Numbers(self._space), now.covariance)

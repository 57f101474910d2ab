"""Sampling a posterior by Markov chains that start from its Laplace approximation."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import (
    InputError,
    ModelErrorWarning,
    require_count,
    require_kind,
    suggestion,
)
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, share_out
from inverse_fem.core.result import Result
from inverse_fem.methods.most_probable import Prior
from inverse_fem.methods.most_probable.density import are_few
from inverse_fem.uncertainty.fitted import assumptions_of
from inverse_fem.uncertainty.sampling.chain import Chain, Plan, Progress
from inverse_fem.uncertainty.sampling.kernels import KERNELS
from inverse_fem.uncertainty.sampling.samples import MixingWarning, Samples
from inverse_fem.uncertainty.sampling.start import (
    assumed,
    fit_for,
    reference,
    target_of,
    unexplained,
)

_MOST_FOR_A_WALK = 6
"""With more numbers than this, gradients pay for their solves."""

_KEPT_ENTRIES, _FEWEST_KEPT = 2_000_000, 50
"""A chain keeps as many draws as have so many entries, 16 MB, but no fewer than that."""

_SAVE_EVERY = 20.0
"""Seconds."""

_STEPS_AT_ONCE = 20


def sample(
    model: ForwardModel | Result,
    data: Any = None,
    *,
    noise_std: Any = None,
    prior: Prior | None = None,
    initial: Any = None,
    bounds: Any = None,
    draws: int = 1000,
    seed: int = 0,
    chains: int = 4,
    warmup: int | None = None,
    sampler: str = "auto",
    leaps: int = 10,
    checkpoint: str | Path | None = None,
    progress: bool | None = None,
    comm: MPI.Comm | None = None,
) -> Samples:
    """Draw from the posterior. Collective.

    It warns if the chains have not mixed, or if the misfit is far above the stated noise.

    Args:
        model: A model; or the result of a fit, whose data, noise, prior, start and bounds are
            then the defaults.
        noise_std: As for ``solve``, and so are ``data``, ``initial`` and ``bounds``. Noise that
            is not stated is estimated, and the draws allow for the error of that estimate.
        prior: As for ``MAP``. Without one, each number is uniform within its bounds. For an
            unknown in ``Log`` that holds for the logarithm, so each decade is equally likely.
        draws: Those of each chain, after its ``warmup``, which is by default half as long.
        sampler: "adaptive", a random walk for a few numbers; "pcn", which needs no gradient; or
            "hamiltonian". "auto" takes the first for up to six numbers, and else the last.
        leaps: The most gradients in one Hamiltonian step.
        checkpoint: A folder for a file ``chain-N.npz`` of each chain. Chains go on from theirs.
        progress: Whether to show a bar; by default, on a terminal.
        comm: The ranks that make this call, and share out the chains. By default the model's
            ``copies``; or all ranks, if each holds a whole model.
    """
    require_kind("model", model, ForwardModel | Result, "a StationaryModel")
    source = model
    model = source.model if isinstance(source, Result) else source
    has_prior = prior is not None
    if isinstance(source, Result):
        has_prior = has_prior or assumptions_of(source).prior is not None
    warmup = draws // 2 if warmup is None and isinstance(draws, int) else warmup
    counts = {"draws": (draws, 8), "chains": (chains, 1), "leaps": (leaps, 1), "seed": (seed, 0)}
    for name, (count, least) in (counts | {"warmup": (warmup, 0)}).items():
        require_count(name, count, least)
    space = model.parameter_space
    if sampler == "auto":
        sampler = (
            "adaptive" if are_few(space) and space.dimension <= _MOST_FOR_A_WALK else "hamiltonian"
        )
    if sampler not in KERNELS:
        raise InputError(f"there is no sampler '{sampler}'; {suggestion(str(sampler), KERNELS)}")
    if not are_few(space) and (not has_prior or sampler == "adaptive"):
        raise InputError(
            "a field needs a prior, such as Matern(), and the pcn or hamiltonian sampler"
        )

    is_alone = model.comm.size == model.copies.size == 1
    comm = comm or (MPI.COMM_WORLD if is_alone else model.copies)
    with _copied_over(model, comm if model.comm.size == 1 else model.copies):
        comm, before = model.copies, model.counts.pde_solves
        fit = fit_for(source, data, noise_std, prior, initial, bounds)
        target, mode = target_of(fit)
        precision, watched = reference(target, mode)
        most = max(_KEPT_ENTRIES // space.dimension, _FEWEST_KEPT)
        plan = Plan(
            target,
            KERNELS[sampler],
            mode.z,
            precision,
            seed,
            int(warmup or 0),
            leaps,
            watched,
            most,
        )
        solves = model.counts.pde_solves - before

    shows = comm.rank == model.comm.rank == 0 and progress is not False
    folder = None if checkpoint is None else Path(checkpoint)

    def run(mine: range) -> list[tuple[Progress, int]]:
        with (
            _copied_over(model, MPI.COMM_SELF),
            _bar(len(mine) * (plan.warmup + draws), shows, progress) as tick,
        ):
            return [_run_chain(plan, number, draws, folder, tick) for number in mine]

    done = share_out(comm, chains, run)
    ends = [chain for chain, _ in done]
    solves += sum(count for _, count in done)
    doubts = unexplained(target, mode, ends) if assumptions_of(fit).freedom == np.inf else []
    notes = assumed(target, fit) + doubts
    samples = Samples(model, ends, sampler, solves, notes, mode.point.linearization.branch)
    for doubt in doubts:
        warnings.warn(doubt, ModelErrorWarning, stacklevel=2)
    if not samples.mixed:
        warnings.warn(samples.verdict(), MixingWarning, stacklevel=2)
    return samples


def _run_chain(
    plan: Plan, number: int, draws: int, folder: Path | None, tick: Callable[[int], object]
) -> tuple[Progress, int]:
    """The chain at its end, and the solves that it took."""
    model = plan.target.misfit.model
    before, saved = model.counts.pde_solves, time.monotonic()
    chain = Chain(plan, number, folder and folder / f"chain-{number + 1}.npz")
    tick(chain.progress.step)
    while (left := chain.progress.warmup + draws - chain.progress.step) > 0:
        for _ in range(min(left, _STEPS_AT_ONCE)):
            chain.advance()
        tick(min(left, _STEPS_AT_ONCE))
        if anywhere(model.comm, left <= _STEPS_AT_ONCE or time.monotonic() - saved > _SAVE_EVERY):
            chain.save()
            saved = time.monotonic()
    return chain.progress, model.counts.pde_solves - before


@contextmanager
def _copied_over(model: ForwardModel, comm: MPI.Comm) -> Iterator[None]:
    """Let the model share its work among these ranks for a while."""
    before, model.copies = model.copies, comm
    try:
        yield
    finally:
        model.copies = before


@contextmanager
def _bar(steps: int, shows: bool, forced: bool | None) -> Iterator[Callable[[int], object]]:
    from tqdm import tqdm

    hidden = (False if forced else None) if shows else True
    with tqdm(total=steps, desc="sampling", unit="step", disable=hidden, leave=False) as bar:
        yield bar.update

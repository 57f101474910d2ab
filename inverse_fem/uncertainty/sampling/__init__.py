"""Sampling a posterior by Markov chains that start from its Laplace approximation."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, require_count, require_kind, suggestion
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, share_out
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.driver import solve
from inverse_fem.methods.least_squares import LeastSquares
from inverse_fem.methods.misfit import Misfit, Point
from inverse_fem.methods.most_probable import MAP, Prior
from inverse_fem.methods.most_probable.density import (
    MOST_NUMBERS,
    Density,
    GaussianPrior,
    are_few,
    inverse_of,
)
from inverse_fem.methods.penalties import bind_prior
from inverse_fem.uncertainty.gaussians import DenseGaussian, UpdatedPrior
from inverse_fem.uncertainty.laplace import around
from inverse_fem.uncertainty.sampling.chain import Chain, Plan, Progress
from inverse_fem.uncertainty.sampling.kernels import KERNELS, Target
from inverse_fem.uncertainty.sampling.samples import MixingWarning, Samples

_MOST_FOR_A_WALK = 6
"""With more numbers than this, gradients pay for their solves."""

_KEPT_ENTRIES, _FEWEST_KEPT = 2_000_000, 50
"""A chain keeps as many draws as have so many entries, 16 MB, but no fewer than that."""

_WATCHED = 8
"""So many of a field's best-informed directions are watched, and as many of its entries."""

_SAVE_EVERY = 20.0
"""Seconds."""

_STEPS_AT_ONCE = 20


def sample(
    model: ForwardModel,
    data: Any,
    *,
    noise_std: Any,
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
    """Draw from the posterior. Collective. Warns if the chains have not mixed.

    Args:
        noise_std: As for ``solve``, and so are ``data``, ``initial`` and ``bounds``.
        prior: As for ``MAP``. Without one, the entries are uniform within the bounds.
        draws: Those of each chain, after its ``warmup``, which is by default half as long.
        sampler: "adaptive", a random walk for a few numbers; "pcn", which needs no gradient; or
            "hamiltonian". "auto" takes the first for up to six numbers, and else the last.
        leaps: The most gradients in one Hamiltonian step.
        checkpoint: A folder for a file ``chain-N.npz`` of each chain. Chains go on from theirs.
        progress: Whether to show a bar; by default, on a terminal.
        comm: The ranks that make this call, and share out the chains. By default the model's
            ``copies``; or all ranks, if each holds a whole model.
    """
    require_kind("model", model, ForwardModel, "a StationaryModel")
    warmup = draws // 2 if warmup is None and isinstance(draws, int) else warmup
    counts = {"draws": (draws, 8), "chains": (chains, 1), "leaps": (leaps, 1), "seed": (seed, 0)}
    for name, (count, least) in (counts | {"warmup": (warmup, 0)}).items():
        require_count(name, count, least)
    if noise_std is None:
        raise InputError("sampling needs noise_std; MAP can estimate it, as result.noise_std")
    space = model.parameter_space
    if sampler == "auto":
        sampler = (
            "adaptive" if are_few(space) and space.dimension <= _MOST_FOR_A_WALK else "hamiltonian"
        )
    if sampler not in KERNELS:
        raise InputError(f"there is no sampler '{sampler}'; {suggestion(str(sampler), KERNELS)}")
    if not are_few(space) and (prior is None or sampler == "adaptive"):
        raise InputError(
            "a field needs a prior, such as Matern(), and the pcn or hamiltonian sampler"
        )

    is_alone = model.comm.size == model.copies.size == 1
    comm = comm or (MPI.COMM_WORLD if is_alone else model.copies)
    with _copied_over(model, comm if model.comm.size == 1 else model.copies):
        comm, before = model.copies, model.counts.pde_solves
        target, mode = _target(model, data, noise_std, prior, initial, bounds)
        precision, watched = _reference(target, mode)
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
    samples = Samples(model, [each for each, _ in done], sampler, solves + sum(n for _, n in done))
    if not samples.mixed:
        warnings.warn(samples.verdict(), MixingWarning, stacklevel=2)
    return samples


def _target(
    model: ForwardModel, data: Any, noise_std: Any, prior: Prior | None, initial: Any, bounds: Any
) -> tuple[Target, Density]:
    """The posterior, and its density at the mode."""
    space = model.parameter_space
    start = model.initial if initial is None else space.vector(initial, "the initial guess")
    constraints = Constraints(model, bounds, start, None)
    metric = None if prior is None else bind_prior(prior, space)
    gaussian = GaussianPrior(space, metric, constraints.start)
    misfit = Misfit(model, data, noise_std, likelihood=True)

    method = LeastSquares() if metric is None else MAP(_Bound(metric))
    with warnings.catch_warnings(action="ignore"):
        mode = solve(model, data, noise_std=noise_std, method=method, initial=start, bounds=bounds)
    return Target(misfit, gaussian, constraints), Density(gaussian, Point(misfit, mode.vector))


class _Bound:
    """A prior whose metric is made already."""

    def __init__(self, metric: Any) -> None:
        self.metric = lambda _: metric


def _reference(target: Target, mode: Density) -> tuple[Any, Vector]:
    """The Gaussian that the chains lean on, and the dual vectors that they watch."""
    space = mode.space
    if space.dimension > MOST_NUMBERS:  # a coarser field's covariance can be learnt
        with warnings.catch_warnings(action="ignore"):  # the chains make up for a low rank
            updated = around(mode).precision
        assert isinstance(updated, UpdatedPrior)
        lots = np.sort(np.concatenate(space.comm.allgather(space.uniform(0))))[:_WATCHED]
        entries = 1.0 * (lots[:, None] == space.uniform(0))
        leading = [mode.prior.precision(each) for each in updated.directions[:_WATCHED]]
        return updated, np.vstack([*leading, *entries])

    # Bounds confine a number as a Gaussian with the variance of the uniform law would.
    numbers, limits = mode.numbers, target.constraints
    widths = numbers.gather(mode.prior.latent(limits.upper) - mode.prior.latent(limits.lower))
    hessian = mode.dense_hessian + np.diag(12 / np.where(widths > 0, widths, 1.0) ** 2)
    for index in np.flatnonzero(np.diag(hessian) == 0)[:1]:
        name = numbers.names[index]
        raise InputError(f"the readings do not depend on {name}; give it a prior or bounds")
    covariance = inverse_of(
        hessian * np.outer(widths > 0, widths > 0) + np.diag(1.0 * (widths == 0))
    )
    covariance *= np.outer(widths > 0, widths > 0)
    return DenseGaussian(numbers, covariance), numbers.scatter(np.eye(len(numbers)))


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

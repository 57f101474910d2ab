"""Sampling a posterior by Markov chains that start from its Laplace approximation."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import (
    InputError,
    ModelErrorWarning,
    require_count,
    require_kind,
    suggestion,
)
from inverse_fem.core.interruption import InterruptedWorkError, asking_among, is_asked_to_stop
from inverse_fem.core.model import ForwardModel, copied_over
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import anywhere, share_out
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, VectorLike
from inverse_fem.methods.constraints import Bounds
from inverse_fem.methods.most_probable import Prior
from inverse_fem.noise import NoiseLike
from inverse_fem.uncertainty.budget.propagation import narrower_than_the_budget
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

_KEPT_ENTRIES = 2_000_000
"""A chain keeps as many draws as have this many entries together, which is 16 MB."""

_FEWEST_KEPT = 50
"""A chain has room for at least this many draws, however large the field."""

_FEWEST_DRAWS = 8
"""The diagnostics need this many draws of each chain."""

_SAVE_EVERY = 20.0
"""A chain writes its checkpoint after this many seconds."""

_STEPS_AT_ONCE = 20
"""A chain takes this many steps between two looks at the clock and the progress bar."""

type Tick = Callable[[int], object]
"""A tick moves the progress bar on by a number of steps."""


def sample(
    model: ForwardModel | Result,
    data: VectorLike | None = None,
    *,
    noise_std: NoiseLike | None = None,
    prior: Prior | None = None,
    initial: VectorLike | None = None,
    bounds: Bounds | None = None,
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
    """Draw from the posterior by Markov chains. Collective.

    It warns if the chains have not mixed, or if the misfit is far above the stated noise.

    Args:
        model: A model; or the result of a fit, whose data, noise, prior, start and bounds are
            then the defaults.
        data: The measurements, as for ``solve``.
        noise_std: The noise, as for ``solve``. Noise that is not stated is estimated, and the
            draws allow for the error of that estimate.
        prior: The prior, as for ``MAP``. Without one, each number is uniform within its bounds.
            For an unknown in ``Log`` that holds for the logarithm, so each decade is equally
            likely.
        initial: The initial guess of the fit that finds the mode, as for ``solve``.
        bounds: The lower and upper bounds, as for ``solve``. No draw leaves them.
        draws: The number of steps that each chain records.
        seed: The same seed gives the same chains, on any number of ranks.
        chains: The number of chains.
        warmup: The number of steps in which each chain tunes itself first; by default half of
            ``draws``.
        sampler: "adaptive", a random walk for a few numbers; "pcn", which needs no gradient; or
            "hamiltonian". "auto" takes the first for up to six numbers, and else the last.
        leaps: The most gradients in one Hamiltonian step.
        checkpoint: A folder for a file ``chain-N.npz`` of each chain. A chain that finds its file
            goes on from there.
        progress: Whether to show a bar; by default it shows on a terminal.
        comm: The ranks that make this call, and share out the chains. By default these are the
            model's ``copies``, or all ranks if each holds a whole model.

    Returns:
        The draws with their moments and diagnostics, which ``predict`` takes.

    Example:
        ```python
        A = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 3)
        result = ifem.solve(model, [1.0, 3.1, 4.9], noise_std=0.1)
        samples = ifem.sample(result, draws=150, chains=2, warmup=20, sampler="pcn")
        print(samples.mean(), samples.standard_deviation())
        ```
    """
    require_kind("model", model, ForwardModel | Result, "a StationaryModel")
    require_count("draws", draws, _FEWEST_DRAWS)
    require_count("chains", chains)
    require_count("leaps", leaps)
    require_count("seed", seed, 0)
    if warmup is None:
        warmup = draws // 2
    require_count("warmup", warmup, 0)

    source = model
    has_prior = prior is not None
    if isinstance(model, Result):
        has_prior = has_prior or assumptions_of(model).prior is not None
        model = model.model
    sampler = choose_sampler(sampler, model.parameter_space, has_prior)
    comm = _sharing_ranks(model, comm)

    with copied_over(model, comm):
        solves_before = model.counts.pde_solves
        fit = fit_for(source, data, noise_std, prior, initial, bounds)
        target, mode = target_of(fit)
        precision, watched = reference(target, mode)
        solves = model.counts.pde_solves - solves_before
    plan = Plan(
        target=target,
        kernel=KERNELS[sampler],
        centre=mode.z,
        precision=precision,
        seed=seed,
        warmup=int(warmup),
        leaps=leaps,
        watched=watched,
        most_kept=max(_KEPT_ENTRIES // model.parameter_space.dimension, _FEWEST_KEPT),
    )

    outcomes = _run_chains(plan, comm, chains, draws, checkpoint, progress)
    ends = [end for end, _ in outcomes]
    solves += sum(chain_solves for _, chain_solves in outcomes)

    noise_is_stated = assumptions_of(fit).freedom == np.inf
    doubts = unexplained(target, mode, ends) if noise_is_stated else []
    if isinstance(source, Result) and noise_std is None:
        doubts += narrower_than_the_budget(source, "the draws")
    notes = assumed(target, fit) + doubts
    samples = Samples(model, ends, sampler, solves, notes, mode.point.linearization.branch)
    for doubt in doubts:
        warnings.warn(doubt, ModelErrorWarning, stacklevel=2)
    if not samples.mixed:
        warnings.warn(samples.verdict(), MixingWarning, stacklevel=2)
    return samples


def choose_sampler(sampler: str, space: Space, has_prior: bool) -> str:
    """Return the name of the step to take, and refuse one that cannot work. Collective."""
    if sampler == "auto":
        suits_a_walk = are_few(space) and space.dimension <= _MOST_FOR_A_WALK
        sampler = "adaptive" if suits_a_walk else "hamiltonian"
    if sampler not in KERNELS:
        raise InputError(f"there is no sampler '{sampler}'; {suggestion(str(sampler), KERNELS)}")
    if not are_few(space) and (not has_prior or sampler == "adaptive"):
        raise InputError(
            "a field needs a prior, such as Matern(), and the pcn or hamiltonian sampler"
        )
    return sampler


def _sharing_ranks(model: ForwardModel, comm: MPI.Comm | None) -> MPI.Comm:
    """Return the ranks among which the chains are shared out."""
    if model.comm.size > 1:
        return model.copies
    if comm:
        return comm
    return MPI.COMM_WORLD if model.copies.size == 1 else model.copies


def _run_chains(
    plan: Plan,
    comm: MPI.Comm,
    chains: int,
    draws: int,
    checkpoint: str | Path | None,
    progress: bool | None,
) -> list[tuple[Progress, int]]:
    """Return each chain at its end, with the solves that it took, on every rank. Collective."""
    model = plan.target.misfit.model
    folder = None if checkpoint is None else Path(checkpoint)
    is_first_rank = comm.rank == 0 and model.comm.rank == 0
    visible = progress if is_first_rank else False

    def run(numbers: range) -> list[tuple[Progress, int]]:
        steps = len(numbers) * (plan.warmup + draws)
        with (
            copied_over(model, MPI.COMM_SELF),
            asking_among(model.comm),
            _progress_bar(steps, visible) as tick,
        ):
            return [_run_chain(plan, number, draws, folder, tick) for number in numbers]

    return share_out(comm, chains, run)


def _run_chain(
    plan: Plan, number: int, draws: int, folder: Path | None, tick: Tick
) -> tuple[Progress, int]:
    """Return one chain at its end, and the solves that it took."""
    model = plan.target.misfit.model
    solves_before = model.counts.pde_solves
    last_saved = time.monotonic()
    file = None if folder is None else folder / f"chain-{number + 1}.npz"
    chain = Chain(plan, number, file)
    tick(chain.progress.step)

    last_step = chain.progress.warmup + draws
    while chain.progress.step < last_step:
        steps = min(last_step - chain.progress.step, _STEPS_AT_ONCE)
        for _ in range(steps):
            if is_asked_to_stop():
                chain.save()
                raise InterruptedWorkError("interrupted")
            chain.advance()
        tick(steps)
        is_due = chain.progress.step == last_step or time.monotonic() - last_saved > _SAVE_EVERY
        if anywhere(model.comm, is_due):
            chain.save()
            last_saved = time.monotonic()
    return chain.progress, model.counts.pde_solves - solves_before


@contextmanager
def _progress_bar(steps: int, visible: bool | None) -> Iterator[Tick]:
    """Show a progress bar; if ``visible`` is None, then only on a terminal."""
    from tqdm import tqdm

    hidden = None if visible is None else not visible
    with tqdm(total=steps, desc="sampling", unit="step", disable=hidden, leave=False) as bar:
        yield bar.update

"""The posterior means of Aristoff and Bangerth's benchmark, beside their random walk.

    mpirun -n 2 python -m benchmarks.bayes.aristoff_bangerth FOLDER

The folder holds ``measurements.txt`` and ``posterior-means.txt``; see docs/uncertainty.md.
"""

import inverse_fem as ifem  # isort: skip
import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from mpi4py import MPI

NOISE = 0.05
# The paper's prior is a density in a, without a factor 1/a. In log a it is N(4, 2²).
PRIOR = ifem.LogNormal(np.exp(4.0), 2.0)
WALK_STEP = 0.0725
"""The deviation of the paper's proposal for each log a."""


def build():
    """The model on this rank alone, and the paper's index of each of its entries."""
    model = ifem.load_problem("aristoff-bangerth", comm=MPI.COMM_SELF).model
    centres = model.parameter_space.function_space.tabulate_dof_coordinates()[:, :2]
    return model, np.floor(8 * centres).astype(int) @ [1, 8]


def random_walk(model, data, start, steps, seed):
    """Metropolis's chain of log a."""

    def potential(m):
        misfit = (model.linearize(m).value - data) / NOISE
        return (misfit @ misfit + np.sum((m - 4) ** 2) / 4) / 2

    random = np.random.default_rng(seed)
    chain, height = [start], potential(start)
    for _ in range(steps):
        trial = chain[-1] + WALK_STEP * random.normal(size=len(start))
        there = potential(trial)
        accepted = np.log(random.random()) < height - there
        height = there if accepted else height
        chain.append(trial if accepted else chain[-1])
    return np.array(chain)


def diagnosed(name, chains, **options):
    return getattr(array_stats, name)(chains, chain_axis=0, draw_axis=1, **options)


def walk_size(chains, variance):
    """The draws that each mean is worth, from the chains' scatter and the posterior's variance.

    An autocorrelation would flatter chains that are far shorter than their memory. So each chain
    starts at a posterior draw, and the rate at which it drifts away gives that memory.
    """
    lag = chains.shape[1] // 4
    drift = np.mean((chains[:, lag:] - chains[:, :-lag]) ** 2, axis=(0, 1))
    correlation = np.clip(1 - drift / (2 * variance), 0.1, 1 - 1e-9)
    slow = chains[..., 0].size * -np.log(correlation) / (2 * lag)
    return np.where(correlation > 0.1, slow, diagnosed("ess", chains))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=6000, help="of each of two chains")
    parser.add_argument("--leaps", type=int, default=24)
    parser.add_argument("--walk", type=int, default=40_000, help="the steps of each rank's walk")
    arguments, comm, began = parser.parse_args(), MPI.COMM_WORLD, time.perf_counter()
    data = np.loadtxt(arguments.folder / "measurements.txt")
    model, index = build()
    published = np.loadtxt(arguments.folder / "posterior-means.txt")[index, 1]

    options = {"draws": arguments.draws, "warmup": arguments.draws // 3, "leaps": arguments.leaps}
    with warnings.catch_warnings(action="ignore"):
        samples = ifem.sample(model, data, noise_std=NOISE, prior=PRIOR, chains=2, **options)
    start = samples.vectors[comm.rank % 2, -1 - comm.rank]
    walks = np.array(comm.allgather(random_walk(model, data, start, arguments.walk, comm.rank)))

    values = np.exp(samples.vectors)
    gaps = np.abs(values.mean(axis=(0, 1)) - published)
    ours = diagnosed("ess", samples.vectors) / samples.pde_solves
    theirs = walk_size(walks, samples.vectors.var(axis=(0, 1))) / walks[..., 0].size
    figures = {
        "within three errors": int(np.sum(gaps <= 3 * diagnosed("mcse", values))),
        "within 10%": int(np.sum(gaps <= 0.1 * published)),
        "least effective draws a solve": {"ours": ours.min(), "walk": theirs.min()},
        "median effective draws a solve": {"ours": np.median(ours), "walk": np.median(theirs)},
        "chains": repr(samples),
        "solves": samples.pde_solves,
        "seconds": round(time.perf_counter() - began),
    }
    if comm.rank == 0:
        print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()

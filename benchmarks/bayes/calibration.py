"""How often 95% intervals hold a truth that was drawn from the prior."""

import inverse_fem as ifem  # isort: skip
import warnings

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from benchmarks.bayes import permeability


def cooling():
    """A rod's conductivity and its transfer coefficient, from eight temperatures."""
    domain = ifem.box_mesh(MPI.COMM_WORLD, [12])
    space = fem.functionspace(domain.mesh, ("Lagrange", 2))

    def residual(u, m, v):
        return (m.k * u.dx(0) * v.dx(0) + m.h * u * v) * ufl.dx - v * domain.ds(1)

    unknowns = {name: ifem.Log(ifem.ScalarSpace(domain.mesh)) for name in "kh"}
    sensors = ifem.PointSensors(np.linspace(0, 1, 8)[:, None])
    model = ifem.StationaryModel(residual, space, unknowns, observe=sensors, initial=1.0)
    return model, ifem.LogNormal(1.0, 0.5), 0.03


def aquifer():
    return permeability.build(12, permeability.SENSORS[:30]), ifem.Matern(0.5, 0.4), 0.01


def coverage(case, truths):
    """The share of all entries, over all truths, that lie within their Laplace limits."""
    model, prior, noise = case()
    space = model.parameter_space
    metric, held = prior.metric(space), 0
    for seed in range(truths):
        truth = metric.sample(seed)
        exact = model.linearize(truth).value
        data = exact + np.random.default_rng([7, seed]).normal(0, noise, exact.shape)
        with warnings.catch_warnings(action="ignore", category=ifem.ModelErrorWarning):
            found = ifem.solve(model, data, noise_std=noise, method=ifem.MAP(prior))
        low, high = ifem.laplace(model, found.parameter, noise_std=noise, prior=prior).limits()
        values = space.physical(truth)
        held += space.comm.allreduce(np.count_nonzero((low <= values) & (values <= high)))
    return held / (truths * space.dimension)


def measure(truths=200):
    return {"numbers": coverage(cooling, truths), "field": coverage(aquifer, truths)}

"""Log-permeability from 300 heads: P2 state, P1 unknown, Matérn prior."""

import inverse_fem as ifem  # isort: skip
import warnings

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

PRIOR = ifem.Matern(0.5, 0.7)
NOISE = 0.01
SENSORS = np.random.default_rng(1).uniform(0.05, 0.95, (300, 2))


def build(cells, sensors=SENSORS):
    """−∇·(exp(m)∇u) = 0, with u = 0 at the bottom and 1 at the top."""
    domain = ifem.box_mesh(MPI.COMM_WORLD, [cells, cells])
    heads, logarithms = (fem.functionspace(domain.mesh, ("Lagrange", p)) for p in (2, 1))
    bcs = [
        fem.dirichletbc(head, fem.locate_dofs_topological(heads, 1, domain.facets(side)), heads)
        for side, head in [("bottom", 0.0), ("top", 1.0)]
    ]

    def residual(u, m, v):
        return ufl.exp(m) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx

    return ifem.StationaryModel(
        residual, heads, logarithms, bcs=bcs, observe=ifem.PointSensors(sensors)
    )


def measured(model):
    def truth(x):
        return np.sin(5 * x[0] + 1) * np.cos(4 * x[1]) + 0.5 * np.sin(9 * x[0] * x[1])

    exact = model(truth)
    return exact + np.random.default_rng(2).normal(0, NOISE, exact.shape)


def map_cost(meshes=(32, 64, 128, 256)):
    """The default's PDE solves, and its distance from a run with a thousandth of the tolerance."""
    figures = {}
    for cells in meshes:
        model = build(cells)
        options = {"data": measured(model), "noise_std": NOISE}
        found = ifem.solve(model, method=ifem.MAP(PRIOR), **options)
        exact = ifem.solve(model, method=ifem.MAP(PRIOR, tolerance=1e-4), **options)
        norm = model.parameter_space.norm
        figures[cells] = {
            "solves": found.counts.pde_solves,
            "error": norm(found.vector - exact.vector) / norm(exact.vector),
            "converged": found.converged,
        }
    return figures


def acceptance(meshes=(32, 64, 128), draws=100):
    """The default sampler's. Its warm-up aims at one rate, so the solves show what that costs."""
    rates = {}
    for cells in meshes:
        model = build(cells)
        options = {"draws": draws, "warmup": 50, "chains": 1, "progress": False}
        with warnings.catch_warnings(action="ignore"):
            samples = ifem.sample(model, measured(model), noise_std=NOISE, prior=PRIOR, **options)
        rates[cells] = {"acceptance": samples.acceptance, "solves": samples.pde_solves}
    return rates


def sensors(count=8):
    """The share of the integrated variance that is left, from each choice's own posterior."""
    first, places = SENSORS[:10], SENSORS[10:]
    model = build(24, first)
    centre = ifem.solve(model, measured(model), noise_std=NOISE, method=ifem.MAP(PRIOR)).vector

    def posterior(chosen):
        more = model.observing(ifem.PointSensors(np.vstack([first, places[chosen]])))
        return ifem.laplace(more, centre, noise_std=NOISE, prior=PRIOR)

    def variance(chosen):
        return model.parameter_space.norm(posterior(chosen).deviations()) ** 2

    design = ifem.choose_sensors(posterior([]), ifem.PointSensors(places), count, noise_std=NOISE)
    random, before = np.random.default_rng(0), variance([])
    others = [variance(random.choice(len(places), count, replace=False)) for _ in range(20)]
    return {"chosen": variance(design.indices) / before, "best random": min(others) / before}

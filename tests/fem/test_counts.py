"""The counts that the speed of time stepping rests on."""

import inverse_fem as ifem  # isort: skip
import gc
from collections import Counter

import dolfinx.fem.petsc
import numpy as np
import pytest
from dolfinx import fem

from inverse_fem.methods.subspace import Subspace
from tests.problems import COMM, coefficient, grid

pytestmark = pytest.mark.ranks


@pytest.fixture
def assemblies(monkeypatch):
    calls = Counter()

    def count(module, name):
        original = getattr(module, name)

        def counted(*arguments, **options):
            calls[name] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(module, name, counted)

    for module in (fem, dolfinx.fem.petsc):
        count(module, "assemble_vector")
        count(module, "assemble_matrix")
    return calls


def work(steps, assemblies):
    """That of one fit of an initial state, with its model's set-up."""
    assemblies.clear()
    model = ifem.heat_model(
        ifem.box_mesh(COMM, [8, 8]),
        "initial-state",
        times=np.linspace(0, 0.05, steps + 1),
        observe=ifem.PointSensors(grid(3)),
        observe_at=[0.025, 0.05],
    )
    method = ifem.GeometricLM(krylov=ifem.Krylov(0, 3))
    ifem.solve(model, model(lambda x: x[0] ** 2), method=method, stop=ifem.FixedSteps(2))
    return assemblies.total(), model.counts.factorizations


def test_affine_steps_assemble_and_factorise_nothing(assemblies):
    short, long = work(10, assemblies), work(100, assemblies)
    assert short[0] > 0
    assert long == short
    assert long[1] <= 2


def test_experiments_with_one_matrix_share_its_factors():
    model = ifem.elliptic_model(
        ifem.box_mesh(COMM, [8, 8]),
        "conductivity",
        source=lambda experiment: experiment,
        experiments=[1.0, 2.0, 3.0, 4.0],
    )
    linearization = model.linearize(model.initial)
    linearization.transpose(linearization.apply(model.initial))
    assert model.counts.factorizations == 1


def test_a_steps_vectors_are_freed_without_waiting_for_the_garbage_collector():
    model, truth = coefficient()
    data, alive = model(truth), []

    def count(_):
        alive.append(
            sum(isinstance(each, ifem.Linearization | Subspace) for each in gc.get_objects())
        )

    gc.collect()
    gc.disable()
    try:
        ifem.solve(model, data, stop=ifem.FixedSteps(5), callback=count)
    finally:
        gc.enable()
    assert alive[-1] <= alive[2]

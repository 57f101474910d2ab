"""A described model behind numbers that depend neither on its units nor on the ranks."""

import gc
import importlib.metadata
import warnings
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
from dolfinx import jit
from mpi4py import MPI

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import named_parts
from tests.generated.equations import EQUATIONS
from tests.generated.shortcuts import choosing
from tests.generated.terms import Terms

ROWS = 3
"""So many directions and duals are tried: the first alone, and the others as a block."""

_entry_points = cache(importlib.metadata.entry_points)
"""Setuptools reads them six times for each form, which is a third of the time to compile it."""


@contextmanager
def surroundings(description):
    """Set the choice of solver, and have forms compiled quickly, into a cache of their own."""
    options = {
        "cffi_extra_compile_args": (["-O0", "-g0", "-w", "-pipe"], ""),
        "cache_dir": (jit.get_options()["cache_dir"] / "generated", ""),
    }
    with (
        mock.patch.dict(jit.DOLFINX_DEFAULT_JIT_OPTIONS, options),
        mock.patch.object(importlib.metadata, "entry_points", _entry_points),
        choosing(description.solver),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        if description.support == "floating":
            warnings.filterwarnings("ignore", "the load does not balance")
        yield
    gc.collect(1)  # a model holds communicators, of which MPI has only about 2,000


class Probe:
    """A model, and random vectors for it whose entries are about 1. Collective.

    Attributes:
        point: Where the model is linearised.
        directions: What J is applied to, as rows.
        duals: What Jᵀ is applied to, as rows.
    """

    def __init__(self, description, comm=MPI.COMM_SELF):
        self.terms = Terms(description, comm)
        self.model = EQUATIONS[description.family.equation](self.terms)
        parameters = self.model.parameter_space
        data = self.model.data_space

        self._data_unit = self.terms.units["state"]
        self._unknown_units = np.ones(parameters.size)
        parts = named_parts(parameters, self._unknown_units)
        for (_, _, entries), unit in zip(parts, self.terms.unknown_units.values(), strict=True):
            entries[:] = unit
        self._logarithms = parameters.holds_logarithms()
        self._steps = np.where(self._logarithms, 1.0, self._unknown_units)

        seeds = range(ROWS * description.seed, ROWS * (description.seed + 1))
        self.directions = np.array([parameters.random(seed) for seed in seeds])
        self.duals = np.array([data.random(seed) for seed in seeds])
        self.point = 0.6 + 0.8 * parameters.uniform(seeds.stop)
        if description.family.equation == "built-in nonsmooth":
            self.point = 30 * (self.point - 1)  # so that the state has both signs

    def parameter(self, point):
        """Return the model's own vector for a point."""
        return np.where(self._logarithms, point + np.log(self._unknown_units), point * self._steps)

    def linearize(self, point):
        return self.model.linearize(self.parameter(point))

    def value(self, point):
        return self.linearize(point).value / self._data_unit

    def answers(self, linearization=None):
        """Return F, J times the directions and Jᵀ times the duals, whole on every rank."""
        linearization = linearization or self.linearize(self.point)
        directions = self.directions * self._steps
        tangents = [linearization.apply(directions[0]), *linearization.apply_many(directions[1:])]
        duals = self.duals / self._data_unit
        gradients = [linearization.transpose(duals[0]), *linearization.transpose_many(duals[1:])]

        data = Numbers(self.model.data_space)
        parameters = Numbers(self.model.parameter_space)
        return {
            "value": data.gather(linearization.value) / self._data_unit,
            "tangents": np.array([data.gather(row / self._data_unit) for row in tangents]),
            "gradients": np.array([parameters.gather(row * self._steps) for row in gradients]),
            "directions": np.array([parameters.gather(row) for row in self.directions]),
            "duals": np.array([data.gather(row) for row in self.duals]),
        }

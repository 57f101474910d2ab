"""A step's bases are freed when the step ends, without the garbage collector."""

import gc
import weakref

import numpy as np

import inverse_fem as ifem
from inverse_fem.methods.subspace import Subspace


def test_a_search_for_the_damping_leaves_no_subspace_behind(monkeypatch):
    searched = weakref.WeakSet()
    dampings = []
    search = Subspace.damping_for

    def noted_search(subspace, *arguments):
        searched.add(subspace)
        dampings.append(search(subspace, *arguments))
        return dampings[-1]

    def scale(_x, h):
        return h / np.arange(1.0, 7.0)

    monkeypatch.setattr(Subspace, "damping_for", noted_search)
    model = ifem.ArrayModel(lambda x: scale(x, x), scale, scale, parameters=6, data=6)
    gc.disable()
    try:
        ifem.solve(model, model(1.0), noise_level=0.01, method=ifem.RangeRelaxedLM())
        assert dampings
        assert not searched
    finally:
        gc.enable()

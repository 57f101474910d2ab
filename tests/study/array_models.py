"""Models in NumPy for problem files to name, so that their tests compile no form."""

import numpy as np

import inverse_fem as ifem


class Labelled(ifem.ArrayModel):
    """The data is a number times some weights, plus an offset, at labelled places and times."""

    def __init__(self, labels, weights, offset=0.0):
        super().__init__(
            lambda x: x[0] * weights + offset,
            lambda x, direction: direction[0] * weights,
            lambda x, dual: np.array([dual @ weights]),
            1,
            len(weights),
            initial=1.0,
        )
        self._labels = {key: np.array(column, dtype=float) for key, column in labels.items()}

    def labels(self):
        return self._labels


def listed(labels):
    """Return a model whose data is its unknown times 1, 2, 3 and so on."""
    return Labelled(labels, np.arange(1.0, len(next(iter(labels.values()))) + 1))


def line(times, observe_at):
    """Return the model a·t, with an error as large as its longest step."""
    return Labelled({"time": observe_at}, observe_at, np.diff(times).max())


def naming(function):
    """Return the keys by which a problem file names one of these models."""
    return f"model.file = '{__file__}'|model.function = '{function}'|"

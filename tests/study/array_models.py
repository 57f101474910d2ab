"""Models in NumPy for problem files to name, so that their tests compile no form."""

import numpy as np

import inverse_fem as ifem
from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.model import Linearization
from inverse_fem.core.spaces import ArraySpace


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


class Oscillating(ifem.ForwardModel):
    """Each reading is exp(−(1 + s·i)·a·√f·|x − source|), a damped wave with the time sign s."""

    def __init__(self, labels, time_sign=1):
        self._labels = {key: np.repeat(column, 2).astype(float) for key, column in labels.items()}
        count = len(labels["x"])
        self._labels["part"] = np.tile([1, 2], count)
        distances = np.abs(np.subtract(labels["x"], labels.get("source_x", 0.0)))
        self._rates = -(1 + (time_sign or 1) * 1j) * np.sqrt(labels["frequency"]) * distances
        self.time_sign = time_sign
        super().__init__(ArraySpace((1,)), ComplexSpace(ArraySpace((count,))), initial=1.0)

    def labels(self):
        return self._labels

    def linearize(self, parameter):
        values = np.exp(self._rates * parameter[0])
        return _OneColumn(self, values.view(float), (self._rates * values).view(float))


class _OneColumn(Linearization):
    def __init__(self, model, value, column):
        super().__init__(model, value)
        self._column = column

    def apply(self, direction):
        return direction[0] * self._column

    def transpose(self, dual):
        return np.array([dual @ self._column])


def damped_wave(time_sign=1):
    """Return that wave at two places and two frequencies. A time sign of 0 is not told."""
    labels = {"experiment": [1, 1, 2, 2], "frequency": [1, 1, 4, 4], "x": [0.5, 1, 0.5, 1]}
    return Oscillating(labels, time_sign or None)


def measured_wave(frequencies):
    """Return that wave at two places, and at the frequencies that a problem file gives."""
    labels = {"frequency": np.repeat(frequencies, 2), "x": np.tile([0.5, 1], len(frequencies))}
    return Oscillating(labels)


def long_wave():
    """Return that wave at 2,000 places."""
    return Oscillating({"frequency": np.ones(2000), "x": np.linspace(0, 9, 2000)})

"""Models of a few numbers in NumPy, which say where and when their readings are taken."""

import numpy as np

import inverse_fem as ifem


def located(model, labels):
    if labels:
        model.labels = lambda: labels
    return model


def linear_model(matrix, labels=None):
    count, size = matrix.shape
    model = ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, size, count
    )
    return located(model, labels)


def differenced_model(forward, size, labels):
    def jacobian(x):
        steps = np.diag(1e-5 * np.abs(x))
        return np.array([(forward(x + h) - forward(x - h)) / (2 * h.sum()) for h in steps]).T

    count = len(labels["time"])
    model = ifem.ArrayModel(
        forward, lambda x, h: jacobian(x) @ h, lambda x, d: d @ jacobian(x), size, count
    )
    return located(model, labels)


def decays(count, sensors=1):
    """Return a linear model of two numbers that each sensor reads ``count`` times, and its J."""
    times = np.repeat(np.linspace(0.1, 3.0, count), sensors)
    places = np.tile(np.arange(1.0, sensors + 1), count)
    matrix = np.column_stack([np.exp(-times / places), times / (1 + 0.3 * places)])
    return linear_model(matrix, {"time": times, "x": places}), matrix

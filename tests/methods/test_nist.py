"""NIST's Statistical Reference Datasets for nonlinear regression, with ``solve``'s defaults."""

import re

import numpy as np

import inverse_fem as ifem

WORDS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "log", "pi")}


def problem(path):
    """The model as the file's own header states it, the readings, and the table of numbers."""
    text = path.read_text()
    left, right = re.search(r"(?s)\n\s*(y|log\[y\])\s*=(.*?)\+\s*e\s", text).groups()
    formula = compile(" ".join(right.split()).replace("[", "(").replace("]", ")"), "", "eval")
    rows = np.array([row.split() for row in re.findall(r"\n\s*b\d+ =(.*)", text)], dtype=float)
    y, *x = np.loadtxt(path, skiprows=60).T
    known = WORDS | {"x": x[0], "x1": x[0], "x2": x[-1], "__builtins__": {}}

    def forward(b):
        return eval(formula, known | {f"b{index}": each for index, each in enumerate(b, 1)})

    def tangent(b, direction):
        step = 1e-30 / (np.abs(direction).max() or 1)
        return forward(b + 1j * step * direction).imag / step

    def transpose(b, dual):
        return np.array([dual @ tangent(b, unit) for unit in np.eye(len(b))])

    model = ifem.ArrayModel(forward, tangent, transpose, len(rows), len(y))
    return model, y if left == "y" else np.log(y), rows.T


def test_nists_certified_values_and_deviations(shared_data):
    paths = sorted((shared_data / "nist").glob("*.dat"))
    assert len(paths) == 27
    for path in paths:
        model, data, (*starts, values, deviations) = problem(path)
        for start in starts:
            with np.errstate(all="ignore"):
                result = ifem.solve(model, data, initial=start)
            assert result.converged, path.stem
            np.testing.assert_allclose(result.vector, values, rtol=1e-4, err_msg=path.stem)
            if path.stem != "Lanczos1":  # its residual is rounding
                np.testing.assert_allclose(
                    result.estimates.std, deviations, 0.01, err_msg=path.stem
                )

"""The verdict on published measurements whose models are known to lack something."""

import re

import numpy as np
import pytest
import scipy

import inverse_fem as ifem
from tests.methods.test_nist import problem as nist_problem
from tests.uncertainty.curves import differenced_model


def doubted(model, data, **arguments):
    with pytest.warns(ifem.ModelErrorWarning):
        return ifem.solve(model, data, **arguments)


def test_the_halves_of_the_borehole_test_disagree(shared_data):
    rows = (shared_data / "borehole" / "Linz.csv").read_text().replace(",", ".").splitlines()
    times, temperatures, _ = np.loadtxt(rows, delimiter=";", skiprows=1).T
    per_length = 7191 / 150
    knots = np.geomspace(times[0], times[-1], 40)
    waves = np.geomspace(1e-5, 1e5, 200)
    bessels = scipy.special.j1(waves) ** 2 + scipy.special.y1(waves) ** 2

    def hollow_cylinder(x):
        """Integrate Carslaw and Jaeger's solution for a constant flux over its wave numbers."""
        conductivity, resistance = x
        fourier = conductivity * knots / (2.3e6 * 0.0665**2)
        rise = -np.expm1(-np.outer(fourier, waves**2)) / waves**2 / bessels
        ground = 2 / (np.pi**3 * conductivity) * np.trapezoid(rise, np.log(waves))
        return 11.7 + per_length * (
            scipy.interpolate.CubicSpline(knots, ground)(times) + resistance
        )

    def refit(half):
        return scipy.optimize.least_squares(
            lambda x: (hollow_cylinder(x) - temperatures)[half], [2.0, 0.1]
        ).x

    model = differenced_model(hollow_cylinder, 2, {"time": times})
    result = doubted(model, temperatures, initial=[2.0, 0.1])
    print(result)

    np.testing.assert_allclose(result.vector, [2.0445, 0.0972], rtol=1e-3)
    assert result.converged and result.explains_data is False
    found = re.search(
        r"first half.* gives about parameter\[(\d)\] = ([\d.]+), and the second half ([\d.]+\d)",
        result.doubts[0],
    )
    early = times <= np.median(times)
    refitted = np.array([refit(early), refit(~early)])[:, int(found[1])]
    np.testing.assert_allclose([float(found[2]), float(found[3])], refitted, rtol=0.015)


def test_the_streambed_is_not_explained(shared_data):
    (path,) = (shared_data / "streambed").glob("*.csv")
    cells = np.loadtxt(path, delimiter=",", skiprows=1, dtype=str, encoding="utf-8")
    stamps = [f"{s[6:10]}-{s[3:5]}-{s[:2]}T{s[11:]}" for s in cells[:, 0]]
    times = np.array(stamps, dtype="datetime64[s]").astype(float)
    temperatures = cells[:, 1:].astype(float)
    even_times = np.arange(times[0], times[-1] + 1, 900.0)
    ends = np.array([np.interp(even_times, times, temperatures[:, i]) for i in (0, 3)]) - 13.95

    def inner_sensors(x):
        """Solve with 30 cells in space, and with Crank and Nicolson's steps for each mode."""
        diffusion = x[0] * 1e-7 / 0.01**2
        advection = x[1] * 1e-7 / 0.02
        bands = [diffusion + advection, -2 * diffusion, diffusion - advection]
        matrix = scipy.sparse.diags(bands, [-1, 0, 1], (29, 29)).toarray()
        rates, modes = np.linalg.eig(matrix * 450)
        loads = np.linalg.inv(modes)[:, [0, -1]] * [bands[0], bands[2]] @ ends * 450
        amplitudes = [
            scipy.signal.lfilter([1, 1], [1 - rate, -1 - rate], load)
            for rate, load in zip(rates, loads, strict=True)
        ]
        inner = 13.95 + (modes[[9, 19]] @ amplitudes).real
        return np.column_stack([np.interp(times, even_times, series) for series in inner]).ravel()

    labels = {"time": np.repeat(times, 2), "x": np.tile([0.2, 0.3], len(times))}
    model = differenced_model(inner_sensors, 2, labels)
    result = doubted(model, temperatures[:, 1:3].ravel(), initial=[7.0, 7.0])
    print(result)

    np.testing.assert_allclose(result.vector, [7.591, 6.91], rtol=0.03)
    assert result.converged and result.explains_data is False


def test_the_piezometers_of_oude_korendijk_disagree(shared_data):
    tables = [np.loadtxt(shared_data / "korendijk" / f"piezometer_h{r}.txt") for r in (30, 90)]
    minutes, heads = np.concatenate(tables).T
    radii = np.repeat([30.0, 90.0], [len(table) for table in tables])

    def theis(x):
        argument = radii**2 * x[1] / (4 * x[0] * minutes / 1440)
        return -788 / (4 * np.pi * 7 * x[0]) * scipy.special.exp1(argument)

    model = differenced_model(theis, 2, {"time": minutes, "x": radii})
    result = doubted(model, heads, initial=[60.0, 3e-5])
    print(result)

    assert result.converged and result.explains_data is False
    far_mean = np.mean((heads - theis([66.088, 2.541e-5]))[radii == 90])
    assert f"the sensor at x = 90 reads {far_mean:.2g} above the model" in result.doubts[0]


@pytest.mark.parametrize("name", ["Gauss1", "Gauss2", "Gauss3", "Lanczos1", "Lanczos2", "Lanczos3"])
def test_nists_generated_data_is_explained(shared_data, name):
    model, data, (_, start, *_) = nist_problem(shared_data / "nist" / f"{name}.dat")
    result = ifem.solve(model, data, initial=start)
    assert result.explains_data is True and not result.doubts

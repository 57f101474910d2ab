"""Complex readings and complex unknowns in charts and files."""

import numpy as np
import pytest
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace
from inverse_fem.report.charts import Series
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.complex_chart import change_panels, sweep_of
from inverse_fem.report.complex_unknowns import real_parts
from inverse_fem.report.fit import Fit
from inverse_fem.report.fit_chart import fit_chart
from inverse_fem.report.legend import Legend
from inverse_fem.report.unknowns import unknowns_chart

SI = Legend(units={"time": "s", "length": "m", "value": "K"})


def fit_of(labels, fitted, measured=None, legend=SI):
    """Return the fit of complex values, with the two entries that a model's data has for each."""
    measured = fitted if measured is None else measured
    entries = {name: np.repeat(np.ravel(column), 2) * 1.0 for name, column in labels.items()}
    entries["part"] = np.tile([1.0, 2.0], fitted.size)
    is_outlier = np.zeros(2 * fitted.size, bool)
    return Fit(
        measured.ravel().view(float), fitted.ravel().view(float), is_outlier, entries, legend
    )


def series(panel, style):
    return [mark for mark in panel.marks if isinstance(mark, Series) and mark.style == style]


def sweep():
    frequency, x = np.meshgrid([1e3, 2e3, 3e3, 4e3], [0.1, 0.2], indexing="ij")
    labels = {"experiment": frequency / 1e3, "frequency": frequency, "x": x}
    return labels, np.exp(-(1 + 10j) * frequency * x / 1e3)


def test_few_sensors_show_amplitude_and_unwrapped_phase_over_the_frequency():
    labels, fitted = sweep()
    ((amplitude, phase, residual),), _ = fit_chart(fit_of(labels, fitted, fitted * 1.1j))
    assert (amplitude.x.label, amplitude.y.label) == ("frequency (kHz)", "amplitude (K)")
    assert [mark.label for mark in series(amplitude, "rings")] == ["x = 0.1", "x = 0.2"]
    steps = np.arange(1, 5)
    np.testing.assert_allclose(series(amplitude, "rings")[1].y, 1.1 * np.exp(-0.2 * steps))
    np.testing.assert_allclose(series(phase, "line")[1].y, np.degrees(-2 * steps))
    np.testing.assert_allclose(series(phase, "rings")[1].y, np.degrees(-2 * steps) + 90)
    np.testing.assert_allclose(series(residual, "dots")[0].y, abs(1.1j - 1) * np.exp(-0.1 * steps))


def test_sensitivities_are_shown_as_changes_of_amplitude_and_phase():
    fit, _ = fit_of(*sweep()).by_kind()
    amplitude, phase = change_panels(fit, sweep_of(fit), "k", (0.02 + 0.1j) * fit.fitted)
    np.testing.assert_allclose(series(amplitude, "line")[0].y, 2)
    np.testing.assert_allclose(series(phase, "line")[0].y, np.degrees(0.1))


def test_a_ring_of_antennas_shows_three_sources_for_each_frequency():
    past = np.linspace(60, 300, 49)
    frequency, source, angle = np.meshgrid([2e9, 4e9, 6e9], np.arange(36) * 10, past, indexing="ij")
    sources = 5 + 0.72 * np.exp(1j * np.radians(source))
    receivers = 5 + 0.76 * np.exp(1j * np.radians(source + angle))
    labels = {"frequency": frequency, "x": receivers.real, "y": receivers.imag}
    labels |= {"source_x": sources.real, "source_y": sources.imag}
    chart, caption = fit_chart(fit_of(labels, angle + source + 0j))
    assert [row[0].title for row in chart] == ["2 GHz", "4 GHz", "6 GHz"]
    assert "3 of 36 sources" in caption
    lines = series(chart[2][0], "line")
    np.testing.assert_allclose([line.x for line in lines], [past] * 3, atol=1e-5)
    np.testing.assert_allclose([line.y for line in lines], [past, past + 120, past + 240])
    assert sum(len(mark.x) for mark in series(chart[2][2], "dots")) == 36 * 49


def test_a_cloud_shows_each_part_against_its_fitted_value():
    x, y, z = np.random.default_rng(0).random((3, 30))
    fit = fit_of({"x": x, "y": y, "z": z}, x + 1j * y, x + 1j * z)
    ((real, imag),), _ = fit_chart(fit)
    assert (real.title, imag.title) == ("real part", "imaginary part")
    (dots,) = series(imag, "dots")
    np.testing.assert_array_equal([dots.x, dots.y], [y, z])


def test_a_plane_shows_maps_of_both_parts():
    x, y = np.random.default_rng(0).random((2, 30))
    chart, _ = fit_chart(fit_of({"x": x, "y": y}, x + 1j * y))
    assert [row[0].title for row in chart] == ["measured, real part", "measured, imaginary part"]
    np.testing.assert_array_equal(chart[1][0].marks[0].values, y)


def test_lone_parts_are_not_joined_to_their_neighbours():
    labels = {"x": np.array([0.0, 1, 2, 2, 3, 3]), "part": np.array([1.0, 2, 1, 2, 1, 2])}
    values = np.arange(6.0)
    fit = Fit(values, values, values == 3, labels, Legend())
    of_complex, of_real = fit.by_kind()
    np.testing.assert_array_equal(of_complex.measured, [2 + 3j, 4 + 5j])
    np.testing.assert_array_equal(of_complex.is_outlier, [True, False])
    np.testing.assert_array_equal(of_real.measured, [0, 1])
    chart, _ = fit_chart(fit)
    assert series(chart[0][0], "crosses")[0].y == pytest.approx(abs(2 + 3j))
    assert as_png(chart).startswith(b"\x89PNG")


def test_a_complex_unknown_is_written_as_its_two_parts():
    space = ProductSpace({"k": ifem.Complex(ArraySpace((2,))), "c": ArraySpace((1,))})
    pieces = {name: list(values) for name, _, values in real_parts(space, np.arange(5.0))}
    assert pieces == {"k_real": [0, 2], "k_imag": [1, 3], "c": [4]}


def test_a_complex_field_has_a_map_of_each_part_without_the_distant_antennas():
    base = fem.functionspace(ifem.box_mesh(MPI.COMM_SELF, [2, 2]).mesh, ("DG", 0))
    space = ifem.Complex(base)
    antennas = np.array([[0.5, 1.2], [0.5, 7.0]])
    chart = unknowns_chart(space, {"truth": space.vector(3 - 4j)}, Legend(), antennas)
    assert [row[0].title for row in chart] == ["real: truth", "imag: truth"]
    image, rings = chart[1][0].marks
    np.testing.assert_allclose(image.values, -4)
    assert list(rings.y) == [1.2]

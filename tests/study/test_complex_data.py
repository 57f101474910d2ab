"""Complex readings reach the right entries of a model's data, under the model's time factor."""

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem import InputError, ModelErrorWarning
from inverse_fem.study.commands.simulate import simulate_problem
from inverse_fem.study.data.matching import match, write_readings
from tests.study.array_models import Oscillating, damped_wave, listed, naming

GAP = complex(np.nan, np.nan)
SURVEY = {
    "experiment": [1, 1, 2, 3, 3],
    "frequency": [1e-5, 1e-5, 2e-5, 1e3, 1e3],
    "source_x": [0, 0, 0, 7, 7],
    "x": [1, 2, 2, 2, 3],
}
WAVE = naming("damped_wave") + "data.file = 'd.csv'|"


def lags(rate=0.7, sign=1):
    """Return the table of amplitudes and lags of `damped_wave`."""
    rows = ["frequency,x,amplitude,lag (rad)"]
    for frequency, x in [(4, 1), (1, 0.5), (1, 1), (4, 0.5)]:
        lag = rate * frequency**0.5 * x
        rows.append(f"{frequency},{x},{np.exp(-lag)},{sign * lag}")
    return {"d.csv": "|".join(rows)}


@pytest.mark.parametrize(
    "table",
    [
        "source_x,x,frequency,real,imag|7,3,1000.09,1,2|0,2,2e-5,3,4|0,1,1e-5,5,6",
        "x,frequency,real,imag|3,1000,1,2|2,2e-5,3,4|1,1e-5,5,6",
        "experiment,x,value|3,3,1+2j|2,2,3+4j|1,1,5+6j",
    ],
)
def test_rows_in_any_order_find_their_experiments(read, table):
    data, _ = match(read(table), Oscillating(SURVEY))
    np.testing.assert_array_equal(data, np.array([5 + 6j, GAP, 3 + 4j, GAP, 1 + 2j]).view(float))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x,frequency,real,imag|3,1000.11,1,2", "measures nothing at frequency = 1000.11, x = 3"),
        ("x,frequency,real,imag|1,2e-5,1,2", "measures nothing"),
        ("source_x,x,real,imag|7,3,1,2", "needs a column 'frequency'"),
        ("x,frequency,value|3,1000,1", "holds real readings, but the model's are complex"),
        ("x,f,real,imag|3,1000,1,2|3,1000,1,2", "row 3: repeats"),
    ],
)
def test_rows_that_fit_no_entry_or_several_are_refused(read, table, message):
    with pytest.raises(InputError, match=message):
        match(read(table), Oscillating(SURVEY))


def test_a_real_model_refuses_complex_readings(read):
    with pytest.raises(InputError, match="holds complex readings, but the model's are real"):
        match(read("x,real,imag|0,1,2"), listed({"x": [0, 1]}))


@pytest.mark.parametrize("name", ["d.npy", "d.npz", "d.txt", "d.csv"])
def test_values_alone_are_in_the_order_of_the_model(read, tmp_path, name):
    values = np.array([1 + 2j, 3 - 4j, np.nan, 6j])
    np.save(tmp_path / "d.npy", values)
    np.savez(tmp_path / "d.npz", u=values, frequency=[1, 4])
    np.savetxt(tmp_path / "d.txt", values)
    files = {"d.csv": "real,imag|1,2|3,-4|nan,nan|0,6"}
    data, _ = match(read(files, f"data.file = '{name}'"), damped_wave())
    np.testing.assert_array_equal(data, [1, 2, 3, -4, np.nan, np.nan, 0, 6])


def test_a_plain_array_must_be_complex_and_have_the_frequencies_of_the_model(read, tmp_path):
    np.savez(tmp_path / "d.npz", u=np.full(4, 1j), frequency=[4, 1])
    with pytest.raises(InputError, match="not the model's"):
        match(read({}, "data.file = 'd.npz'"), damped_wave())
    np.save(tmp_path / "d.npy", np.ones(4))
    with pytest.raises(InputError, match="holds real numbers"):
        match(read({}, "data.file = 'd.npy'"), damped_wave())


def test_written_readings_are_read_back(read, tmp_path):
    model = Oscillating(SURVEY)
    data = np.sqrt(np.arange(10.0))
    write_readings(tmp_path / "w.csv", model, data, MPI.COMM_SELF)
    assert (tmp_path / "w.csv").read_text().startswith("experiment,frequency,source_x,x,real,imag")
    np.testing.assert_array_equal(match(read({}, "data.file = 'w.csv'"), model)[0], data)


@pytest.mark.parametrize("time_sign", [1, -1])
def test_a_lag_is_read_by_the_time_factor_of_the_model(problem, time_sign):
    loaded = problem(WAVE + f"model.options.time_sign = {time_sign}", lags())
    np.testing.assert_allclose(loaded.data, loaded.model(0.7).view(float), rtol=1e-12)


def test_a_lag_beside_an_unknown_time_factor_is_doubted(problem):
    with pytest.warns(UserWarning, match="does not say which time factor"):
        problem(WAVE + "model.options.time_sign = 0", lags())


@pytest.mark.parametrize(("keys", "count"), [("", 2), ("model.options.frequencies = [1, 2, 4]", 3)])
def test_a_python_model_gets_the_frequencies_of_the_table_or_of_its_options(problem, keys, count):
    loaded = problem(naming("measured_wave") + "data.file = 'd.csv'|" + keys, lags())
    assert loaded.model(0.7).shape == (2 * count,)
    assert loaded.solve().vector == pytest.approx([0.7])


def test_the_key_conjugate_turns_the_readings(problem):
    loaded = problem(WAVE + "data.conjugate = true", lags(sign=-1))
    np.testing.assert_allclose(loaded.data, loaded.model(0.7).view(float), rtol=1e-12)


@pytest.mark.parametrize("conjugate", ["true", "false"])
def test_a_simulated_table_is_read_back(problem, write, tmp_path, conjugate):
    keys = naming("damped_wave") + f"parameter.truth = 0.7|data.conjugate = {conjugate}"
    write({"problem.toml": keys})
    simulation = simulate_problem(tmp_path / "problem.toml", out=tmp_path / "out")
    loaded = problem(keys, {}, *simulation.overrides)
    np.testing.assert_array_equal(loaded.data, loaded.model(0.7).view(float))


@pytest.mark.filterwarnings("ignore:this is only a local minimum")
@pytest.mark.parametrize(("sign", "conjugate"), [(-1, "false"), (1, "true")])
def test_readings_of_the_other_time_factor_are_doubted(problem, sign, conjugate):
    loaded = problem(WAVE + f"data.conjugate = {conjugate}", lags(sign=sign))
    with pytest.warns(ModelErrorWarning, match="conjugate readings fit far better"):
        result = loaded.solve()
    assert any("data.conjugate" in doubt for doubt in result.doubts)


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
@pytest.mark.parametrize("sign", [1, 0.1, 2.5])
def test_a_fit_that_conjugation_does_not_mend_is_not_blamed_on_it(problem, sign):
    result = problem(WAVE, lags(sign=sign)).solve()
    assert not any("conjugate" in doubt for doubt in result.doubts)


def with_deviations(headings, cells):
    header, *rows = lags()["d.csv"].split("|")
    return {"d.csv": "|".join([f"{header},{headings}", *(f"{row},{cells}" for row in rows)])}


@pytest.mark.parametrize(
    ("files", "keys"),
    [
        (lags(), "noise = { amplitude = 0.02, phase = 3 }"),
        (lags(), f"noise = {{ amplitude = '2%', phase = '{np.radians(3000)} mrad' }}"),
        (with_deviations("amplitude std (%),lag std (deg)", "2,3"), ""),
        (with_deviations("std amplitude (dB),std lag", f"{0.4 / np.log(10)},{np.radians(3)}"), ""),
    ],
)
def test_noise_of_amplitude_and_phase_gives_the_deviation_of_a_fit_of_logarithms(
    problem, files, keys
):
    result = problem(WAVE + keys, files).solve()
    slopes = np.array([0.5, 1, 1, 2])  # The logarithm's two parts each fall by rate × slope.
    information = (slopes**2).sum() * (0.02**-2 + np.radians(3) ** -2)
    assert result.estimates.values[0] == pytest.approx(0.7, abs=2e-3)
    assert result.estimates.std[0] == pytest.approx(information**-0.5, rel=0.01)


def test_simulated_noise_has_the_stated_amplitudes_and_phases(problem):
    keys = "parameter.truth = 0.7|noise = { amplitude = 0.002, phase = 0.5 }"
    loaded = problem(naming("long_wave") + keys)
    errors = np.log(loaded.data.view(complex) / loaded.model(0.7))
    assert errors.real.std() == pytest.approx(0.002, rel=0.06)
    assert np.degrees(errors.imag.std()) == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("amplitude = 0.02", "give both"),
        ("amplitude = 2, phase = 1", "a share such as"),
        ("amplitude = 0.02, phase = 1, std = 1", "are both set"),
    ],
)
def test_incomplete_or_rival_noise_is_refused(problem, keys, message):
    with pytest.raises(InputError, match=message):
        problem(WAVE + f"noise = {{ {keys} }}", lags())

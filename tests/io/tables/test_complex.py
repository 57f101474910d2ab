"""Complex readings are read from pairs of columns, from cells and from arrays."""

import numpy as np
import pytest
from scipy.io import savemat

from inverse_fem import InputError

SI = "[units]|length = 'm'|time = 's'|"
TWO = "sensors = { T1 = 0, T2 = 1 }|"
PHASE = np.degrees(np.arctan2(-4, 3))


def values_of(readings):
    return readings.as_complex()[1]


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("x,real,imag|1,3,-4", ""),
        ("x,Im,Re|1,-4,3", ""),
        ("x,I,Q|1,3,-4", ""),
        ("x,Re(Ez),Im(Ez),receiver|1,3,-4,7", ""),
        ("x,Re(h),Im(h)|1,3,-4", SI),
        ("x,ReEz,ImEz|1,3,-4", ""),
        ("x,p_re,p_im|1,3,-4", ""),
        ("x,In-phase (mV),Quadrature (mV)|1,3000,-4000", SI),
        ("x,in phase,out of phase|1,3,-4", ""),
        ("x,real (°C),imag (°C)|1,3,-4", SI + "temperature = 'K'"),
        ("x;Realteil;Imaginärteil|1;3,0;-4,0", ""),
        ("pos,X,Y|1,3,-4", "data.columns = { real = 'X', imag = 'Y' }"),
        ("1,3,-4|2,,", "data.columns = { x = 1, real = 2, imag = 3 }"),
        (f"x,amplitude,phase (deg)|1,5,{PHASE}", ""),
        (f"x,amplitude (a.u.),phase [°]|1,5,{PHASE + 720}", ""),
        (f"x,Magnitude,phase_rad|1,5,{np.radians(PHASE)}", ""),
        (f"x,abs(u),arg(u) (mrad)|1,5,{1000 * np.radians(PHASE)}", ""),
        (f"x,amp,angle|1,5,{PHASE}", "data.units.phase = 'deg'"),
        (f"x,amplitude,phase|m,K,deg|1,5,{PHASE}", ""),
        (f"x,amplitude (°F),phase lag (deg)|1,9,{-PHASE}", SI + "temperature = 'degC'"),
        (f"x,f (Hz),amplitude,lag (ms)|1,2,5,{-PHASE / 0.72}", SI),
        (f"x,gain (dB),phase (deg)|1,{20 * np.log10(5)},{PHASE}", SI),
        (f"x,mag_dB,phase_deg|1,{20 * np.log10(5)},{PHASE}", ""),
        (f"x,amplitude (dB re 1 mV),phase (deg)|1,{20 * np.log10(5000)},{PHASE}", SI),
        ("x,amplitude,phase (deg),real,imag|1,1,1,3,-4", ""),
        ("x,value|1,3-4j", ""),
        ("x,u|1,3 - 4i", ""),
        ("x,value (mV)|1, (3.0e+03+-4.0e+03j)", SI),
        ("x;value|1;3,0-4,0i", ""),
        ("x value|1 (3-4j)", ""),
        ("x,Re(E),Im(E),Re(H),Im(H)|1,3,-4,5,6", "data.variable = 'E'"),
    ],
)
def test_each_way_to_write_a_complex_reading_gives_it(read, table, keys):
    readings = read(table, keys)
    assert values_of(readings)[0] == pytest.approx(3 - 4j, rel=1e-12)
    assert readings.has_lags == ("lag" in table)
    assert readings.labels["x"][0] == 1


def test_complex_cells_may_lack_a_part_or_be_missing(read):
    readings = read("x,value|1,1+2j|2,3|3,-2.5j|4,1-i|5,|6,(nan+0j)")
    np.testing.assert_array_equal(readings.values[:4], [1, 3, 0, 1])
    np.testing.assert_array_equal(readings.values[6:10], [2, 0, -2.5, -1])
    assert np.isnan(readings.values[[4, 5, 10, 11]]).all()


def test_each_sensor_has_its_pair(read):
    table = "f,T2 phase (deg),T1 amplitude,T1 phase (rad),T2 amp|3,90,2,0,5"
    readings = read(table, TWO)
    by_sensor = dict(zip(readings.sensor[::2], values_of(readings), strict=True))
    assert by_sensor == pytest.approx({0: 2, 1: 5j})
    assert readings.frequencies() == [3]


def test_each_component_has_its_pair(read):
    labels, values = read("x,y,Re(ux),Re(uy),Im(ux),Im(uy)|1,2,3,4,5,6").as_complex()
    assert dict(zip(labels["component"], values, strict=True)) == {1: 3 + 5j, 2: 4 + 6j}


@pytest.mark.parametrize(
    ("heading", "cell", "keys"),
    [
        ("frequency", 120, ""),
        ("f (Hz)", 2, ""),
        ("freq_GHz", 2e-9, ""),
        ("Frequency [mHz]", 2000, ""),
        ("f/MHz", 2e-6, ""),
        ("frequency (rpm)", 120, ""),
        ("frequency (cycles/h)", 7200, ""),
        ("frequency (rad/s)", 4 * np.pi, ""),
        ("omega", 240 * np.pi, ""),
        ("Angular frequency (1/s)", 4 * np.pi, ""),
        ("period (ms)", 500, ""),
        ("PERIOD (S)", 0.5, ""),
        ("period_h", 0.5 / 3600, ""),
        ("f", 0.002, "data.units.frequency = 'kHz'|"),
        ("drive", 120, "data.columns.frequency = 'drive'|"),
    ],
)
def test_frequencies_come_in_cycles_per_unit_of_time(read, heading, cell, keys):
    readings = read(f"x,{heading},real,imag|1,{cell},3,4", keys + "units.time = 'min'")
    assert readings.frequencies() == pytest.approx([120], rel=1e-12)
    assert "time" not in readings.labels


@pytest.mark.parametrize(
    "table",
    [
        "source_x,source_y,x,y,frequency,real,imag|1,2,3,4,5,6,7",
        "imag,f,tx_y (mm),tx_x_cm,Receiver X (m),rx_y_mm,real|7,5,2000,100,3,4000,6",
    ],
)
def test_sources_and_receivers_have_their_coordinates(read, table):
    labels, values = read(table, SI).as_complex()
    found = {name: column[0] for name, column in labels.items()}
    assert found == pytest.approx({"source_x": 1, "source_y": 2, "x": 3, "y": 4, "frequency": 5})
    assert values == [6 + 7j]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("x,real,imag,std|1,3,4,2", [2, 2]),
        ("x,real,imag,std (%)|1,3,4,10", [0.5, 0.5]),
        ("x,real,imag,imag std,real std|1,3,4,0.2,0.1", [0.1, 0.2]),
    ],
)
def test_both_parts_get_deviations(read, table, expected):
    assert read(table).deviations == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("x,frequency (kHz),value|1,50,7", "", [7]),
        ("x,amplitude|1,7", "", [7]),
        ("x,amplitude,phase|1,7,liquid", "", [7]),
        ("x,amplitude,phase|1,7,2", "data.variable = 'amplitude'", [7]),
        ("x,amplitude,phase|1,7,2", "data.columns.value = 'phase'", [2]),
        ("x,temperature,amplitude,phase|1,7,3,2", "", [7]),
        ("x,ux,uy,amplitude,phase|1,7,8,3,2", "", [7, 8]),
        ("time,amplitude,phase|1,7,2", "sensors = { amplitude = 0, phase = 1 }", [7, 2]),
        ("time,T1,T2,T1 amplitude,T1 phase|1,7,8,3,2", TWO, [7, 8]),
        ("time,T1,T2,frequency,ref amplitude,ref phase|1,7,8,50,3,2", TWO, [7, 8]),
        ("time,T1 mag,T1 phase,T2 mag,T2 phase|1,7,3,8,2", TWO + "data.variable = 'mag'", [7, 8]),
    ],
)
def test_real_readings_stay_real_beside_such_headings(read, table, keys, expected):
    readings = read(table, keys)
    assert list(readings.values) == expected
    assert not readings.labels.keys() & {"part", "frequency"}


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ("x,amplitude,phase|1,5,53", "", "degrees or radians"),
        ("x,amplitude,phase (deg)|1,-5,53", "", "row 2: the amplitude in 'amplitude' is negative"),
        ("x,amplitude (dBm),phase (deg)|1,-5,53", "", "is no amplitude"),
        ("x,amplitude (Vrms),phase (deg)|1,5,53", "", "could both be the readings"),
        ("x,amplitude,lag (s)|1,5,2", "", "needs a column 'frequency'"),
        ("x,real,imag|1,3,(4)", "", "'.4.' in column 'imag' is not a finite number"),
        ("f,T1 re,T1 im,T2 re|1,2,3,4", TWO, "'T2 re' has no column for its phase or its other"),
        ("x,real (V),imag (mV)|1,3,4", "", "the same unit"),
        ("x,f (mhz),real,imag|1,2,3,4", "", "MHz or mHz"),
        ("x,f (kg),real,imag|1,2,3,4", "", "no unit of frequency"),
        ("x,period,real,imag|1,0,3,4", "", "must be positive"),
        ("x,f,real,imag|1,,3,4|2,1,3,4", "", "'frequency' needs a number"),
        ("x,f,freq,real,imag|1,2,2,3,4", "", "could both be the frequency"),
        ("x,a,b|1,3,4", "data.columns.real = 'a'", "both real and imag"),
        ("x,value|1,1+2j|2,1+2j|3,one", "", "row 4: 'one'"),
        ("x,real,imag|1+2j,3,4", "data.columns.x = 1", "is complex, where a real"),
        (
            {"a.csv": "x,amp,lag (deg)|1,2,3", "b.csv": "x,amp,phase (deg)|2,2,3"},
            "data.file = '*.csv'",
            "gives the phase lag",
        ),
    ],
)
def test_what_could_be_misread_is_refused(read, files, keys, message):
    with pytest.raises(InputError, match=message):
        read(files, keys)


@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_named_arrays_are_spread_over_the_axes_of_the_readings(read, tmp_path, name):
    arrays = {"E": np.arange(6).reshape(2, 3) + 1j, "freq_kHz": [1, 2], "x": [7, 8, 9], "y": 5}
    if name == "d.mat":
        savemat(tmp_path / name, arrays)
    else:
        np.savez(tmp_path / name, **arrays)
    labels, values = read({}, f"data.file = '{name}'|{SI}").as_complex()
    np.testing.assert_array_equal(values, np.arange(6) + 1j)
    np.testing.assert_array_equal(labels["frequency"], np.repeat([1000, 2000], 3))
    np.testing.assert_array_equal(labels["x"], [7, 8, 9] * 2)


def test_an_array_that_fits_two_axes_is_refused(read, tmp_path):
    np.savez(tmp_path / "d.npz", real=np.eye(2), imag=np.eye(2), frequency=[1, 2], x=[7, 8])
    with pytest.raises(InputError, match="several axes"):
        read({}, "data.file = 'd.npz'")


def test_a_complex_array_beside_real_values_is_left_alone(read, tmp_path):
    np.savez(tmp_path / "d.npz", x=[7, 8], value=[1, 2], spectrum=np.full(5, 1j))
    assert list(read({}, "data.file = 'd.npz'").values) == [1, 2]

"""The gas-sensor text format, on generated stand-ins for the recording."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inverse_fem.core.errors import InputError
from inverse_fem.io import gas_sensors
from inverse_fem.io.gas_sensors import read_gas_sensors, write_gas_sensors

HEADER = "Time (seconds), Methane conc (ppm), Ethylene conc (ppm), sensor readings (16 channels) \n"
READINGS = np.arange(48).reshape(3, 16) * 100.25 - 40
LINES = [
    f"{index / 100:.2f}    0.00    6.67    " + "  ".join(f"{value:.2f}" for value in row) + " \n"
    for index, row in enumerate(READINGS)
]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize("header", [HEADER, ""], ids=["header", "bare"])
def test_the_published_layout(tmp_path, encoding, ending, header):
    file = tmp_path / "gas.txt"
    file.write_bytes((header + "".join(LINES)).replace("\n", ending).encode(encoding))
    assert_array_equal(read_gas_sensors(file), READINGS)
    assert_array_equal(read_gas_sensors(file, rows=2), READINGS[:2])
    assert_array_equal(read_gas_sensors(file, rows=10**12), READINGS)


def test_a_round_trip_in_many_blocks_needs_little_more_memory_than_the_result(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(gas_sensors, "_BLOCK_LINES", 300)
    readings = np.random.default_rng(0).normal(3000, 2000, (20_000, 16))
    write_gas_sensors(tmp_path / "gas.txt", readings)
    tracemalloc.start()
    result = read_gas_sensors(tmp_path / "gas.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result, readings, rtol=1e-8)
    assert peak < 1.3 * readings.nbytes


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([LINES[0], "\n", LINES[1][:40]], "row 4: has 5 values, not 19"),
        ([LINES[0].replace("-40.00", "-4O.00")], "row 2: '-4O.00' is not a finite number"),
        ([LINES[0].replace("0.00", "nan", 1), LINES[1]], "row 2: 'nan' is not a finite number"),
        ([",".join(LINES[0].split())], "row 2: has 1 values, not 19 separated by blanks"),
        ([], "holds no samples"),
    ],
)
def test_faults_name_their_row(tmp_path, lines, message):
    (tmp_path / "gas.txt").write_text(HEADER + "".join(lines))
    with pytest.raises(InputError, match=message):
        read_gas_sensors(tmp_path / "gas.txt")


def test_wrong_arguments(tmp_path):
    with pytest.raises(InputError, match=r"shape \(samples, 16\)"):
        write_gas_sensors(tmp_path / "gas.txt", np.zeros((4, 15)))
    with pytest.raises(InputError, match="rows must be a whole number"):
        read_gas_sensors(tmp_path / "gas.txt", rows=0)

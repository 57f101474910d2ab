"""Lists of resonances, as laboratories write them."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables import open_table
from inverse_fem.io.tables.readings.frequencies import read_frequencies
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.roles.options import Options
from inverse_fem.io.units import Units

WHOLE = [101.5e3, 133.25e3, 150.75e3]
WITH_GAP = [101.5e3, np.nan, 133.25e3, 150.75e3]


def read(folder, text, **keys):
    path = folder / "list.txt"
    path.write_text(text, "utf-8")
    options = Options.read(Settings(keys, prefix="data"))
    columns = Columns(open_table(path), options, Conversion(Units({})), "readings")
    return read_frequencies(columns, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("101.5E3\n133.25E3\t\n150.75E3", WHOLE),
        ("f (MHz)\n0.1015\n0.13325\n0.15075\n", WHOLE),
        ("Frequenz\n101500\n133250\n150750\n", WHOLE),
        ("101.5 kHz\n133.25 kHz\n150.75 kHz\n", WHOLE),
        ("mode,frequency [kHz]\n1,101.5\n2,133.25\n3,150.75\n", WHOLE),
        ("mode,frequency_kHz\n0,101.5\n1,133.25\n2,150.75\n", WHOLE),
        ("mode,frequency [kHz]\n7,101.5\n8,133.25\n9,150.75\n", WHOLE),
        ("n,peak [kHz],Q\n1,101.5,900\n2,133.25,1200\n3,150.75,700\n", WHOLE),
        ("f_calc [kHz],f_exp [kHz]\n101,101.5\n133,133.25\n151,150.75\n", WHOLE),
        ("mode,frequency [kHz]\n3,133.25\n1,101.5\n4,150.75\n", WITH_GAP),
        ("1 101500\n3 133250\n4 150750\n", WITH_GAP),
        ("mode,frequency [kHz]\n1,101.5\n2,\n3,133.25\n4,150.75\n", WITH_GAP),
        ("101500\n0\n133250\n150750\n", WITH_GAP),
        ("101500\nNaN\n133250\n150750\n", WITH_GAP),
    ],
)
def test_a_list_is_read_in_hertz_with_its_gaps(tmp_path, text, expected):
    assert read(tmp_path, text) == pytest.approx(expected, nan_ok=True)


def test_the_problem_file_may_name_the_column_and_the_unit(tmp_path):
    text = "a,b\n5.5,101.5\n6.5,133.25\n7.5,150.75\n"
    found = read(tmp_path, text, columns={"frequency": "b"}, units={"value": "kHz"})
    assert found == pytest.approx(WHOLE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n5.5,101.5\n6.5,133.25\n", "could both be the frequencies"),
        ("f [mm]\n1.5\n2.5\n", "no frequency"),
        ("f [rad/s]\n1.5\n2.5\n", "by 2π"),
        ("f\n1.5\n-2.5\n", "row 3: a frequency cannot be negative"),
        ("f\n0\n0\n", "holds no frequency"),
    ],
)
def test_a_doubtful_list_is_refused(tmp_path, text, cause):
    with pytest.raises(ifem.InputError, match=cause):
        read(tmp_path, text)

"""Each format gives the electrodes and the signed resistances that were written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inverse_fem.ert.formats import read_survey
from inverse_fem.ert.quality import flat_factors
from tests.ert.formats import writing
from tests.ert.formats.writing import MIXED, POLE_DIPOLES, X, notes, read, resistances, unified

R = resistances(MIXED)
LINE = np.outer(X, [1, 0, 0])
SYSCAL_WITH_COMMAS = [
    writing.syscal(delimiter=";")[0],
    *(line.replace(".", ",") for line in writing.syscal(delimiter=";")[1:]),
]
NEW_SYSCAL = ",El-array,xA (m),xB(m),xM (m),xN (m),Rho (Ohm.m),M (mV/V),VMN (mV),IAB (mA)"


@pytest.mark.parametrize(
    "lines",
    [
        unified({"R": R}),
        unified({"U/mV": 200 * R, "I/mA": 200}),
        unified({"r": 0, "rhoa": 37, "k": 37 / R, "err": 0, "valid": 1}, end=["0"]),
        unified({"r": R}, axes="x/ft y/ft", points=[(x / 0.3048, 0) for x in X]),
        writing.syscal(),
        writing.syscal(delimiter="\t"),
        SYSCAL_WITH_COMMAS,
        [NEW_SYSCAL, *writing.syscal()[1:]],
        writing.terrameter(),
        writing.supersting(LINE, MIXED, R),
        writing.supersting(LINE / 0.3048, MIXED, R, unit="feet"),
    ],
)
def test_formats_agree(tmp_path, lines):
    survey = read(tmp_path, lines)
    assert_allclose(survey.electrodes[:, 0], X)
    assert_array_equal(survey.quadrupoles, MIXED)
    assert_allclose(survey.resistances, R)
    assert survey.errors is None
    assert all("feet" in note for note in survey.notes)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (writing.syscal(sign=-1), "turned round"),
        (unified({"r": -R}), "turned round"),
        (unified({"r": abs(R)}), "leaves out the sign"),
        (unified({"rhoa": 37, "k": abs(37 / R)}), "leaves out the sign"),
        (unified({"r": R, "rhoa": -37}), "wrong sign"),
        (unified({"r": R, "rhoa": 74}), "0.5 times"),
    ],
)
def test_signs_are_put_right(tmp_path, lines, note):
    survey = read(tmp_path, lines)
    assert_allclose(survey.resistances, R)
    assert note in notes(survey)


def test_bad_readings_stay_bad(tmp_path):
    signs = np.where(np.arange(10) == 6, -1, 1)
    survey = read(tmp_path, unified({"u": signs * R, "i": [0] + [1] * 9, "valid": [1] * 9 + [0]}))
    assert_allclose(survey.resistances, [np.nan, *(signs * R)[1:9], np.nan])


def test_units_of_errors_and_ip(tmp_path):
    survey = read(tmp_path, unified({"r": R, "err/%": 3, "ip": 5}))
    assert_allclose(survey.errors, 0.03)
    assert survey.chargeability_unit == ""
    assert "unit of ip is unknown" in notes(survey)
    survey = read(tmp_path, unified({"r": R, "ip/mV/V": 5}))
    assert (survey.chargeability_unit, survey.notes) == ("mV/V", ())


@pytest.mark.parametrize("axes", ["x z", "x y", "x y z", "x h for each point"])
def test_heights_and_ground_points(tmp_path, axes):
    padding = (0,) * (axes == "x y z")
    points = [(x, 50 + x / 4, *padding) for x in X]
    end = ["1", writing.row(-7, 48, *padding)]
    survey = read(tmp_path, unified({"r": R}, axes=axes, points=points, end=end))
    assert_allclose(survey.electrodes, [(x, 0, 50 + x / 4) for x in X])
    assert_allclose(survey.ground, [(-7, 0, 48)])


@pytest.mark.parametrize(("sign", "axis"), [(1, 1), (-1, 2)])
def test_y_is_a_plan_unless_it_is_a_depth(tmp_path, sign, axis):
    points = [(x, sign * y, 0) for x in (0, 5) for y in (1, 2, 3, 4)]
    survey = read(tmp_path, unified({"rhoa": 37}, axes="x y z", points=points))
    assert_allclose(survey.electrodes[:, axis], np.array(points)[:, 1])


FAR = np.vstack([LINE, [-20, 30, 0]])
TO_FAR = [(a, 8, m, n) for a, _, m, n in POLE_DIPOLES]


@pytest.mark.parametrize(
    "lines",
    [
        unified({"r": resistances(POLE_DIPOLES)}, POLE_DIPOLES),
        unified({"r": resistances(POLE_DIPOLES)}, TO_FAR, points=[*LINE[:, :2], (-99999, 0)]),
        writing.syscal(POLE_DIPOLES, sign=-1),
        writing.supersting(FAR, TO_FAR, resistances(TO_FAR, FAR)),
    ],
)
@pytest.mark.parametrize("table", [None, [], ["99999,0"]])
def test_remote_electrodes(tmp_path, lines, table):
    if table is not None:
        table = ["x,z", *(f"{x},9" for x in X), *table]
    survey = read(tmp_path, lines, table)
    assert_allclose(survey.electrodes, np.add(LINE, [0, 0, 0 if table is None else 9]))
    assert_array_equal(survey.quadrupoles, POLE_DIPOLES)
    assert_allclose(survey.resistances, resistances(POLE_DIPOLES))


@pytest.mark.parametrize(
    ("name", "electrodes", "readings", "negative", "first"),
    [
        ("alert/00.dat", 144, 1256, 0, None),
        ("alert/12.dat", 144, 1256, 0, None),
        ("bedrock/bedrock.dat", 64, 1223, 0, 23.21),
        ("hillslope/MuldaA-2008-05-09.data", 50, 784, 0, None),
        ("lake/lake.ohm", 48, 658, 0, None),
        ("made-up/pole-dipole.dat", 24, 234, 0, 90.5671),
        ("made-up/pole-pole.dat", 24, 140, 0, 68.0559),
        ("made-up/schlumberger.dat", 24, 112, 0, 90.5671),
        ("made-up/wenner.dat", 24, 84, 0, 90.5671),
        ("resipy/protocol.dat", 32, 407, 1, None),
        ("resipy/res2dinv-dd.dat", 61, 591, 0, None),
        ("resipy/res2dinv-ga.dat", 47, 540, 0, 7366.8),
        ("resipy/res2dinv-multigradient.dat", 61, 742, 2, 107.29),
        ("resipy/sting_2D_noIP.stg", 32, 712, 5, 111.083),
        ("resipy/syscal-new-format.csv", 24, 142, 0, 57.55),
        ("resipy/syscal.csv", 24, 344, 0, 45.68),
        ("schleiz/schleizTDIP.dat", 42, 835, 0, 308.567),
        ("syscal/data.Dat", 20, 16, 0, 294.56),
        ("syscal/data_normal.txt", 48, 990, 0, 294.56),
        ("terrameter/Luneplate231120_3cables.txt", 61, 815, 0, 11.1205),
    ],
)
def test_published_files(shared_data, name, electrodes, readings, negative, first):
    table = shared_data / "ert/resipy/elec.csv" if "protocol" in name else None
    survey = read_survey(shared_data / "ert" / name, electrodes=table)
    values = survey.apparent_resistivities
    if values is None:
        values = flat_factors(survey) * survey.resistances
    assert (len(survey.electrodes), len(values)) == (electrodes, readings)
    assert np.sum(values < 0) == negative
    assert first is None or values[0] == pytest.approx(first, rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "doubt"),
    [
        (unified({"r": 1000 * R, "rhoa": 37}), "check the units"),
        (unified({"r": R}, axes="x y", points=[(x, 4 * abs(x - 9)) for x in X]), "as a plan"),
        (
            unified({"rhoa": 37}, axes="x y z", points=[(n // 4, -(n % 4), 0) for n in range(8)]),
            "cover an area",
        ),
    ],
)
def test_what_would_spoil_the_section_is_a_doubt(tmp_path, lines, doubt):
    assert doubt in " ".join(read(tmp_path, lines).doubts)


@pytest.mark.parametrize("name", ["Global zA", "DepthA"])
def test_heights_that_are_not_read_are_a_doubt_until_a_table_is_given(tmp_path, name):
    header, *rows = writing.syscal()
    lines = [f"{header},{name}", *(f"{line},{place}" for place, line in enumerate(rows))]
    assert "give a table" in read(tmp_path, lines).doubts[0]
    assert not read(tmp_path, lines, ["x,z", *(f"{x},9" for x in X)]).doubts

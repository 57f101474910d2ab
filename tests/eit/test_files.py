"""Device descriptions, and frames in the layouts that people save."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.io import savemat

import inverse_fem as ifem
from inverse_fem.eit.instruments.device import describe
from inverse_fem.eit.instruments.protocol import pattern

TANK = "[tank]\nradius = 0.1\n[electrodes]\ncount = 8\nwidth = 0.01\n"
ADJACENT = '[protocol]\ncurrents = "adjacent"\n'


@pytest.fixture
def device(tmp_path):
    def write(text):
        (tmp_path / "device.toml").write_text(text)
        return ifem.read_device(tmp_path / "device.toml")

    return write


def test_the_built_in_devices_number_their_electrodes_as_published():
    ktc, kit = ifem.read_device("KTC2023").geometry, ifem.read_device("kit4").geometry
    assert ktc.angles[:2] == (90, 101.25) and ktc.widths[0] == 5.625
    assert kit.angles[:2] == (90, 67.5) and np.radians(kit.widths[0]) * 0.14 == pytest.approx(0.025)


def test_uneven_electrodes_units_and_pairs(device):
    found = device(
        'noise = 2\n[units]\nlength = "mm"\ncurrent = "uA"\nvoltage = "mV"\n'
        "[tank]\nradius = 50\nheight = 20\n"
        "[electrodes]\nangles = [0, 100, 170, 300]\nwidth = [5, 5, 10, 5]\n"
        "[protocol]\ncurrents = [[1, 3], [4, 2]]\namplitude = 500\n"
        "measurements = [[1, -1, 0, 0], [0.5, 0.5, -1, 0]]\nsign = -1\n"
    )
    assert (found.geometry.radius, found.depth, found.noise) == pytest.approx((0.05, 0.02, 2e-3))
    np.testing.assert_allclose(np.radians(found.geometry.widths), [0.1, 0.1, 0.2, 0.1])
    np.testing.assert_allclose(
        found.amperes * found.currents.T, [[5e-4, 0, -5e-4, 0], [0, -5e-4, 0, 5e-4]]
    )
    assert found.measurements[:, 1].tolist() == [0.5, 0.5, -1, 0] and found.volts == -1e-3


def test_patterns_from_files_and_a_built_in_device_as_the_base(device, tmp_path):
    currents = pattern("opposite", 16)[:, :5]
    np.savetxt(tmp_path / "currents.csv", currents.T, delimiter=";")
    savemat(tmp_path / "all.mat", {"meters": pattern("skip-3", 16), "other": np.ones((16, 2))})
    found = device(
        'base = "kit4"\n[electrodes]\nwidth_degrees = 4\n[protocol]\ncurrents = "currents.csv"\n'
        'measurements = {file = "all.mat", variable = "meters"}\n'
    )
    assert found.geometry.angles[1] == 67.5 and found.geometry.widths[0] == 4
    np.testing.assert_array_equal(found.currents, currents)
    np.testing.assert_array_equal(found.measurements, pattern("skip-3", 16))


@given(st.integers(4, 32), st.sampled_from(["adjacent", "opposite", "skip-1", "trigonometric"]))
def test_named_patterns_carry_no_net_current(count, name):
    columns = pattern(name, 2 * count, rings=2)
    np.testing.assert_allclose(columns.reshape(2, count, -1).sum(axis=1), 0, atol=1e-12)
    if name in ("adjacent", "trigonometric"):
        assert np.linalg.matrix_rank(columns) == 2 * (count - 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TANK.replace("radius", "raduis"), "is 'tank.raduis' a misspelling"),
        (TANK.replace("0.1", "-1"), "tank.radius must be positive"),
        (TANK.replace("0.01", "0.08"), "electrodes 7 and 8 touch or overlap"),
        (TANK.replace("0.01", "[1, 2]"), "has 2 values for 8 electrodes"),
        (TANK.replace("8", "800"), "must be from 3 to 64"),
        (TANK + "direction = 'left'", "direction cannot be 'left'"),
        (TANK + "rings = [0.1]\nheight = 0.01", "tank.height is missing"),
        (TANK + "[protocol]\ncurrents = [[1, 9]]", "pairs of electrodes from 1 to 8"),
        (TANK + "[protocol]\ncurrents = 'oposite'", "did you mean 'opposite'"),
        (TANK + "[protocol]\nordr = 'pyeit'", "did you mean 'order'"),
        (TANK + "[units]\nvoltage = 'kV'", "units.voltage"),
        ("[mesh]\nfile = 'a.msh'\nelectrodes = 'E*'", "must be a list of regions"),
        ("[mesh]\nfile = 'a.msh'\nelectrodes = [1, 2, 2]", "names a region twice"),
    ],
)
def test_a_bad_description_is_named(device, text, message):
    with pytest.raises(ifem.InputError, match=message):
        device(text)


def test_an_unknown_device_gets_a_suggestion():
    with pytest.raises(ifem.InputError, match="did you mean 'ktc2023'"):
        ifem.read_device("ktc23")


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize(
    "layout",
    [
        lambda frames: frames[0],
        lambda frames: frames[0, :, None],
        lambda frames: frames[0].reshape(8, -1),
        lambda frames: frames,
        lambda frames: frames.T,
    ],
    ids=["flat", "column", "table", "rows", "columns"],
)
def test_every_layout_and_format_gives_the_same_frames(device, tmp_path, layout, driven):
    kept = ~ifem.Protocol.named(8).driven() | driven
    frames = np.where(kept, np.random.default_rng(0).normal(size=(3, 64)), np.nan)
    array = layout(frames[:, kept])
    np.save(tmp_path / "v.npy", array)
    np.savetxt(tmp_path / "v.csv", array, delimiter=",")
    savemat(tmp_path / "v.mat", {"v": array, "temperature": 21.5})
    for name in ("v.npy", "v.csv", "v.mat"):
        found = ifem.read_frames(device(TANK + ADJACENT), tmp_path / name).frames
        np.testing.assert_array_equal(found, frames[: array.size // kept.sum()])


def test_a_log_with_frame_numbers_times_and_remarks(device, tmp_path):
    frames = np.random.default_rng(0).normal(size=(3, 64))
    lines = [["Frame", "Time (s)", *(f"V{index}" for index in range(64)), "Remarks"]]
    lines += [[index, 0.02 * index, *frame, "stirred"] for index, frame in enumerate(frames)]
    (tmp_path / "log.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    found = ifem.read_frames(device(TANK + ADJACENT), tmp_path / "log.csv").frames
    np.testing.assert_array_equal(found, frames)


def test_several_files_and_an_averaged_reference_with_other_amplitudes(device, tmp_path):
    currents, ones = pattern("adjacent", 8), np.ones((8, 8))
    savemat(tmp_path / "a.mat", {"voltages": ones, "currents": currents})
    savemat(tmp_path / "b.mat", {"voltages": [2 * ones, 6 * ones], "currents": 2 * currents})
    found = ifem.read_frames(
        device(TANK), [tmp_path / "a.mat", tmp_path / "b.mat"], tmp_path / "b.mat"
    )
    amperes = found.protocol.currents.max()
    assert (found.frames[:, 0] / amperes).tolist() == [1, 1, 3]
    assert np.all(found.reference / amperes == 2)


def test_a_blanked_injection_goes_missing_and_another_pattern_is_refused(device, tmp_path):
    currents, ones = pattern("adjacent", 8), np.ones((8, 8))
    savemat(tmp_path / "ref.mat", {"voltages": ones, "currents": currents})
    savemat(tmp_path / "a.mat", {"voltages": ones, "currents": currents * (np.arange(8) > 0)})
    savemat(tmp_path / "b.mat", {"voltages": ones, "currents": pattern("skip-1", 8)})
    found = ifem.read_frames(device(TANK), tmp_path / "a.mat", tmp_path / "ref.mat")
    assert np.flatnonzero(np.isnan(found.frames)).tolist() == list(range(8))
    with pytest.raises(ifem.InputError, match="'currents' differs"):
        ifem.read_frames(device(TANK), tmp_path / "b.mat", tmp_path / "ref.mat")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"v": np.ones(63)}, "has 64 readings .* or 40 without"),
        ({"v": np.ones(64), "w": np.ones(64)}, "choose one of v, w with --variable"),
        ({"v": np.full(64, 1j)}, "complex"),
        ({"v": np.full(64, np.inf)}, "infinite"),
    ],
)
def test_bad_frames_are_named(device, tmp_path, variables, message):
    savemat(tmp_path / "v.mat", variables)
    with pytest.raises(ifem.InputError, match=message):
        ifem.read_frames(device(TANK + ADJACENT), tmp_path / "v.mat")


@pytest.mark.parametrize("distance", [1, 3, 8])
@pytest.mark.parametrize(("order", "parser"), [("pyeit", "std"), ("pyeit-rotated", "fmmu")])
def test_pyeits_order_and_sign(tmp_path, order, parser, distance):
    theirs = pytest.importorskip("pyeit.eit.protocol").create(16, distance, 1, parser)
    resistance = np.random.default_rng(0).normal(size=(16, 16))
    potentials = resistance[theirs.ex_mat[:, 0]] - resistance[theirs.ex_mat[:, 1]]
    readings = [
        u[pairs[:, 0]] - u[pairs[:, 1]]
        for u, pairs in zip(potentials, theirs.meas_mat, strict=True)
    ]
    np.save(tmp_path / "v.npy", np.ravel(readings))
    protocol = {"currents": f"skip-{distance - 1}", "order": order}
    device = describe("", {"base": "kit4", "units": {"current": "A"}, "protocol": protocol})
    found = ifem.read_frames(device, tmp_path / "v.npy")
    expected = np.where(found.protocol.driven(), np.nan, found.protocol.voltages(resistance))
    np.testing.assert_allclose(found.frames[0], expected)


def test_data_of_another_device_is_refused(shared_data):
    with pytest.raises(ifem.InputError, match="is it the right device"):
        ifem.read_frames(ifem.read_device("kit4"), shared_data / "ktc2023/data1.mat")


def test_a_base_keeps_its_lengths_under_other_units(device):
    tank = device('base = "kit4"\nunits.length = "mm"\ntank.height = 50').geometry
    assert (tank.radius, tank.height) == pytest.approx((0.14, 0.05))
    assert tank.widths == pytest.approx(ifem.read_device("kit4").geometry.widths)
    mesh = 'base = "kit4"\n[mesh]\nfile = "tank.msh"\nelectrodes = "E{1..16}"'
    assert device(mesh).depth == pytest.approx(0.07)

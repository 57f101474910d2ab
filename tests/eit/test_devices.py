"""Device files and the variables of array files mean what they say, in their units."""

import tomllib

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.eit.bodies.outline import Outline
from inverse_fem.eit.instruments.device import describe
from inverse_fem.eit.recordings.arrays import ArrayFile
from tests.eit.test_instrument_formats import resistance

TANK = "tank.radius = 1\nelectrodes = { count = 8, width_degrees = 5 }\n"
PROTOCOL = ifem.Protocol.named(8)
FRAME = PROTOCOL.voltages(resistance(8))


def device_of(text):
    return describe("test", tomllib.loads(text))


def array_file(path, **arrays):
    np.savez(path, **arrays)
    return ArrayFile(path)


def test_every_length_of_a_cylinder_is_in_the_stated_unit():
    device = device_of("""
        units.length = "cm"
        tank = { radius = 20, height = 30 }
        [electrodes]
        count = 4
        width = 2
        first = "right"
        direction = "clockwise"
        rings = [10, 20]
        height = 3
    """)
    tank = device.geometry
    assert (tank.radius, tank.height, tank.electrode_height) == pytest.approx((0.2, 0.3, 0.03))
    assert tank.rings == pytest.approx((0.1, 0.2))
    assert tank.angles == pytest.approx((180, 90, 0, -90))
    assert np.radians(tank.widths) == pytest.approx([0.1] * 4)
    assert (device.electrodes, device.rings) == (8, 2)


@pytest.mark.parametrize(("order", "sign"), [("source", -1), ("pyeit-rotated", 1)])
def test_readings_are_scaled_and_signed_and_the_noise_is_only_scaled(order, sign):
    device = device_of(f"""
        noise = 4
        {TANK}
        units = {{ current = "uA", voltage = "mV" }}
        protocol = {{ currents = [[3, 1]], amplitude = 5, sign = -1, scale = 2, order = "{order}" }}
    """)
    assert (device.amperes, device.volts, device.noise) == pytest.approx((1e-6, sign * 2e-3, 4e-3))
    assert device.currents.T.tolist() == [[-5, 0, 5, 0, 0, 0, 0, 0]]
    assert device.from_source and device.store is None and device.subject == "auto"


@pytest.mark.parametrize(("width", "metres"), [("", 0.01), ("width = 20", 0.05)])
def test_an_outline_and_its_electrodes_are_scaled_together(width, metres):
    device = device_of(f"""
        units.length = "cm"
        electrodes = {{ places = [[3, 0], [5, 1], [2, 2]], width = 0.3 }}
        [outline]
        points = [[1, 0], [5, 0], [5, 2], [1, 2]]
        depth = 7
        {width}
    """)
    points = metres * np.array([[1, 0], [5, 0], [5, 2], [1, 2]])
    expected = Outline.through(points, metres * np.array([[3, 0], [5, 1], [2, 2]]), 0.003)
    for name, value in vars(expected).items():
        np.testing.assert_allclose(getattr(device.geometry, name), value, err_msg=name)
    assert (device.electrodes, device.depth, device.store) == (3, pytest.approx(0.07), "compact")


@pytest.mark.parametrize(
    ("span", "regions"),
    [("E{9..11}x", ("E9x", "E10x", "E11x")), ("{10..08}", ("10", "09", "08"))],
)
def test_a_range_of_regions_counts_either_way_and_keeps_its_zeros(span, regions):
    mesh = f'mesh = {{ file = "a.msh", electrodes = "{span}", scale = 3, depth = 40 }}'
    device = device_of(f'units.length = "mm"\n{mesh}')
    assert device.geometry.regions == regions
    assert (device.geometry.scale, device.depth) == pytest.approx((0.003, 0.04))


def test_a_base_on_another_body_keeps_its_depth_and_its_electrodes():
    outline = device_of('base = "kit4"\noutline.points = "thorax"\noutline.width = 0.4')
    assert (outline.depth, outline.electrodes) == (ifem.read_device("kit4").depth, 16)
    assert outline.subject == "chest"
    assert device_of('base = "draeger"\ntank.radius = 0.2').geometry.widths == (4.0,) * 16


def test_only_a_device_that_leaves_it_open_takes_its_count_from_a_file():
    text = TANK.replace("8", '"from-file"') + 'protocol.currents = "adjacent"'
    assert device_of(text).with_electrodes(12, "a").currents.shape == (12, 12)
    assert device_of(TANK).with_electrodes(8, "a").electrodes == 8
    with pytest.raises(ifem.InputError, match="from 12 electrodes, but the device has 8"):
        device_of(TANK).with_electrodes(12, "a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TANK.replace("8", "2"), "count must be from 3"),
        (TANK.replace("1", "0"), "radius must be positive"),
        (TANK.replace("5", "[5, 5]"), "2 values for 8 electrodes"),
        (TANK.replace("5", "true"), "must be a number or a list"),
        (TANK + "protocol.currents = [[0, 1]]", "pairs of electrodes from 1 to 8"),
        (TANK + "protocol.currents = [[9, 1]]", "pairs of electrodes from 1 to 8"),
        ('mesh = { file = "a", electrodes = [1, 2, 1] }', "names a region twice"),
        ('mesh = { file = "a", electrodes = [1, 2, 0.5] }', "must be a list of regions"),
        ('mesh = { file = "a", electrodes = [1, 2, 3], rings = 2 }', "must divide"),
        ("outline.points = [[0, 1], [1]]", "a list of points"),
        ('outline.points = [[0, 1], [1, "a"]]', "a list of points"),
    ],
)
def test_an_impossible_device_is_refused(text, message):
    with pytest.raises(ifem.InputError, match=message):
        device_of(text)


@pytest.mark.parametrize(("stored", "rate"), [(25, 25), (0, None), ([1, 2], None)])
def test_a_file_gives_its_currents_and_its_rate_under_any_case(tmp_path, stored, rate):
    file = array_file(tmp_path / "a.npz", Voltages=FRAME, INJ=3 * PROTOCOL.currents, fps=stored)
    frames = file.frames(device_of(TANK + 'units = { current = "mA", voltage = "mV" }'), [], None)
    np.testing.assert_allclose(frames.protocol.currents, 0.003 * PROTOCOL.currents)
    np.testing.assert_allclose(frames.take(np.array([0])), [FRAME / 1000])
    assert frames.rate == rate


def test_potentials_against_ground_become_voltages_that_ignore_the_ground(tmp_path):
    potentials = (resistance(8) @ PROTOCOL.currents).T + np.arange(8)[:, None]
    device = device_of(TANK + 'protocol = { currents = "adjacent", measurements = "ground" }')
    frames = array_file(tmp_path / "a.npz", u=potentials.ravel()).frames(device, [], None)
    expected = frames.protocol.voltages(resistance(8))
    np.testing.assert_allclose(frames.take(np.array([0])), [expected], atol=1e-12)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": FRAME, "b": FRAME}, "choose one of a, b"),
        ({"a": np.append(FRAME[1:], np.inf)}, "infinite value"),
        ({"a": np.ones(63)}, r"64 readings \(8 injections\), or 40 without .* electrodes$"),
        ({"a": FRAME, "Mpat": np.ones((7, 5))}, "is it the right device"),
        ({"a": FRAME, "Mpat": 1j * np.eye(8)}, "complex or infinite"),
    ],
)
def test_arrays_that_are_no_frames_are_refused(tmp_path, arrays, message):
    device = device_of(TANK + 'protocol.currents = "adjacent"')
    with pytest.raises(ifem.InputError, match=message):
        array_file(tmp_path / "a.npz", **arrays).frames(device, [], None)


@pytest.mark.parametrize(
    ("name", "shape", "device"),
    [
        ("vv", (736, 2), "swisstom"),
        ("zc_rod", (256, 2), "montreal"),
        ("zc_rod", (208, 2), None),
        ("rod", (256, 2), None),
    ],
)
def test_a_published_file_tells_its_device(tmp_path, name, shape, device):
    assert array_file(tmp_path / "a.npz", **{name: np.ones(shape)}).likely_device() == device

"""A body's readings, written as each instrument writes them, come back in volts and amperes."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.eit.recordings.formats import format_of


def resistance(count):
    """A ring of electrodes that is not uniform: potentials are this matrix times the currents."""
    angles = 2 * np.pi * np.arange(count) / count
    chords = np.abs(np.exp(1j * angles)[:, None] - np.exp(1j * angles))
    return -10 * np.log(chords + 0.1) + 0.3 * np.outer(np.cos(angles + 1), np.cos(angles + 1))


def adjacent_readings(amperes, from_source=True):
    """The 208 voltages of 16 electrodes, each U[j] - U[j + 1], without those on driven ones."""
    readings = []
    for source in range(16):
        sink = (source + 1) % 16
        potentials = amperes * (resistance(16)[:, source] - resistance(16)[:, sink])
        places = [(source + step) % 16 for step in range(2, 15)]
        for place in places if from_source else sorted(places):
            readings.append(potentials[place] - potentials[(place + 1) % 16])
    return np.array(readings)


def assert_holds_the_body(recording, amperes, factors=(1,), present=208):
    protocol = recording.protocol
    assert np.abs(protocol.currents).max() == pytest.approx(amperes, rel=1e-6)
    expected = np.outer(factors, protocol.voltages(resistance(protocol.electrodes)))
    found = ~np.isnan(recording.frames)
    assert found.sum(axis=1).tolist() == [present] * len(factors)
    np.testing.assert_allclose(recording.frames[found], expected[found], rtol=1e-5, atol=1e-9)


def goe_frames(factors, readings=None):
    readings = -adjacent_readings(0.004) if readings is None else readings
    rest = np.append(np.full(16, 0.004 / 0.00512), np.zeros(32))
    return np.array([np.append(factor * readings, rest) for factor in factors], "<f4").tobytes()


@pytest.mark.parametrize("name", ["chest.get", "chest.bin"])
def test_goe_mf(tmp_path, name):
    (tmp_path / name).write_bytes(goe_frames([1, 1.1]) + b"cut")
    (tmp_path / "chest.prl").write_text("Framerate = 12,5\n")
    recording = ifem.read_frames(None, tmp_path / name)
    assert_holds_the_body(recording, 0.004, [1, 1.1])
    assert recording.rate == 12.5
    assert recording.notes == (f"{name}: its last frame is cut short, and is left out",)


def test_goe_mf_without_reciprocal_readings(tmp_path):
    sources, steps = np.divmod(np.arange(208), 13)
    readings = np.where(sources + steps + 2 < 16, -adjacent_readings(0.004), 0)
    (tmp_path / "half.get").write_bytes(goe_frames([1], readings))
    assert_holds_the_body(ifem.read_frames(None, tmp_path / "half.get"), 0.004, present=104)


@pytest.mark.parametrize("ending", [b"", b"cut"])
def test_draegers_older_file(tmp_path, ending):
    header = b"---Draeger EIT-Software\r\nPatient: none\r\n\r\n\r\n"
    (tmp_path / "old.get").write_bytes(header + goe_frames([1, 0.9]) + ending)
    assert_holds_the_body(ifem.read_frames(None, tmp_path / "old.get"), 0.004, [1, 0.9])


@pytest.mark.parametrize(("version", "size"), [(31, 4112), (32, 5200), (51, 5495)])
def test_draeger(tmp_path, version, size):
    header = b"---Draeger EIT-Software\r\nFramerate [Hz]: 20\r\nAmplitude [uA]: 7000\r\n"
    content = np.array([version, len(header)], "<i4").tobytes() + header
    for factor in (1, 1.2):
        volts = -factor * adjacent_readings(0.007)
        share = 1.0 if version == 31 else 0.7
        values = np.zeros(700)
        values[1:209] = share * volts / 0.00098242
        values[323:531] = (1 - share) * volts / -0.00019607
        content += values.astype("<f8").tobytes()[:size]
    (tmp_path / "chest.eit").write_bytes(content)
    recording = ifem.read_frames(None, tmp_path / "chest.eit")
    assert_holds_the_body(recording, 0.007, [1, 1.2])
    assert (recording.rate, recording.notes) == (20, ())


def manchester(path, rows):
    lines = "".join(f"{real:.9e}\t{imaginary:.9e}\t-0.002\n" for real, imaginary in rows)
    path.write_text("#MEAS\n#Strategy, Adjacent\n#Electrodes, 16\n" + lines)
    return path


@pytest.mark.parametrize(
    ("quantity", "factor"),
    [(None, 1), ("imaginary", 0.75), ("magnitude", 1.25), ("in-phase", 1.25)],
)
def test_manchester_with_its_last_row_repeated(tmp_path, quantity, factor):
    rows = np.outer(-adjacent_readings(0.002, from_source=False), [1, 0.75])
    path = manchester(tmp_path / "tank.txt", [*rows, rows[-1]])
    assert_holds_the_body(ifem.read_frames(None, path, quantity=quantity), 0.002, [factor])


def test_a_large_phase_makes_the_part_in_phase_the_default(tmp_path):
    rows = np.outer(-adjacent_readings(0.002, from_source=False), [0.6, -0.8])
    recording = ifem.read_frames(None, manchester(tmp_path / "tank.txt", rows))
    assert recording.quantity == "in-phase"
    assert_holds_the_body(recording, 0.002)


@pytest.mark.parametrize("count", [207, 209])
def test_manchester_with_too_few_or_too_many_rows_is_refused(tmp_path, count):
    path = manchester(tmp_path / "tank.txt", np.arange(2.0 * count).reshape(-1, 2))
    with pytest.raises(ifem.InputError, match=f"has {count} rows, but 16 electrodes need 208"):
        ifem.read_frames(None, path)


def test_act3_with_its_quadrature_file(tmp_path):
    angles = 2 * np.pi * np.arange(1, 33) / 32
    patterns = [np.cos(k * angles) for k in range(1, 17)]
    patterns += [np.sin(k * angles) for k in range(1, 16)]
    millivolts = (0.2 * np.array(patterns) @ resistance(32) + 7).ravel()
    np.savetxt(tmp_path / "saline_r.txt", np.append(0.2, millivolts))
    np.savetxt(tmp_path / "saline_q.txt", np.append(0.2, 0.1 * millivolts))
    for quantity, factor in (("real", 1), ("imaginary", 0.1)):
        recording = ifem.read_frames(None, tmp_path / "saline_r.txt", quantity=quantity)
        assert_holds_the_body(recording, 0.2e-3, [factor], present=31 * 32)
    with pytest.raises(ifem.InputError, match=r"give saline_r\.txt"):
        ifem.read_frames(None, tmp_path / "saline_q.txt")


def sciospec(path, factor=1, differences=False, amperes=0.003):
    """Eight electrodes at 1, 10 and 100 kHz, where the readings are 1, 2 and 3 times the body's."""
    settings = [1000, 100000, 1, 3, amperes, 5, 0, 1, 2 if differences else 1]
    header = ["2", "name", "2020.01.02. 10:11:12", *map(str, settings[:8]), "1", str(settings[8])]
    lines = [str(len(header) + 1), *header]
    for source in range(8):
        sink = (source + 1) % 8
        volts = factor * 0.003 * (resistance(8)[:, source] - resistance(8)[:, sink]) + 0.5
        volts = np.roll(volts, -1) - volts if differences else volts
        lines.append(f"{source + 1} {sink + 1}")
        lines += ["\t".join(f"{n * value:.9e}\t0" for value in volts) for n in (1, 2, 3)]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("differences", [False, True])
def test_sciospec_at_a_chosen_frequency(tmp_path, differences):
    path = sciospec(tmp_path / "run_1.eit", differences=differences)
    recording = ifem.read_frames(None, path, frequency=10400)
    assert_holds_the_body(recording, 0.003, [2], present=40)
    assert recording.rate == 5
    assert recording.notes[0].startswith("Of 3 frequencies, 10000 Hz is read")
    with pytest.raises(ifem.InputError, match="no readings at 11000 Hz; the nearest is 10000"):
        ifem.read_frames(None, path, frequency=11000)


@pytest.mark.parametrize("given", ["", "run.setUp"])
def test_sciospecs_files_are_a_sequence_in_the_order_of_their_numbers(tmp_path, given):
    for number in (10, 9, 1):
        sciospec(tmp_path / f"run_{number}.eit", number)
    (tmp_path / "run.setUp").write_text("MeasureMode: 1\n")
    assert_holds_the_body(ifem.read_frames(None, tmp_path / given), 0.003, [1, 9, 10], present=40)


def test_sciospecs_damaged_files_are_refused(tmp_path):
    path = sciospec(tmp_path / "run_1.eit")
    whole = path.read_text()
    for cut in (whole[: whole.rindex("\n")], whole[:-2]):
        path.write_text(cut)
        with pytest.raises(ifem.InputError, match="cut short"):
            ifem.read_frames(None, path, frequency=1e5)
    with pytest.raises(ifem.InputError, match="must be positive"):
        ifem.read_frames(None, sciospec(path, amperes=0))


@pytest.mark.parametrize(
    "content",
    [
        b"1.5\n" * 500,
        b"1.5,2.5\n" * 993,
        b"some words " * 200,
        np.append(np.ones(208), np.arange(1, 49)).astype("<f4").tobytes(),
        np.full(256, 1e9, "<f4").tobytes(),
    ],
    ids=["a short column", "two columns", "text", "unsteady currents", "huge numbers"],
)
def test_other_files_are_taken_for_no_instruments(tmp_path, content):
    (tmp_path / "data.bin").write_bytes(content)
    assert format_of(tmp_path / "data.bin") is None

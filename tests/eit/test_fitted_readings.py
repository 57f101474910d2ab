"""The table ``fitted.csv`` of EIT runs."""

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.eit.forward.electrodes import ElectrodeSolver

DEVICE = """
tank = { radius = 0.3, height = 0.05, cell_size = 0.15 }
electrodes = { count = 8, width_degrees = 15 }
units = { voltage = "mV" }
protocol = { currents = "skip-2", amplitude = 0.01, frame_rate = 2, order = "source" }
"""

PROTOCOL = ifem.Protocol.named(8, "skip-2", amplitude=0.01).from_source()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    device = tmp_path_factory.mktemp("device") / "tank.toml"
    device.write_text(DEVICE)
    return ifem.ElectrodeModel(ifem.read_device(device).body(MPI.COMM_SELF), PROTOCOL, 0.015)


def measure(model, patch):
    return np.ravel(model(lambda x: np.where(np.hypot(x[0] - 0.12, x[1]) < 0.1, patch, 0.2)))


def imaged(folder, data, water, **options):
    (folder / "tank.toml").write_text(DEVICE)
    np.save(folder / "frames.npy", 1000 * data)
    np.save(folder / "water.npy", 1000 * water)
    files = {"device": folder / "tank.toml", "reference": folder / "water.npy"}
    done = ifem.image_files(folder / "frames.npy", out=folder / "out", **files, **options)
    return done, np.genfromtxt(folder / "out" / "fitted.csv", delimiter=",", names=True)


def share_left(table):
    used = table[table["used"] == 1]
    return np.linalg.norm(used["residual"]) / np.linalg.norm(used["measured"] - used["reference"])


@pytest.mark.parametrize("prior", ["pixels", "inclusions"])
def test_the_fitted_readings_are_those_of_the_image(model, prior):
    imager = ifem.Imager(model.solver.body, PROTOCOL, measure(model, 0.2), prior=prior)
    frame = measure(model, 0.08)
    found = imager.reconstruct(frame)
    body = model.solver.body
    conductivity = found.background * np.exp(body.average(found.result.vector))
    # The gain is a factor on the whole resistance, that of the contacts included.
    solver = ElectrodeSolver(body, found.figures["contact_impedance"] * found.figures["gain"])
    expected = PROTOCOL.voltages(solver.solve(conductivity).resistance)
    change = np.linalg.norm(frame - measure(model, 0.2))
    # The gain of the objects is fitted before their edges are, so it differs a little.
    gain = found.fitted() @ expected / (expected @ expected)
    assert gain == pytest.approx(1, abs=2e-3)
    error = np.linalg.norm(found.fitted() - gain * expected)
    assert error < 1e-3 * change < np.linalg.norm(found.fitted() - frame)


def test_a_row_has_its_electrodes_and_dropped_readings_are_not_used(model, tmp_path):
    frame = measure(model, 0.19)
    frame[1] = np.nan
    _, table = imaged(tmp_path, frame, measure(model, 0.2), linear=True, drop="5")
    np.testing.assert_allclose(table["measured"], np.delete(frame, 1))
    electrodes = np.array(table[["source", "sink", "plus", "minus"]].tolist())
    assert electrodes[[0, 1, 7, 14]].tolist() == [
        [1, 4, 1, 2],
        [1, 4, 3, 4],
        [2, 5, 2, 3],
        [2, 5, 1, 2],
    ]
    np.testing.assert_array_equal(table["used"] == 0, (electrodes == 5).any(axis=1))
    np.testing.assert_array_equal(table["used"] == 0, np.isnan(table["fitted"]))
    np.testing.assert_allclose(table["residual"], table["measured"] - table["fitted"], atol=1e-13)
    assert share_left(table) < 0.3


def test_a_chest_gives_the_peak_of_its_middling_breath(model, tmp_path):
    water = measure(model, 0.2)
    depths = np.sin(np.pi * np.arange(32) / 8) ** 2 * np.repeat([1, 0.8, 1.0, 1.2], 8)
    frames = water + np.outer(depths, measure(model, 0.15) - water)
    done, table = imaged(tmp_path, frames, water, subject="chest", store="compact", frames="7:32")
    assert done.summary["fitted_frame"] == 20
    assert set(table["frame"]) == {20}
    np.testing.assert_allclose(table["measured"], frames[20])
    assert share_left(table) < 0.3

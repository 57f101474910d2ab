"""What programs and files of the released commits rely on.

Commit a7c14d3 wrote the files in ``tests/stored`` whose names end in 1, and ``device.toml``. Commit
46958e0 wrote ``api-2.json`` and the folder of its name, from which pictures and pages are left out.
"""

import json
import shutil

import numpy as np
import pytest

import inverse_fem as ifem
from tests import released_api
from tests.commands import cli, outcome, run
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored"
PRIORS = ["unknowns.k.prior={median=20,deviation=1}", "unknowns.h.prior={mean=1,deviation=3}"]


@pytest.fixture(params=["api-1.json", "api-2.json"])
def released(request):
    return json.loads((STORED / request.param).read_text())


@pytest.fixture
def stored(tmp_path):
    """A copy of what commit 46958e0 stored."""
    return shutil.copytree(STORED / "46958e0", tmp_path / "stored")


def key_paths(content, path=""):
    """The dotted names of all entries of nested tables."""
    if not isinstance(content, dict):
        return {path}
    return {found for key, value in content.items() for found in key_paths(value, f"{path}.{key}")}


def parts(signature):
    """The positional names in order, all names, and those that must be given."""
    words = signature.split()
    stars = [index for index, word in enumerate(words) if word[0] == "*"]
    names = [word.rstrip("=") for word in words]
    required = {word for word in words if word[0] != "*" and word[-1] != "="}
    return names[: min(stars, default=len(words))], set(names) - {"*"}, required


def test_every_released_call_still_binds(released):
    today, broken = released_api.signatures(), []
    for name, signature in released["signatures"].items():
        if name.endswith(".bind"):  # only models call it, and the manual never offered it
            continue
        (order, names, required), (new_order, new_names, new_required) = (
            parts(each) for each in (signature, today.get(name, ""))
        )
        binds = new_order[: len(order)] == order and names <= new_names and new_required <= required
        if name not in today or not binds:
            broken.append((name, signature, today.get(name)))
    assert not broken


def test_every_released_flag_stays(released):
    today = released_api.flags()
    for command, flags in released["flags"].items():
        assert set(flags.split()) <= set(today[command].split()), command


def test_a_released_problem_gives_its_released_result_under_the_same_keys(tmp_path):
    old, new = (
        json.loads((STORED / "result-1.json").read_text()),
        run(STORED / "problem-1.toml", tmp_path),
    )
    assert old.keys() <= new.keys()
    assert old["history"][1].keys() <= new["history"][1].keys()
    for key in ("format_version", "converged", "iterations", "residual", "relative_error"):
        assert new[key] == pytest.approx(old[key], rel=1e-6), key


def test_a_released_device_file_keeps_its_meaning():
    device = ifem.read_device(STORED / "device.toml")
    assert (device.contrast, device.depth) == ("high", pytest.approx(0.07))
    body = device.body()
    assert (body.electrodes, body.radius) == (16, pytest.approx(0.14, rel=1e-3))
    np.testing.assert_allclose(body.areas, 0.025, rtol=0.01)


@pytest.mark.parametrize(("name", "settings"), [("wall", []), ("wall-priors", PRIORS)])
def test_a_stored_study_gives_its_stored_estimates_under_the_same_keys(stored, name, settings):
    old = outcome(stored / name)
    new = run(stored / "wall.toml", stored / "fresh", *settings)
    assert key_paths(old) <= key_paths(new)
    for unknown, estimate in old["estimates"].items():
        for key in ("value", "std"):
            assert new["estimates"][unknown][key] == pytest.approx(estimate[key], rel=1e-4)


@pytest.mark.parametrize(("name", "settings"), [("wall", []), ("wall-priors", PRIORS)])
def test_stored_chains_go_on(stored, name, settings):
    with np.load(stored / name / "chain-1.npz") as chain:
        old_draws = chain["kept"]
    run(stored / "wall.toml", stored / name, *settings, "uncertainty.draws=40", flags=["--resume"])
    with np.load(stored / name / "chain-1.npz") as chain:
        assert len(chain["kept"]) == 40
        np.testing.assert_array_equal(chain["kept"][:30], old_draws)


def test_a_stored_least_squares_fit_goes_on(stored, capsys):
    folder = stored / "resumed"
    folder.mkdir()
    shutil.copy(stored / "wall-after-two-steps.npz", folder / "checkpoint.npz")
    new = run(stored / "wall.toml", folder, flags=["--resume"])
    assert "Resuming after step 2" in capsys.readouterr().out
    assert new["residual"] == pytest.approx(outcome(stored / "wall")["residual"], rel=1e-6)


def test_a_stored_ledger_tells_results_from_the_files_of_the_user(stored):
    folder = stored / "wall"
    (folder / "chain-2.npz").write_text("replaced by the user")
    run("diagonal", folder, flags=["--overwrite"])
    assert not (folder / "chain-1.npz").exists()
    assert (folder / "chain-2.npz").read_text() == "replaced by the user"


def test_a_stored_chest_gives_its_compact_store_again(stored):
    files = [stored / "chest-frames.npy", "--reference", stored / "chest-reference.npy"]
    assert cli("eit", *files, "--device", stored / "chest.toml", "--out", stored / "chest") == 0
    old = np.load(stored / "chest" / "earlier-1" / "change.npy")
    new = np.load(stored / "chest" / "change.npy")
    assert new.dtype == old.dtype
    np.testing.assert_allclose(new, old, atol=0.02 * np.nanmax(np.abs(old)))

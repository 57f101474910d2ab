"""What programs and files of commit a7c14d3 rely on. That commit wrote ``tests/stored``."""

import json

import numpy as np
import pytest

import inverse_fem as ifem
from tests import released_api
from tests.commands import run
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored"
RELEASED = json.loads((STORED / "api-1.json").read_text())


def parts(signature):
    """The positional names in order, all names, and those that must be given."""
    words = signature.split()
    stars = [index for index, word in enumerate(words) if word[0] == "*"]
    names = [word.rstrip("=") for word in words]
    required = {word for word in words if word[0] != "*" and word[-1] != "="}
    return names[: min(stars, default=len(words))], set(names) - {"*"}, required


def test_every_released_call_still_binds():
    today, broken = released_api.signatures(), []
    for name, signature in RELEASED["signatures"].items():
        if name.endswith(".bind"):  # only models call it, and the manual never offered it
            continue
        (order, names, required), (new_order, new_names, new_required) = (
            parts(each) for each in (signature, today.get(name, ""))
        )
        binds = new_order[: len(order)] == order and names <= new_names and new_required <= required
        if name not in today or not binds:
            broken.append((name, signature, today.get(name)))
    assert not broken


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_released_flag_stays(command):
    assert set(RELEASED["flags"][command].split()) <= set(released_api.flags()[command].split())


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

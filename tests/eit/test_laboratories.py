"""Other laboratories' files, as published and with default settings.

The places that a right image shows are in radii, and good to about a tenth.
"""

import numpy as np
import pytest
from scipy import ndimage

import inverse_fem as ifem
from inverse_fem.eit.bodies.raster import pixel_centres

pytestmark = pytest.mark.slow

TOP, UPPER_LEFT, LEFT, BOTTOM = (-0.03, 0.56), (-0.55, 0.33), (-0.58, 0), (-0.04, -0.54)
RODS = {"1": [TOP], "2_45": [TOP, UPPER_LEFT], "2_90": [TOP, LEFT], "2_180": [TOP, BOTTOM]}
MANCHESTER = {
    "water_2": [],
    "water_3": [],
    "4_phantoms_adj": [(-1, TOP), (-1, (0.59, 0)), (1, (-0.64, -0.03)), (1, (-0.07, -0.58))],
    **{
        f"{kind}_{name}": [(sign, place) for place in places]
        for kind, sign in [("plastic", -1), ("metal", 1)]
        for name, places in RODS.items()
    },
}


@pytest.fixture
def image(shared_data, tmp_path):
    def image(pattern, reference=None, **options):
        folder = shared_data / "eit"
        if isinstance(reference, str) and "/" in reference:
            reference = folder / reference
        done = ifem.image_files(
            sorted(folder.glob(pattern)), reference=reference, out=tmp_path / "out", **options
        )
        assert done.summary["converged"]
        assert (done.folder / "report.html").is_file()
        return done

    return image


def assert_objects(findings, expected, radius=1.0, within=0.2):
    assert len(findings) == len(expected), findings
    for sign, place in expected:
        alike = [each.centre for each in findings if np.sign(each.contrast - 1) == sign]
        assert np.linalg.norm(np.divide(alike, radius) - place, axis=1).min() < within, findings


@pytest.mark.parametrize("name", MANCHESTER)
def test_manchester_shows_each_rod_and_no_ghost(image, name):
    found = image(f"manchester/{name}.txt", "manchester/water_1.txt").found
    assert_objects(found.findings, MANCHESTER[name])
    assert all(each.confidence > 3 for each in found.findings)


@pytest.mark.parametrize(
    ("name", "metal", "plastic"),
    [
        ("21-38-31", [1], []),
        ("21-36-16", [1], [5]),
        ("21-30-29", [1], [5, 9]),
        ("21-27-54", [1, 13], [5, 9]),
        ("21-22-38", [1, 13], [5, 9]),
        ("22-18-02", [], [5]),
    ],
)
def test_pyeidors_shows_each_object_before_its_electrode(image, name, metal, plastic):
    places = {1: (0, 0.6), 5: (-0.6, 0), 9: (0, -0.6), 13: (0.6, 0)}
    expected = [(1, places[n]) for n in metal] + [(-1, places[n]) for n in plastic]
    found = image(f"pyeidors/*{name}*.csv", device="pyeidors").found
    assert_objects(found.findings, expected, 0.03, within=0.3)


def test_the_rpi_phantom_has_two_lungs_and_a_heart_without_a_reference(image):
    found = image("rpi-act3/ACT2000r.txt").found
    assert_objects(found.findings, [(-1, (-0.5, 0.2)), (-1, (0.5, 0.2)), (1, (0.05, -0.45))], 0.15)
    for each in found.findings:
        low, high = (1.4, 2.2) if each.contrast > 1 else (0.45, 0.7)
        assert low <= each.contrast <= high


def test_saline_alone_shows_nothing(image):
    assert not image("rpi-act3/ACT2006r.txt").found.findings


def falls(change):
    """The centres of the patches where a change is below half of its lowest, largest first."""
    patches, count = ndimage.label(change < np.nanmin(change) / 2)
    masks = sorted((patches.ravel() == n + 1 for n in range(count)), key=lambda m: -m.sum())
    return [pixel_centres()[mask].mean(axis=0) for mask in masks]


def change_of(done):
    return np.log(done.found.image / done.found.background)


@pytest.mark.parametrize(
    ("run", "frame", "place"),
    [("demo3", 0, (0.4, 0.51)), ("demo3", 30, (0.44, -0.48)), ("demo4", 16, (0, 0))],
)
def test_montreals_rod_is_where_it_was(image, run, frame, place):
    options = {"device": "montreal", "variable": f"zc_{run}", "frames": str(frame)}
    done = image("montreal/*.mat", f"zc_h_{run}", **options)
    assert np.linalg.norm(falls(change_of(done))[0] - place) < 0.15
    assert not done.summary["dropped_electrodes"]


def assert_two_lungs(change):
    left, right = sorted(falls(change)[:2], key=lambda centre: centre[0])
    assert -0.7 < left[0] < -0.25 and 0.25 < right[0] < 0.7
    assert abs(left[1]) < 0.3 and abs(right[1]) < 0.3


BREATHING = {
    "montreal": ({"device": "montreal-chest", "variable": "zc_resp"}, "21", "0"),
    "swisstom": ({"device": "swisstom"}, "181", "309"),
}


@pytest.mark.parametrize("name", BREATHING)
def test_two_lungs_show_in_chosen_frames_and_in_the_tidal_image(image, name):
    options, inhaled, exhaled = BREATHING[name]
    assert_two_lungs(change_of(image(f"{name}/*.mat", exhaled, frames=inhaled, **options)))
    done = image(f"{name}/*.mat", **options)
    assert_two_lungs(-np.load(done.folder / "tidal.npy"))
    assert 0.3 < done.summary["ventilation"]["right_share"] < 0.7


def test_a_chest_that_is_described_as_a_disc_still_shows_two_lungs(image, tmp_path):
    (tmp_path / "disc.toml").write_text(
        '[tank]\nradius = 0.15\n[electrodes]\ncount = 16\nwidth = 0.01\ndirection = "clockwise"\n'
        '[protocol]\ncurrents = "adjacent"\nsign = -1\n'
    )
    options = {"device": tmp_path / "disc.toml", "variable": "zc_resp", "frames": "21"}
    assert_two_lungs(change_of(image("montreal/*.mat", "0", **options)))


def test_the_newborns_right_lung_takes_most_of_its_breath(image):
    assert falls(change_of(image("goe-mf2/*.get", "35", frames="44")))[0][0] < -0.2
    figures = image("goe-mf2/*.get").summary["ventilation"]
    assert figures["right_share"] > 0.55
    assert 30 < figures["breaths_a_minute"] < 90


@pytest.mark.parametrize(
    ("pattern", "options", "count"),
    [
        ("goe-mf2/*.get", {}, 9),
        ("swisstom/*.mat", {"device": "swisstom"}, 5),
        ("montreal/*.mat", {"device": "montreal-chest", "variable": "zc_breathhold"}, 0),
    ],
)
def test_the_breaths_are_those_that_the_curve_shows(image, pattern, options, count):
    assert image(pattern, **options).summary["ventilation"]["breath_count"] == count


def test_draegers_file_shows_one_broad_region(image):
    centre = falls(change_of(image("draeger/*.eit", "24", frames="36")))[0]
    assert np.linalg.norm(centre - (-0.05, 0.25)) < 0.25


def test_sciospecs_uniform_disc_is_empty(image):
    assert not image("sciospec/*.eit").found.findings

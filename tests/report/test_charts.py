"""Charts put each mark where its values say, and label it readably."""

import io
from itertools import combinations

import numpy as np
import PIL.Image
import PIL.ImageColor
import pytest
from matplotlib.text import Text

from inverse_fem.report.charts import (
    Axis,
    Band,
    Image,
    Level,
    Panel,
    Series,
    Spots,
    crowds_near_zero,
    in_rows,
)
from inverse_fem.report.charts.figure import as_figure, as_png
from inverse_fem.report.charts.limits import limits_of

RED = "#ff0000"
GREEN = "#00ff00"
BLUE = "#0000ff"
MAGENTA = "#ff00ff"
LOWEST = "#440154"
HIGHEST = "#fde725"


def draw(picture):
    return np.asarray(PIL.Image.open(io.BytesIO(as_png(picture))).convert("RGB"), dtype=int)


def where(pixels, colour, tolerance=70):
    """The columns and rows that have this colour."""
    gap = np.abs(pixels - PIL.ImageColor.getrgb(colour)).max(axis=2)
    rows, columns = np.nonzero(gap <= tolerance)
    assert len(rows), f"nothing is drawn in {colour}"
    return np.column_stack([columns, rows])


def point(x, y, colour, style="dots"):
    return Series(np.array([x], float), np.array([y], float), style, colour)


def with_corners(*marks):
    """A panel with a red dot at (10, -3) and a green one at (30, 5)."""
    corners = [point(10, -3, RED), point(30, 5, GREEN)]
    return [[Panel("", Axis(), Axis(), [*corners, *marks])]]


def values_at(pixels, places):
    """The data's coordinates of pixels, as the two corners imply them."""
    low = where(pixels, RED).mean(axis=0)
    high = where(pixels, GREEN).mean(axis=0)
    return [10, -3] + (places - low) / (high - low) * [20, 8]


def test_larger_values_lie_further_right_and_higher_up():
    pixels = draw(with_corners())
    rightwards, downwards = where(pixels, GREEN).mean(axis=0) - where(pixels, RED).mean(axis=0)
    assert rightwards > 0.7 * pixels.shape[1]
    assert downwards < -0.6 * pixels.shape[0]


@pytest.mark.parametrize("style", ["dots", "rings", "crosses"])
def test_a_marker_is_small_round_and_centred_on_its_value(style):
    pixels = draw(with_corners(point(14, 3, BLUE, style)))
    marker = where(pixels, BLUE, 110)
    np.testing.assert_allclose(values_at(pixels, marker.mean(axis=0)), [14, 3], atol=0.06)
    width, height = np.ptp(marker, axis=0)
    assert 3 <= width <= 11
    assert abs(width - height) <= 1
    assert abs(np.corrcoef(marker.T)[0, 1]) < 0.3


def test_a_line_joins_its_points_and_breaks_at_a_gap():
    x = np.array([12, 16, 20, 24, 28.0])
    y = np.array([-2, -1, np.nan, 1, 2.0])
    pixels = draw(with_corners(Series(x, y, "line", BLUE)))
    along, up = values_at(pixels, where(pixels, BLUE, 110)).T
    np.testing.assert_allclose(up, (along - 20) / 4, atol=0.08)
    assert set(np.round(along).astype(int)) == {12, 13, 14, 15, 16, 24, 25, 26, 27, 28}


def test_a_dashed_line_covers_most_of_its_length_in_short_pieces():
    pixels = draw(with_corners(Series(np.array([12, 28.0]), np.ones(2), "dashed", BLUE)))
    columns = np.unique(where(pixels, BLUE, 110)[:, 0])
    assert 0.5 < len(columns) / np.ptp(columns) < 0.8
    assert np.diff(columns).max() <= 6
    ends = values_at(pixels, np.column_stack([columns[[0, -1]], [0, 0]]))[:, 0]
    np.testing.assert_allclose(ends, [12, 28], atol=0.4)


def test_a_band_fills_the_area_between_its_curves():
    band = Band(np.array([14, 26.0]), np.array([-1, -1.0]), np.array([2, 2.0]), MAGENTA)
    pixels = draw(with_corners(band))
    filled = values_at(pixels, where(pixels, "#ffc7ff", 8))
    np.testing.assert_allclose(filled.min(axis=0), [14, -1], atol=0.1)
    np.testing.assert_allclose(filled.max(axis=0), [26, 2], atol=0.1)


def test_a_level_crosses_the_panel_at_its_value():
    changed = np.abs(draw(with_corners(Level(2.3))) - draw(with_corners())).max(axis=2) > 30
    rows, columns = np.nonzero(changed)
    along, up = values_at(draw(with_corners()), np.column_stack([columns, rows])).T
    np.testing.assert_allclose(up, 2.3, atol=0.08)
    assert along.min() < 10 < 30 < along.max()


def test_a_logarithmic_axis_spaces_decades_evenly():
    marks = [point(1, 1e-4, RED), point(10, 1e-2, BLUE), point(1e4, 1e4, GREEN)]
    pixels = draw([[Panel("", Axis(logarithmic=True), Axis(logarithmic=True), marks)]])
    shown = values_at(pixels, where(pixels, BLUE).mean(axis=0))
    np.testing.assert_allclose(shown, [10 + 20 / 4, -3 + 8 / 4], atol=0.06)


def test_a_map_is_upright_true_to_scale_and_has_its_highest_colour_on_top_of_the_bar():
    values = np.array([[1.0, 5.0], [5.0, 9.0]])
    pixels = draw([[Panel("", Axis(), Axis(), [Image(values, [0, 4, 1, 3])], Axis())]])
    lowest = where(pixels, LOWEST, 3)
    highest = where(pixels, HIGHEST, 3)
    rightwards, downwards = np.median(highest, axis=0) - np.median(lowest, axis=0)
    assert rightwards == pytest.approx(-2 * downwards, rel=0.03)
    assert rightwards > 100
    bar = lowest[:, 0].max() - 2
    shades = pixels[:, bar]
    coloured = shades[np.ptp(shades, axis=1) > 60]
    assert bar > np.quantile(highest[:, 0], 0.98)
    assert coloured[:5, 1].mean() > 200 > 30 > coloured[-5:, 1].mean()


def test_spots_are_discs_in_the_colours_of_their_values():
    spots = Spots(np.array([0, 3.0]), np.array([2, 0.0]), np.array([7, 8.0]))
    pixels = draw([[Panel("", Axis(), Axis(), [spots], Axis())]])
    discs = [where(pixels, colour, 2) for colour in (LOWEST, HIGHEST)]
    bar = discs[0][:, 0].max() - 25
    low, high = (disc[disc[:, 0] < bar] for disc in discs)
    assert (high.mean(axis=0) - low.mean(axis=0) > 100).all()
    assert 5 <= np.ptp(low[:, 0]) <= 13
    assert abs(np.ptp(low[:, 0]) - np.ptp(low[:, 1])) <= 1


def shown_ticks(ruler):
    low, high = ruler.get_view_interval()
    labels = zip(ruler.get_ticklocs(), ruler.get_ticklabels(), strict=True)
    return [(value, label) for value, label in labels if low <= value <= high]


def test_no_text_of_a_crowded_chart_is_cut_or_covers_anything():
    x = np.linspace(1e5, 9e5, 5)
    curves = [Series(x, x * n * 1e-9, "line", BLUE, f"experiment number {n}") for n in range(1, 8)]
    curves += [Level(0.001, "a level"), Band(x, 0 * x, x * 1e-9, label="a band")]
    lines = Panel("a long title " * 9, Axis("time (s)"), Axis("head (m)"), curves)
    image = Image(np.array([[1e-3, 2e3]]), [0, 1, 0, 1])
    area = Panel("a map", Axis("x (m)"), Axis("y (m)"), [image], Axis("k", logarithmic=True))
    figure = as_figure(in_rows([lines, area, lines] * 2 + [area], 3))
    figure.draw_without_rendering()

    parts = [*figure.axes]
    for axes in figure.axes:
        rulers = (axes.xaxis, axes.yaxis)
        parts += [label for ruler in rulers for _, label in shown_ticks(ruler)]
        parts += [ruler.label for ruler in rulers]
        parts += [child for child in axes.get_children() if isinstance(child, Text)]
        parts += axes.get_legend().get_texts() if axes.get_legend() else []
    parts = [part for part in parts if not isinstance(part, Text) or part.get_text()]
    texts = [part.get_text() for part in parts if isinstance(part, Text)]
    assert texts.count("experiment number 7") == texts.count("time (s)") == 4
    assert sum(text.startswith("a long title a") and "…" in text for text in texts) == 4

    boxes = [(part, part.get_window_extent()) for part in parts]
    for (part, box), (other_part, other_box) in combinations(boxes, 2):
        assert not box.overlaps(other_box), (part, other_part)
    for part, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), part
    assert figure.axes[-2].bbox.x0 == pytest.approx(figure.axes[0].bbox.x0)
    assert figure.axes[-2].bbox.width == pytest.approx(figure.axes[1].bbox.width)
    assert figure.bbox.height - max(box.y1 for _, box in boxes) < 20


def test_a_figure_shows_the_text_of_the_user_as_it_is():
    series = Series(np.arange(2.0), np.arange(2.0), label="_hidden")
    (axes,) = as_figure([[Panel("$5 or $6", Axis(names=["a", "b"]), Axis("y"), [series])]]).axes
    assert axes.get_title() == r"\$5 or \$6"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b"]
    assert axes.get_legend().get_texts()[0].get_text() == "_hidden"


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (Axis(limits=(0, 10)), "0 2 4 6 8 10"),
        (Axis(limits=(-0.3, 0.1)), "−0.3 −0.2 −0.1 0 0.1"),
        (Axis(limits=(-2e-6, 2e-6)), "−2e−6 −1e−6 0 1e−6 2e−6"),
        (Axis(limits=(1e7, 3e7)), "1e7 1.5e7 2e7 2.5e7 3e7"),
        (Axis(limits=(123456, 123460)), "123456 123457 123458 123459 123460"),
        (Axis(limits=(0, 2), whole=True), "0 1 2"),
        (Axis(limits=(2, 6), logarithmic=True), "2 3 4 5 6"),
        (Axis(limits=(0.2, 10), logarithmic=True), "0.2 0.5 1 2 5 10"),
        (Axis(limits=(1e-4, 1), logarithmic=True), "1e−4 0.001 0.01 0.1 1"),
    ],
)
def test_ticks_are_round_and_say_their_values_in_full(axis, labels):
    (axes,) = as_figure([[Panel("", Axis(), axis)]]).axes
    assert " ".join(label.get_text() for _, label in shown_ticks(axes.yaxis)) == labels


@pytest.mark.parametrize(
    ("axis", "values", "ends"),
    [
        (Axis(), [10, 35, np.nan], (9, 36)),
        (Axis(signed=True), [-25, 5], (-27, 27)),
        (Axis(limits=(0, 50)), [1, 99], (-2, 52)),
        (Axis(), [30, 30 + 1e-12], (27, 33)),
        (Axis(), [0, 0], (-1, 1)),
        (Axis(), [1e-20, 26e-20], (0, 27e-20)),
        (Axis(logarithmic=True), [-1, 1e-5, 1e20], (1e-6, 1e21)),
        (Axis(names=["a", "b", "c"]), [0], (-0.6, 2.6)),
    ],
)
def test_an_axis_holds_its_marks_with_a_margin(axis, values, ends):
    panel = Panel("", Axis(), axis, [Series(np.zeros(len(values)), np.array(values, float))])
    np.testing.assert_allclose(limits_of(panel, "y"), ends, rtol=1e-9, atol=1e-30)


def test_a_signed_map_is_red_above_zero_and_blue_below_and_leaves_gaps_blank():
    image = Image(np.array([[-3.0, np.nan, 1.5]]), [0, 3, 0, 1])
    figure = as_figure([[Panel("", Axis(), Axis(), [image], Axis(signed=True))]])
    columns, rows = figure.axes[0].transData.transform([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]]).T
    colours = draw(figure)[-rows.astype(int), columns.astype(int)]
    np.testing.assert_allclose(colours, [[5, 48, 97], [255, 255, 255], [228, 128, 102]], atol=3)


@pytest.mark.parametrize(
    ("times", "crowded"),
    [
        ([0, 1, 3, 10, 30, 200], True),
        ([-1, 1, 3, 10, 30, 200], False),
        ([2, 3, 4, 5, 150], False),
        ([1, 30, 60, 90, 200], False),
        ([1, 2, 1000], False),
    ],
)
def test_only_strongly_graded_times_get_a_logarithmic_axis(times, crowded):
    assert crowds_near_zero(np.array(times, float)) is crowded

"""Headings, units and data are found among what loggers and other programs write around them."""

import numpy as np
import pytest

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables import open_table
from inverse_fem.io.tables.typed.headings import parse_headings


@pytest.fixture
def table(tmp_path):
    def read(text, **options):
        (tmp_path / "data.txt").write_text(text, "utf-8")
        return open_table(tmp_path / "data.txt", **options)

    return read


def units(headings):
    return [heading.unit.text if heading.unit else "" for heading in headings]


@pytest.mark.parametrize(
    ("text", "stem", "unit"),
    [
        ("x (mm)", "x", "mm"),
        ("Depth [in m]", "depth", "m"),
        ("t / min", "t", "min"),
        ("Zeit in s", "zeit", "s"),
        ("time_ms", "time", "ms"),
        ("TIME (S)", "time", "S"),
        ("K-Type, °C", "k_type", "°C"),
        ("Minutes", "minutes", "Minutes"),
        ("flow_l/s", "flow", "l/s"),
        ("gauge kPa", "gauge", "kPa"),
        ("depth_in", "depth", "in"),
        ("level_in", "level_in", ""),
        ("T_in", "t_in", ""),
        ("head_30_m", "head_30_m", ""),
        ("well_m", "well_m", ""),
        ("probe_mm", "probe_mm", ""),
        ("well_S1", "well_s1", ""),
        ("temperature (min)", "temperature", ""),
        ("depth (s)", "depth", ""),
        ("u (s)", "u", "s"),
        ("s", "s", ""),
    ],
)
def test_a_unit_in_a_heading_is_told_from_a_label(text, stem, unit):
    headings = parse_headings([text], [""])
    assert (headings[0].stem, *units(headings)) == (stem, unit)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["Probe (B)", "Probe (C)", "x (m)"], ["", "", "m"]),
        (["Position X", "Probe (C)"], ["", "C"]),
        (["u (out)", "u (in)"], ["", ""]),
        (["u (in)", "v (in)"], ["in", "in"]),
    ],
)
def test_the_other_headings_show_whether_a_letter_is_a_unit(texts, expected):
    assert units(parse_headings(texts, [""] * len(texts))) == expected


def test_a_heading_keeps_what_is_no_unit_and_knows_its_dimension():
    texts = ["time (hh:mm)", "clock", "TC1", "a (mm)"]
    headings = parse_headings(texts, ["", "[mm:ss]", "-", ""])
    assert [heading.remark for heading in headings] == ["hh:mm", "mm:ss", "", ""]
    assert [heading.dimensions for heading in headings[2:]] == [{"temperature"}, {"length"}]


ROWS = "0.5,20.5,3.5\n1.5,21.5,4.5\n2.5,22.5,5.5\n"
VALUES = [[0.5, 20.5, 3.5], [1.5, 21.5, 4.5], [2.5, 22.5, 5.5]]
TABBED = ROWS.replace(",", "\t")
ALIGNED = ROWS.replace(",", "   ")

WRITTEN = {
    "a row of units": ("t,a,b\ns,°C,mm\n" + ROWS, "t a b", "s °C mm"),
    "an unknown unit among them": ("t,a,b\ns,°C,ticks\n" + ROWS, "t a b", "s °C"),
    "units in brackets": ("t,a,b\n[s],(K),-\n" + ROWS, "t a b", "s K"),
    "units and an underline": ("t a b\ns K mm\n--- --- ---\n" + ALIGNED, "t a b", "s K mm"),
    "a preamble": ("Logger,L-7\nRate,5\nChannels,2\nt,a,b\n" + ROWS, "t a b", ""),
    "a preamble as wide as the data": ("Site,north,field\nt,a,b\n" + ROWS, "t a b", ""),
    "units in the preamble": ("Unit:,K,mm\nRate,5\nt,a,b\n" + ROWS, "t a b", "K mm"),
    "Campbell": ('"TOA5","site","CR1000"\nt,a,b\ns,K,mm\n"",Avg,Smp\n' + ROWS, "t a b", "s K mm"),
    "two rows of names": (",north,south\nt,head,head\n" + ROWS, "t north_head south_head", ""),
    "a merged cell": ("t,well,\n,a,b\n" + ROWS, "t a b", ""),
    "a title above whole names": ("run,of,Monday\nt,a,b\n" + ROWS, "t a b", ""),
    "numbered channels": ("t,a,7\n" + ROWS, "t a 7", ""),
    "comments with units": ("# t a b\n# s K mm\n" + ALIGNED, "t a b", "s K mm"),
    "a comment above units": ("# t,a,b\ns,K,mm\n" + ROWS, "t a b", "s K mm"),
    "a comment and a rule": ("# t a b\n# -----\n" + ALIGNED, "t a b", ""),
    "a comment with commas": ("# time, a, b\n" + TABBED, "time a b", ""),
    "a comment of phrases": ("# time  well a  well b\n" + ALIGNED, "time well_a well_b", ""),
    "a remark of three words": ("# fine, dry, calm\n" + TABBED, "", ""),
    "a remark below the names": ("# t a b\n# recorded on a Monday\n" + ALIGNED, "", ""),
    "COMSOL": ("% Length unit: mm\n% x  y  T (K)\n" + ALIGNED, "x y t", "mm mm K"),
    "a restart": ("Logger 7\nt,a,b\n" + ROWS[:13] + "Logger 7\nt,a,b\n" + ROWS[13:], "t a b", ""),
    "a restart of another run": (
        "Run,first\nt,a,b\n" + ROWS[:13] + "Run,second\nt,a,b\n" + ROWS[13:],
        "t a b",
        "",
    ),
    "an index from R": (
        ",t,a,b\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split(), 1)),
        "t a b",
        "",
    ),
    "a blank first column": ("".join(f",{row}\n" for row in ROWS.split()), "", ""),
    "the same name twice": ("t,head (north),head (south)\n" + ROWS, "t head_north head_south", ""),
}


@pytest.mark.parametrize("form", WRITTEN)
def test_names_units_and_values_are_found(table, form):
    text, names, stated_units = WRITTEN[form]
    found = table(text)
    assert found.columns == tuple(names.split())
    assert " ".join(units(found.headings)).split() == stated_units.split()
    assert found.values.tolist() == VALUES


@pytest.mark.parametrize(
    "footer",
    [
        "End of file",
        "Mean,1,2",
        "Max,1,2\nMin,0,1",
        "Checksum:,1,2",
        "logging,was,stopped",
        "Battery,12",
        "Battery,12,",
        "Stopped,,",
        "-----,-----,-----",
    ],
)
def test_a_footer_is_left_out_with_a_note(table, footer):
    found = table("t,a,b\n" + ROWS + footer)
    assert found.values.tolist() == VALUES
    assert found.notes[0].startswith("A footer is left out from row 5 on")


@pytest.mark.parametrize("last", ["3.5x,1,2", "oops,1,2", "#REF!,1,2"])
def test_a_slip_in_the_last_row_is_not_taken_for_a_footer(table, last):
    with pytest.raises(InputError, match=r"row 5: .* is not a finite number"):
        table("t,a,b\n" + ROWS + last).quantities(0)


def test_a_last_row_with_only_a_name_is_a_missing_reading_but_a_sentence_is_a_footer(table):
    assert table("name,a\nA,1.5\nB,2.5\nwell C,\n").text_column("name") == ["A", "B", "well C"]
    assert table("name,a\nA,1.5\nB,2.5\nthe end\n").text_column("name") == ["A", "B"]


def test_a_long_table_keeps_every_row_and_loses_its_footer(table):
    rows = "".join(f"{n},{n}.5\n" for n in range(1600))
    found = table("n,a\n" + rows + "End of file\n")
    np.testing.assert_array_equal(found.column("a"), np.arange(1600) + 0.5)
    assert found.rows[-1] == 1601


def test_another_header_further_down_is_refused(table):
    with pytest.raises(InputError, match="row 5: is a second header, unlike row 1"):
        table("t,a,b\n" + ROWS + "t,b,a\n" + ROWS)


@pytest.mark.parametrize("step", ["0.25", "0,25"])
def test_labview_gives_its_times_by_a_step_and_its_units_above(table, step):
    text = (
        f"Y_Unit_Label\tK\tmm\nDelta_X\t{step}\t{step}\n***End_of_Header***\n"
        "X_Value\ta\tb\tComment\n\t20\t3\n\t21\t4\n\t22\t5\n"
    )
    found = table(text)
    assert found.values[:, :3].tolist() == [[0, 20, 3], [0.25, 21, 4], [0.5, 22, 5]]
    assert units(found.headings)[:3] == ["s", "K", "mm"]


def test_constants_in_the_first_row_alone_leave_the_rest_missing(table):
    found = table("t,a,rate\n0.5,1.5,7\n1.5,2.5\n2.5,3.5\n")
    np.testing.assert_array_equal(found.column("rate"), [7, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1,2,3\n1.5,2,3,4\n", [[1.5, 2, 3, 4]]),
        (",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
        ("0,1,2\n1.5,2,3\n", [[0, 1, 2], [1.5, 2, 3]]),
        ("0,1,2,3\n1,2,3,4\n", [[0, 1, 2, 3], [1, 2, 3, 4]]),
        (",a\n3,1.5\n7,2.5\n", [[3, 1.5], [7, 2.5]]),
    ],
)
def test_numbers_that_pandas_adds_are_told_from_data(table, text, values):
    assert table(text).values.tolist() == values


def test_sensors_may_be_named_with_a_number_sign(table):
    assert table("name,a\n#1,1.5\n#2,2.5\nP3,3.5\n").text_column("name") == ["#1", "#2", "P3"]
    assert table("t,a\n#1,1.5\n2,2.5\n3,3.5\n").column("a").tolist() == [2.5, 3.5]
    assert table("#,a\n1,1.5\n2,2.5\n").column("a").tolist() == [1.5, 2.5]


@pytest.mark.parametrize("gap", [" ", "\t", ";"])
def test_a_date_and_its_time_stay_one_cell(table, gap):
    rows = ["Date Time|a", "2023-03-17 14:05|1.5", "2023-03-17 14:06|2.5"]
    found = table("\n".join(rows).replace("|", gap))
    assert [found.holds_clock(index) for index in (0, 1)] == [True, False]
    assert found.cells(0) == ["2023-03-17 14:05", "2023-03-17 14:06"]
    assert found.column("a").tolist() == [1.5, 2.5]


def test_cells_may_carry_their_unit_or_a_mark_for_no_reading(table):
    found = table("t;a;b\n1;-;7\n2;20,5 °C;dry\n3;21 °C;8\n4;22 °C;9\n", missing=["dry"])
    assert [found.unit_in_cells(index) for index in range(3)] == [None, "°C", None]
    np.testing.assert_array_equal(found.quantities(1), [np.nan, 20.5, 21, 22])
    np.testing.assert_array_equal(found.quantities(2), [7, np.nan, 8, 9])


def test_chosen_rows_keep_their_numbers_in_the_file(table):
    found = table("site,a\nA,1 200.5\nB,2.5\nA,3.5\n")
    chosen = found.select(np.array([True, False, True]))
    assert chosen.column("a").tolist() == [1200.5, 3.5]
    assert chosen.rows.tolist() == [2, 4]
    assert chosen.text_columns == (0,)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize(
    "trailer",
    [
        "Downloaded 06/09/2026 02:10 PM",
        "End 2026-06-09 14:10:00",
        "Saved on 09.06.2026, 14:10:33",
        "Exported 09-Jun-2026 14:10:33.250",
    ],
)
def test_a_short_table_loses_its_dated_trailer(table, delimiter, count, trailer):
    rows = "".join(f"{n}{delimiter}{n}.5\n" for n in range(1, count + 1))
    found = table(f"t{delimiter}a\n{rows}{trailer}\n")
    assert found.values.tolist() == [[n, n + 0.5] for n in range(1, count + 1)]
    assert found.notes[0].startswith(f"A footer is left out from row {count + 2} on")
    assert table(f"a\n1.5\n2.5\n{trailer}\n").values.tolist() == [[1.5], [2.5]]


def test_a_limit_of_detection_is_refused_with_the_key_that_leaves_it_out(table):
    with pytest.raises(InputError, match=r"row 3: .* is a limit.* missing = \['<0.05'\]"):
        table("t,c\n1,0.2\n2,<0.05\n3,0.4\n4,0.5\n").quantities(1)

"""Limits on files, the arrays and settings in them, and the account of what was read."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.io import array_formats, files
from inverse_fem.io.arrays import fit_shape, read_array, read_entries, read_variables
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import Column, Source, describe_sources

MATRIX = np.array([[1.0, 0, 3], [0, 5, 6]])


def test_a_file_may_reach_its_limit_and_a_larger_one_is_measured_in_megabytes(tmp_path):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, a=np.zeros(200_000), b=np.zeros(100_000))
    assert files.checked_file(path, path.stat().st_size) == path
    with pytest.raises(InputError, match="more than the limit"):
        files.checked_file(path, path.stat().st_size - 1)
    with pytest.raises(InputError, match=r"2\.4 MB is more than the limit of 2 MB"):
        files.require_unpacked_size(path, 2_000_000)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("readings.csv", "is empty$"),
        ("reading.csv", r"no such file; did you mean 'readings\.csv'"),
        ("x", "no such file$"),
        ("", "is a folder$"),
    ],
)
def test_a_path_without_content_is_explained(tmp_path, name, message):
    (tmp_path / "readings.csv").touch()
    with pytest.raises(InputError, match=message):
        files.checked_file(tmp_path / name, 10)


@pytest.mark.parametrize(
    ("error", "cause"),
    [(ValueError("a\n  b"), "a b"), (OSError(5, "No disk"), "No disk"), (EOFError(), "EOFError")],
)
def test_a_parsers_failure_is_one_line(error, cause):
    with pytest.raises(InputError) as caught, files.reading(Path("f"), "a mesh"):
        raise error
    assert str(caught.value) == f"f: cannot be read as a mesh: {cause}"


def test_an_excerpt_is_cut_only_when_it_is_too_long():
    assert [files.excerpt(text, 4) for text in ("abcd", "abcde")] == ["'abcd'", "'abc…'"]


@pytest.mark.parametrize("stored", [MATRIX, MATRIX.T, MATRIX.ravel(), MATRIX[None] + 0j])
def test_some_entries_are_those_of_the_fitted_array(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert read_entries(tmp_path / "a.npy", (2, 3), np.array([5, 2, 4])).tolist() == [6, 3, 5]


@pytest.mark.parametrize(
    ("stored", "name", "message"),
    [
        ([[1, 2], [np.inf, 4]], None, r"a\.npy is infinite at index \[1, 0\]"),
        ([[1, 2], [3j, 4]], None, "complex numbers"),
        ([1, 2, 3], None, "has shape 3, but 2×2 is needed"),
        ([1, 2, 3, 4], "b", "has no variable 'b'"),
    ],
)
def test_some_entries_are_refused_as_the_whole_array_is(tmp_path, stored, name, message):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=message):
        read_entries(tmp_path / "a.npy", (2, 2), np.array([2]), name)


def test_a_flat_array_fills_one_free_length_without_a_remainder():
    assert fit_shape(np.arange(6), (-1, 1, 2), "a").tolist() == [[[0, 1]], [[2, 3]], [[4, 5]]]
    assert fit_shape(MATRIX, (3, 1, -1), "a")[:, 0].tolist() == MATRIX.T.tolist()
    for shape in (-1, 4), (-1, -1, 2):
        with pytest.raises(InputError, match="but n×"):
            fit_shape(np.arange(6), shape, "a")


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_the_limit_on_values_holds_for_all_variables_together(tmp_path, monkeypatch, name):
    np.savez(tmp_path / "a.npz", a=MATRIX, b=MATRIX)
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.update(a=MATRIX, b=MATRIX)
    monkeypatch.setattr(array_formats, "MAX_ARRAY_VALUES", 12)
    assert read_array(tmp_path / name, name="b").tolist() == MATRIX.tolist()
    monkeypatch.setattr(array_formats, "MAX_ARRAY_VALUES", 11)
    with pytest.raises(InputError, match="12 values are more than the limit, 11"):
        read_variables(tmp_path / name)


def test_matlabs_hdf5_holds_complex_and_sparse_matrices_among_things_that_are_no_numbers(tmp_path):
    columns = sparse.csc_array(MATRIX)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["run/z"] = np.rec.fromarrays([MATRIX.T, 2 * MATRIX.T], names="real,imag")
        file.create_group("s").update(data=columns.data, ir=columns.indices, jc=columns.indptr)
        file["s"].attrs["MATLAB_sparse"] = 2
        file.update({name: [1, 2] for name in ("text", "date", "empty", "#refs#/a")})
        file["text"].attrs["MATLAB_class"] = "char"
        file["date"].attrs["MATLAB_object_decode"] = 3
        file["empty"].attrs["MATLAB_empty"] = 1
    found = {name: array.tolist() for name, array in read_variables(tmp_path / "a.mat").items()}
    assert found == {"run.z": ((1 + 2j) * MATRIX).tolist(), "s": MATRIX.tolist()}


@pytest.mark.parametrize(
    "text", ["frame,a,b,c,time_ms\n1,1,0,3,10\n2,0,5,6,20\n", "k,a,b,c\nup,1,0,3\ndown,0,5,6\n"]
)
def test_columns_that_label_the_rows_are_no_part_of_an_array(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_array(tmp_path / "a.csv").tolist() == MATRIX.tolist()


def test_a_path_is_relative_to_its_settings_file():
    values = {"a": " data\\x.csv", "b": "~/x.csv", "blank": " ", "tab": "data\table.csv"}
    settings = Settings(values, "study/p.toml")
    assert settings.path("a") == Path("study/data/x.csv")
    assert settings.path("b") == Path.home() / "x.csv"
    assert Settings(values).path("a") == Path("data/x.csv")
    for key in "blank", "tab":
        with pytest.raises(InputError, match=f"{key} must name a file"):
            settings.path(key)


def test_tables_are_found_at_any_depth_without_becoming_known():
    settings = Settings({"a": [{"file": 1}, {"b": {"file": 2}}], "c": {"d": "file"}})
    assert sorted(table["file"] for table in settings.tables_with("file")) == [1, 2]
    assert [table.prefix for table in settings.tables("a")] == ["a[1]", "a[2]"]
    assert [table.prefix for table in settings.tables("c")] == ["c"]
    with pytest.raises(InputError, match=r"a\[1\]\.file is not a known key"):
        settings.finish()


def test_a_key_with_a_dot_in_its_name_comes_before_a_table():
    settings = Settings({"a.b": 1, "a": {"b": 2, "c": 3}, "list": [{}, 4]})
    assert (settings.integer("a.b"), settings.integer("a.c")) == (1, 3)
    with pytest.raises(InputError, match="list must be tables"):
        settings.tables("list")


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (Column("Zeit (min)", "time", "min", "s", 0, 840), "time from 'Zeit (min)' 0 to 840 s"),
        (Column("tc1", "sensor TC1", "°C", "", 1.23456, 20), "sensor TC1 1.235 to 20 °C"),
        (Column("Probe", "name"), "name from 'Probe'"),
    ],
)
def test_a_column_tells_its_role_and_its_range_in_the_problems_unit(column, words):
    assert column.describe() == words


@pytest.mark.parametrize(("count", "ending"), [(12, "c11"), (13, "c11, and 1 more")])
def test_unused_columns_are_listed_up_to_a_dozen_except_for_a_series(count, ending):
    unused = [f"c{number}" for number in range(count)]
    first, second, note = Source(Path("d/a.csv"), "readings", 1200, [], unused, ["N"]).describe()
    assert (first, note) == ("a.csv: 1,200 rows", "N") and second.endswith(ending)
    assert Source(Path("a.csv"), "series", 2, [], unused).describe() == ["a.csv: 2 rows"]


def test_many_files_are_summed_up_without_losing_a_note():
    sources = [Source(Path(f"{n}.csv"), "readings", 5, notes=["Gaps"]) for n in range(14)]
    sources[-1].notes.append("Late")
    lines = describe_sources(sources, "70 readings")
    assert lines[-3:] == ["11.csv: 5 rows", "Late", "14 files: 70 readings"]
    assert lines.count("Gaps") == 1
    assert describe_sources(sources[:1], "5 readings") == ["0.csv: 5 readings", "Gaps"]

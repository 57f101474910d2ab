"""Settings have the types asked for, and no key goes unnoticed."""

from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from inverse_fem.core.errors import InputError
from inverse_fem.io.settings import Settings, apply_override


def settings(**values):
    return Settings(values, "study/p.toml")


def test_typed_values_and_defaults():
    s = settings(a=2, b=1e3, c=True, d="Range_Relaxed", e=r"data\x.csv", f=[1], mesh={"cells": 8})
    assert repr((s.number("a"), s.integer("b"), s.boolean("c"))) == "(2.0, 1000, True)"
    assert s.choice("d", ["range-relaxed", "hanke"]) == "range-relaxed"
    assert s.path("e") == Path("study/data/x.csv")
    assert s.value("f") == [1]
    assert s.integer("mesh.cells") == s.table("mesh").integer("cells") == 8
    assert (s.number("g", None), s.text("h", "default"), s.table("i").keys()) == (
        None,
        "default",
        [],
    )
    assert "a" in s and "mesh.cells" in s and "mesh.size" not in s
    s.finish()


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        ("number", "0.1", "must be a number, not '0.1'"),
        ("number", True, "must be a number, not true"),
        ("number", float("nan"), "must be a finite number"),
        ("number", 10**400, "must be a finite number"),
        ("integer", 2.5, "must be a whole number, not 2.5"),
        ("boolean", 1, "must be true or false"),
        ("text", {}, "must be text in quotes, not a table"),
        ("path", "data\new.csv", "must name a file"),
        ("table", 3, r"must be a table, \[noise.key\]"),
        ("tables", [1], r"must be tables, \[\[noise.key\]\]"),
    ],
)
def test_wrong_types_name_the_file_and_key(kind, value, message):
    with pytest.raises(InputError, match=f"^study/p.toml: noise.key {message}"):
        getattr(settings(noise={"key": value}).table("noise"), kind)("key")


def test_a_wrong_choice_suggests_the_nearest():
    with pytest.raises(InputError, match="name cannot be 'landwebr'; did you mean 'landweber'"):
        settings(name="landwebr").choice("name", ["landweber", "hanke"])


def test_a_misspelt_optional_key_is_refused_at_the_finish():
    s = settings(noise={"levle": 0.1})
    assert s.table("noise").number("level", 0.0) == 0.0
    with pytest.raises(InputError, match=r"noise\.levle is not a known key; did you mean 'level'"):
        s.finish()


def test_a_misspelt_required_key_is_pointed_out():
    with pytest.raises(InputError, match=r"cells is missing; is 'cels' a misspelling of it\?"):
        settings(cels=4).integer("cells")


def test_a_key_outside_its_table_is_pointed_there():
    s = settings(level=0.1)
    s.number("noise.level", 0.0)
    with pytest.raises(InputError, match=r"did you mean 'noise\.level'"):
        s.finish()


def test_arrays_of_tables_are_checked_one_by_one():
    s = settings(boundary=[{"value": 1}, {"value": 2, "vlaue": 3}], source={"value": 4})
    assert [each.number("value") for each in s.tables("boundary") + s.tables("source")] == [1, 2, 4]
    assert s.tables("sink") == []
    with pytest.raises(InputError, match=r"boundary\[2\]\.vlaue is not a known key"):
        s.finish()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 1e-3),
        (".5", 0.5),
        ("5.", 5.0),
        ("32", 32),
        ("True", True),
        ("[1, 2]", [1, 2]),
        ('"7"', "7"),
        ("hanke", "hanke"),
        ("1 + (x==0)", "1 + (x==0)"),
    ],
)
def test_overrides(text, value):
    values = {"a": {"kept": 1}}
    apply_override(values, f"a.b.c={text}")
    assert repr(values) == repr({"a": {"kept": 1, "b": {"c": value}}})


@given(st.floats(allow_nan=False) | st.integers())
def test_any_number_survives_an_override(number):
    values = {}
    apply_override(values, f"key = {number!r}")
    assert values == {"key": number}


@pytest.mark.parametrize("assignment", ["a", "=1", "a..b=1", "seed.x=1"])
def test_malformed_overrides(assignment):
    with pytest.raises(InputError, match="--set"):
        apply_override({"seed": 1}, assignment)

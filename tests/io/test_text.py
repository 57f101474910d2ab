"""Text is the same in every encoding, and a faulty file gets one line that names the cause."""

import pytest
from hypothesis import given, strategies as st

from inverse_fem.core.errors import InputError
from inverse_fem.io.text import MAX_TOML_BYTES, decode, read_text, read_toml

TEXT = "Fühler;Temperatur (°C)\nSüd;20,5\n"
MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unmarked_encodings_and_line_endings(tmp_path, encoding, ending):
    (tmp_path / "a.txt").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a.txt") == TEXT


@given(st.text(st.characters(categories=["L", "N", "P", "S"])), st.sampled_from(MARKED))
def test_any_text_with_a_byte_order_mark(text, encoding):
    assert decode(("\ufeff" + text).encode(encoding)) == text


def test_whole_words_in_a_legacy_code_page():
    text = "Датчик;Температура воды\nСеверная скважина;20,5\nЮжная скважина;21,5\n"
    assert decode(text.encode("cp1251")) == text


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode(TEXT.encode() + b"\xff") == TEXT + "\ufffd"


def test_files_that_are_not_text(tmp_path):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "picture.csv").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for name, message in {
        "empty.csv": "the file is empty",
        "picture.csv": "is a binary file",
        "pictur.csv": "no such file; did you mean 'picture.csv'",
        "": "is a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)


def test_toml_as_notepad_saves_it(tmp_path):
    (tmp_path / "p.toml").write_bytes("[noise]\r\nlevel = 0.01 # ±\r\n".encode("utf-16"))
    assert read_toml(tmp_path / "p.toml") == {"noise": {"level": 0.01}}


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("level = 0,01", "use a decimal point"),
        ("level = .5", "a digit on each side"),
        ("name = landweber", "text needs quotes"),
        ("name = “landweber”", "use straight quotes"),
        ("plot = True", "lower case"),
        (r'file = "C:\data\a.csv"', "write a path with /"),
        ("level: 1", "write key = value"),
        ("seed = 2", "cannot overwrite a value in 'seed = 2'"),
    ],
)
def test_toml_slips_get_their_line_and_a_cure(tmp_path, line, cure):
    (tmp_path / "p.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"p\.toml, line 2: .*{cure}"):
        read_toml(tmp_path / "p.toml")


def test_toml_limits(tmp_path):
    for text, message in [
        ("#" * (MAX_TOML_BYTES + 1), "limit of 1 MB"),
        ("a=" + "[" * 9999, "nested"),
    ]:
        (tmp_path / "p.toml").write_text(text)
        with pytest.raises(InputError, match=message):
            read_toml(tmp_path / "p.toml")

"""The files that a key names: one, a list, a pattern or a folder."""

import glob
import re
from pathlib import Path

from inverse_fem.io.settings import Settings

MAX_FILES = 10_000

_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", ".log", ".prn", ".xlsx", ".ods"}
_NO_DATA = re.compile(r"(?i)[.~]|readme|licen[cs]e|notes?\b")  # hidden and lock files too


def data_paths(table: Settings, key: str = "file") -> list[Path]:
    """The files under a key. A name or a pattern that fits none stays, for its reader to refuse."""
    value = table.value(key, None)
    if value is None:
        return []
    if value == []:
        raise table.error(key, "lists no file")
    try:
        named = [table.locate(name) for name in (value if isinstance(value, list) else [value])]
    except ValueError as error:
        raise table.error(key, str(error)) from None

    paths = list(dict.fromkeys(path for each in named for path in _expanded(each) or [each]))
    if len(paths) > MAX_FILES:
        raise table.error(key, f"names {len(paths):,} files; the limit is {MAX_FILES:,}")
    return paths


def _expanded(path: Path) -> list[Path]:
    if path.is_dir():
        tables = (file for file in path.iterdir() if file.suffix.lower() in _DATA_SUFFIXES)
        return sorted(file for file in tables if file.is_file() and not _NO_DATA.match(file.name))
    if path.exists():
        return [path]

    # A folder that exists is taken literally, even if its name has brackets.
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    matches = glob.glob(str(path.relative_to(folder)), root_dir=folder)  # noqa: PTH207 (it skips hidden files)
    found = (folder / match for match in matches)
    return sorted(file for file in found if file.is_file() and not file.name.startswith("~$"))

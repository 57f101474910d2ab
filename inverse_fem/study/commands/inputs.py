"""The files that a problem reads, which no command may move or replace."""

import glob
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_TABLES = (".csv", ".txt")
"""Commands write files with these suffixes, and a folder of measurements could hold them too."""


def input_files(problem_file: Path, settings: Mapping[str, Any]) -> list[Path]:
    """Return the problem file, and each file that a setting names by name, pattern or folder.

    Every text counts, under any key: a user's model may take a file's name as an option.
    """
    found = [problem_file]
    for text in filter(None, _texts(settings)):
        for base in (problem_file.parent, Path()):
            with suppress(OSError, ValueError, RuntimeError):  # most texts are no paths at all
                found += _named(base / Path(text.replace("\\", "/")).expanduser())
    return list(dict.fromkeys(found))


def _named(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if path.is_dir():
        return [file for file in path.iterdir() if file.suffix in _TABLES]
    return [Path(match) for match in glob.glob(str(path))]  # noqa: PTH207 (it may be absolute)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping):
        yield from _texts(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)

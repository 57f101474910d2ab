"""What every reader does first: check the file, and turn failures into one-line messages."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from inverse_fem.core.errors import InputError, suggestion

type PathLike = str | os.PathLike[str]

MEGABYTE = 10**6


def checked_file(path: PathLike, max_bytes: int) -> Path:
    """Return the path, once it is known to be a regular file that is not empty nor too large."""
    file = Path(path)
    with reading(file, "a file"):
        if not file.exists():
            raise InputError(f"{file}: no such file{_similar_file(file)}")
        if not file.is_file():
            kind = "a folder" if file.is_dir() else "not a regular file"
            raise InputError(f"{file}: is {kind}")
        size = file.stat().st_size
    if size == 0:
        raise InputError(f"{file}: the file is empty")
    require_size(file, size, max_bytes)
    return file


def require_size(file: Path, size: int, max_bytes: int) -> None:
    """Refuse content of more than ``max_bytes``."""
    if size > max_bytes:
        raise InputError(
            f"{file}: {size / MEGABYTE:,.1f} MB is more than the limit of"
            f" {max_bytes / MEGABYTE:,g} MB for this kind of file"
        )


def require_unpacked_size(file: Path, max_bytes: int) -> None:
    """Refuse a ZIP container, such as XLSX or NPZ, that unpacks to more than ``max_bytes``."""
    with zipfile.ZipFile(file) as archive:
        require_size(file, sum(member.file_size for member in archive.infolist()), max_bytes)


def first_bytes(file: Path, count: int) -> bytes:
    """Return the start of a file, which tells its format more reliably than its suffix does."""
    with reading(file, "a file"), file.open("rb") as stream:
        return stream.read(count)


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on a damaged file as an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = str(getattr(error, "strerror", None) or error)
        one_line = " ".join(message.split())
        cause = one_line[:200] or type(error).__name__
        raise InputError(f"{file}: cannot be read as {kind}: {cause}") from error


def excerpt(text: str, length: int = 40) -> str:
    """Quote a piece of a file so that it is short and safe in a one-line message."""
    return repr(text if len(text) <= length else text[: length - 1] + "…")


def _similar_file(missing: Path) -> str:
    hint = suggestion(missing.name, (entry.name for entry in missing.parent.glob("*")))
    return f"; {hint}" if hint.startswith("did you mean") else ""

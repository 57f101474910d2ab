"""Writing a file so that it is either whole or as it was."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""A write gives one of these errors if the disk, the quota or the limit of a file is reached."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name into the error of a write that finds no room, which lacks it."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write of an array with neither a code nor a name.
        is_short_write = error.errno is None and str(error).endswith(" written")
        if error.errno not in _NO_ROOM and not is_short_write:
            raise
        cause = error.strerror or "no room is left"
        raise OSError(error.errno or errno.ENOSPC, cause, str(path)) from error


@contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` once the block has ended well.

    Without ``sync`` the file survives a killed process, but perhaps not a power cut.
    """
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        with naming(path):
            yield scratch
            if sync:
                with scratch.open("rb") as file:
                    os.fsync(file.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file by these bytes, or leave it as it is."""
    with replacing(path, sync=False) as scratch:
        scratch.write_bytes(content)

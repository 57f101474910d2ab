"""Writing a file so that it is either whole or as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` once the block has ended well.

    Without ``sync`` the file survives a killed process, but perhaps not a power cut.
    """
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield scratch
        if sync:
            with scratch.open("rb") as file:
                os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)

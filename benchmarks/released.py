"""The released commit, unpacked beside this one for side-by-side runs."""

import io
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

RELEASED = "a7c14d3"

_CHECKOUT = Path(__file__).resolve().parent.parent


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="inverse-fem-released-")
    command = ["git", "-C", str(_CHECKOUT), "archive", RELEASED]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def released_tree() -> Path:
    """Its folder, until this process ends. Run Python there, with it on ``PYTHONPATH``."""
    return Path(_unpacked().name)

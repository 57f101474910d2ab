"""How the site's build runs the product, and keeps what took long to make."""

import hashlib
import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from repository import ROOT

CACHE = ROOT / "build" / "manual"
"""The folder that keeps the gallery's results and the notebook's outputs between builds."""

_log = logging.getLogger("mkdocs.hooks.manual")


def environment() -> dict[str, str]:
    """Return the variables under which a program uses this clone and this Python's programs."""
    programs = [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
    return os.environ | {"PATH": os.pathsep.join(programs), "PYTHONPATH": str(ROOT)}


def cached(name: str, inputs: Iterable[Path], make: Callable[[Path], None]) -> Path:
    """Return a folder that ``make`` has filled, in this build or in an earlier one.

    Args:
        name: The folder's name in the cache.
        inputs: The files whose change calls for a new run. So does any change to the package's
            source, or to the version of an installed package.
        make: Fills an empty folder. If it raises, the next build calls it again.
    """
    folder = CACHE / name
    stamp = folder / "fingerprint"
    sources = [path for path in (ROOT / "inverse_fem").rglob("*") if path.suffix != ".pyc"]
    fingerprint = _fingerprint([*inputs, *sorted(sources)])
    if stamp.is_file() and stamp.read_text() == fingerprint:
        return folder
    _log.info("Running %s", name)
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    make(folder)
    stamp.write_text(fingerprint)
    return folder


def _fingerprint(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256(_installed_versions().encode())
    for path in paths:
        if path.is_file():
            digest.update(path.name.encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _installed_versions() -> str:
    versions = {f"{package.name} {package.version}" for package in metadata.distributions()}
    return "\n".join(sorted(versions))

"""Recognising our own results in a folder whose ledger does not list them.

Release 0.1.0 kept no ledger, and a folder may be copied without its hidden files. A name alone
proves nothing, so a file counts only if a summary of ours lies beside it, that kind of run writes
such a file, and its content looks the part. A simulated ``data.csv`` is never recognised, as
nothing tells it from a measured one.
"""

import json
import struct
import zipfile
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

import numpy as np

_HEAD_BYTES = 4096
"""This many bytes hold the header of each format below."""

_PICTURE_SIZES: dict[str, Callable[[int, int], bool]] = {
    "reconstruction.png": lambda w, h: (w in (540, 960) and h % 370 == 0) or h in (409, 410),
    "uncertainty.png": lambda w, h: w == 540 and h % 370 == 0,
    "convergence.png": lambda w, h: w in (800, 1200) and h == 340,
    "compare.png": lambda w, h: w in (800, 1200) and h == 340,
    "fit.png": lambda w, h: (w, h) == (900, 500),
}
"""Each test says whether release 0.1.0 drew the picture with a width and height in pixels."""

_SIGNATURES = {
    ".png": b"Matplotlib version",
    ".xdmf": b".h5:/Mesh/",
    ".h5": b"\x89HDF",
    ".npz": b".npy",
    ".npy": b"256, 256)",
    ".gif": b"GIF89a",
}
"""A file of ours with such a suffix has these bytes in its header."""


def recognised_files(folder: Path, listed: Container[str]) -> dict[str, str]:
    """Return the files that are ours though not ``listed``, with the command that wrote each."""
    found: dict[str, str] = {}
    if "result.json" not in listed:
        found |= dict.fromkeys(_files_of_a_run(folder), "run")
    if "compare.json" not in listed:
        found |= dict.fromkeys(_files_of_a_comparison(folder), "compare")
    found = {name: command for name, command in found.items() if name not in listed}

    # A checkpoint proves itself, even one that was copied over the listed one.
    if _is_checkpoint_of_a_run(folder / "checkpoint.npz"):
        found["checkpoint.npz"] = "run"
    return found


def _files_of_a_run(folder: Path) -> list[str]:
    summary = _json(folder / "result.json")
    if not _is_summary(summary):
        return []
    names = [name for name in _written_with(summary) if _looks_right(folder / name)]
    for stem in ("reconstruction", "series"):
        if f"{stem}.h5" in names and f"{stem}.xdmf" not in names:
            names.remove(f"{stem}.h5")
    return ["result.json", *names]


def _files_of_a_comparison(folder: Path) -> list[str]:
    summaries = _json(folder / "compare.json")
    if not isinstance(summaries, dict) or not summaries:
        return []
    if not all(_is_summary(summary) for summary in summaries.values()):
        return []
    if _looks_right(folder / "compare.png"):
        return ["compare.json", "compare.png"]
    return ["compare.json"]


def _written_with(summary: dict[str, Any]) -> list[str]:
    """Return the files that release 0.1.0 wrote beside such a ``result.json``."""
    if "frames" in summary:
        return ["series.xdmf", "series.h5", "image.npy", "labels.npy", "animation.gif"]

    names = ["reconstruction.png", "convergence.png"]
    if "dolfinx" in summary["versions"]:
        names += ["reconstruction.xdmf", "reconstruction.h5"]
    else:
        names += ["reconstruction.npz"]
    names += ["image.npy", "labels.npy"] if "inclusions" in summary else ["fit.png"]
    if "uncertainty" in summary.get("settings", ()):
        names += ["uncertainty.png"]
    return names


def _looks_right(file: Path) -> bool:
    if not _is_plain_file(file):
        return False
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if _SIGNATURES[file.suffix] not in head:
        return False
    if file.suffix != ".png":
        return True
    if len(head) <= 24:
        return False
    width, height = struct.unpack(">II", head[16:24])
    return _PICTURE_SIZES[file.name](width, height)


def _is_summary(content: Any) -> bool:
    versions = content.get("versions") if isinstance(content, dict) else None
    return isinstance(versions, dict) and "inverse_fem" in versions and "converged" in content


def _is_checkpoint_of_a_run(file: Path) -> bool:
    """Return whether the label holds a problem's tables, which a user's script does not write."""
    if not _is_plain_file(file) or not zipfile.is_zipfile(file):
        return False
    try:
        with np.load(file, allow_pickle=False) as archive:
            return isinstance(json.loads(str(archive["header"]))["label"], dict)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return False


def _json(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes()) if _is_plain_file(file) else None
    except (OSError, ValueError, RecursionError):
        return None


def _is_plain_file(file: Path) -> bool:
    return file.is_file() and not file.is_symlink()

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
"""Enough for the header of each format below."""

_PICTURE_SIZES: dict[str, Callable[[int, int], bool]] = {
    "reconstruction.png": lambda w, h: (w in (540, 960) and h % 370 == 0) or h in (409, 410),
    "uncertainty.png": lambda w, h: w == 540 and h % 370 == 0,
    "convergence.png": lambda w, h: w in (800, 1200) and h == 340,
    "compare.png": lambda w, h: w in (800, 1200) and h == 340,
    "fit.png": lambda w, h: (w, h) == (900, 500),
}
"""The widths and heights in pixels that release 0.1.0 drew."""

_SIGNATURES = {
    ".png": b"Matplotlib version",
    ".xdmf": b".h5:/Mesh/",
    ".h5": b"\x89HDF",
    ".npz": b".npy",
    ".npy": b"256, 256)",
    ".gif": b"GIF89a",
}


def recognised_files(folder: Path, listed: Container[str]) -> dict[str, str]:
    """The files that are ours though not ``listed``, each with the command that wrote it."""
    found = {}
    if _is_checkpoint_of_a_run(folder / "checkpoint.npz"):
        found["checkpoint.npz"] = "run"

    if "result.json" not in listed and _is_summary(summary := _json(folder / "result.json")):
        found["result.json"] = "run"
        found |= {name: "run" for name in _written_with(summary) if _looks_right(folder / name)}
        for stem in ("reconstruction", "series"):
            if f"{stem}.xdmf" not in found:
                found.pop(f"{stem}.h5", None)

    summaries = None if "compare.json" in listed else _json(folder / "compare.json")
    if isinstance(summaries, dict) and summaries and all(map(_is_summary, summaries.values())):
        found["compare.json"] = "compare"
        if _looks_right(folder / "compare.png"):
            found["compare.png"] = "compare"

    # A checkpoint proves itself, even one that was copied over the listed one.
    return {
        name: by for name, by in found.items() if name not in listed or name.startswith("check")
    }


def _written_with(summary: dict[str, Any]) -> list[str]:
    """The files that release 0.1.0 wrote beside such a ``result.json``."""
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
    if file.suffix == ".png":
        return len(head) > 24 and _PICTURE_SIZES[file.name](*struct.unpack(">II", head[16:24]))
    return True


def _is_summary(content: Any) -> bool:
    versions = content.get("versions") if isinstance(content, dict) else None
    return isinstance(versions, dict) and "inverse_fem" in versions and "converged" in content


def _is_checkpoint_of_a_run(file: Path) -> bool:
    """The command labels a checkpoint with the problem's tables; a user's script does not."""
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

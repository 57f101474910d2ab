"""The record of how far a recording is imaged, from which ``--resume`` goes on.

The file has a JSON object on each line. The first is the fingerprint of the input. Each other one
describes a batch of frames, and is appended once their images are in the store. A kill can
therefore tear only the last line, and leave only frames that no line describes.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from inverse_fem.core.atomic import naming
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.outputs.stores import Store

CHECKPOINT = "checkpoint.jsonl"
"""This file is in the result folder for as long as a recording is unfinished."""


def stored_fingerprint(folder: Path) -> dict[str, str] | None:
    """Return the fingerprint of the input in a folder's checkpoint; None if there is none."""
    first = next(_whole_lines(folder / CHECKPOINT), None)
    return None if first is None else first[0]


class Checkpoint:
    """A checkpoint holds all that is known of the frames that are done. Only rank 0 has one.

    Args:
        folder: The result folder. Frames in it are taken up as far as they are undamaged.
        fingerprint: The fingerprint of the input, which any such frames must come from.
        store: The store of the images, which is still empty.

    Attributes:
        store: The store.
        curve: A chest's mean change of impedance in each frame so far.
        reports: The entries of ``result.json`` for each frame so far.
    """

    def __init__(self, folder: Path, fingerprint: dict[str, str], store: Store) -> None:
        self._path = folder / CHECKPOINT
        self.store = store
        self.curve: list[float] = []
        self.reports: list[dict[str, Any]] = []

        lines = _whole_lines(self._path)
        _, length = next(lines, (None, 0))
        for batch, end in lines:
            if not store.recover(batch["stored"], batch["checksum"]):
                break
            self.curve += batch["curve"]
            self.reports += batch["reports"]
            length = end
        with self._path.open("ab") as file:
            file.truncate(length)
        if not length:
            self._append(fingerprint)
        store.cut()

    def add_curve(self, curve: Vector) -> None:
        """Record the curve's next values, after any images of those frames are stored."""
        self._add(curve.tolist(), [])

    def add_reports(self, reports: list[dict[str, Any]]) -> None:
        """Record the next frames' reports, after their images are stored."""
        self._add([], reports)

    def _add(self, curve: list[float], reports: list[dict[str, Any]]) -> None:
        stored = {"stored": self.store.count, "checksum": self.store.checksum}
        self._append(stored | {"curve": curve, "reports": reports})
        self.curve += curve
        self.reports += reports

    def _append(self, content: dict[str, Any]) -> None:
        line = json.dumps(content, default=lambda value: value.tolist())
        with naming(self._path), self._path.open("a", encoding="ascii") as file:
            file.write(line + "\n")


def _whole_lines(path: Path) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield each line's object and where the line ends, up to the first one that is torn."""
    with suppress(FileNotFoundError, ValueError), path.open("rb") as file:
        while (line := file.readline()).endswith(b"\n"):
            yield json.loads(line), file.tell()

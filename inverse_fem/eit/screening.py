"""The diagnosis that comes before any image, and the dropping of electrodes."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.diagnosis import diagnose, later_failures
from inverse_fem.eit.options import Options
from inverse_fem.eit.recordings.recording import FRAMES_AT_ONCE, Recording


class Screening:
    """A screening reports on a recording, and leaves out the readings of dropped electrodes.

    Attributes:
        recording: The recording without those readings.
        diagnoses: The diagnoses of the reference and the first frame, and when electrodes died.
        dropped: The dropped electrodes, counted from 1.
        notes: What was found, in lines.
        warnings: What looks wrong.
    """

    def __init__(
        self, recording: Recording, resistance: Vector, options: Options, is_chest: bool
    ) -> None:
        self.recording = recording
        self._resistance = resistance
        self.diagnoses: dict[str, Any] = {}
        self.dropped: list[int] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._dead: set[int] = set()
        self._is_chest = is_chest

        asked = (options.drop or "").strip().casefold()
        drops_dead = asked == "dead"
        self._advice = "" if drops_dead else "; leave it out with --drop dead"
        if not drops_dead:
            self._drop(_electrode_numbers(asked, recording.protocol.electrodes))
        reference = self.recording.reference
        if reference is not None:
            self._examine("reference", reference, str(options.reference or "the reference"))
        self._examine("data", self.recording.frame(0), str(options.data[0]))
        self._find_later_failures()
        if drops_dead:
            self._drop(sorted(self._dead))
            if not self.dropped:
                self.notes.append("No electrode looks dead")

    def _examine(self, role: str, frame: Vector, name: str) -> None:
        """Diagnose one frame, whose role is ``reference`` or ``data``."""
        report = diagnose(self.recording.protocol, self._resistance, frame, name)
        # No uniform body fits a chest, so that misfit is no cause for a warning.
        judged = replace(report, uniform_misfit=0.0) if self._is_chest else report
        warnings = judged.warnings(uniform=role == "reference")
        self.diagnoses[role] = asdict(report) | {"warnings": warnings}
        self.notes.append(f"{Path(name).name}: {report.summary()}")
        self._dead |= set(report.dead_electrodes)
        advice = self._advice if report.dead_electrodes else ""
        self.warnings += [f"{name}: {warning}{advice}" for warning in warnings]

    def _find_later_failures(self) -> None:
        """Find the electrodes that die during the recording."""
        recording = self.recording
        first = recording.frame(0)
        for start in range(1, recording.count, FRAMES_AT_ONCE):
            frames = np.vstack([first, recording.take(slice(start, start + FRAMES_AT_ONCE))])
            found = later_failures(recording.protocol, self._resistance, frames, self._dead)
            for electrode, place in found.items():
                # The batch begins with the first frame, which the others are compared with.
                number = start + place - 1
                self.diagnoses.setdefault("dead_from_frame", {})[electrode] = number
                self._dead.add(electrode)
                self.warnings.append(
                    f"electrode {electrode} looks dead, first in frame {number}{self._advice}"
                )

    def _drop(self, numbers: list[int]) -> None:
        """Leave out every reading that involves one of these electrodes."""
        if not numbers:
            return
        involves = self.recording.protocol.involves()
        lost = involves[:, np.array(numbers) - 1].any(axis=1)
        self.dropped = numbers
        self.recording = self.recording.without(lost)
        listed = ", ".join(map(str, numbers))
        self.notes.append(f"Dropped electrodes: {listed} ({lost.sum()} readings)")


def _electrode_numbers(text: str, count: int) -> list[int]:
    """Return the electrodes in a list such as '3,7', sorted."""
    words = re.findall(r"[^,;\s]+", text)
    if not all(word.isdecimal() and 1 <= int(word) <= count for word in words):
        raise InputError(
            f"--drop takes 'dead', or electrodes from 1 to {count} like 3,7; not {text!r}"
        )
    return sorted({int(word) for word in words})

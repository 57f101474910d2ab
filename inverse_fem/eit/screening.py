"""The diagnosis that comes before any image, and the dropping of electrodes."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.diagnosis import diagnose, later_failures
from inverse_fem.eit.options import Options
from inverse_fem.eit.recordings.recording import FRAMES_AT_ONCE, Recording


class Screening:
    """Reports on a recording, and leaves out the readings of dropped electrodes.

    Attributes:
        recording: Without those readings.
        diagnoses: Of the reference and of the first frame; and when electrodes failed later.
        dropped: Electrodes, counted from 1.
        notes: What was found, in lines.
        warnings: What looks wrong.
    """

    def __init__(
        self, recording: Recording, resistance: Vector, options: Options, is_chest: bool
    ) -> None:
        self.recording, self._resistance = recording, resistance
        self.diagnoses: dict[str, Any] = {}
        self.dropped: list[int] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._dead: set[int] = set()
        self._is_chest = is_chest

        asked = (options.drop or "").strip().casefold()
        self._advice = "; leave it out with --drop dead" * (asked != "dead")
        if asked != "dead":
            self._drop(_electrode_numbers(asked, recording.protocol.electrodes))
        if (reference := self.recording.reference) is not None:
            self._examine("reference", reference, str(options.reference or "the reference"))
        self._examine("data", self.recording.frame(0), str(options.data[0]))
        self._follow()
        if asked == "dead":
            self._drop(sorted(self._dead))
            if not self.dropped:
                self.notes.append("No electrode looks dead")

    def _examine(self, role: str, frame: Vector, name: str) -> None:
        report = diagnose(self.recording.protocol, self._resistance, frame, name)
        judged = replace(report, uniform_misfit=0.0) if self._is_chest else report
        warnings = judged.warnings(uniform=role == "reference")
        self.diagnoses[role] = asdict(report) | {"warnings": warnings}
        self.notes.append(f"{Path(name).name}: {report.summary()}")
        self._dead |= set(report.dead_electrodes)
        advice = self._advice * bool(report.dead_electrodes)
        self.warnings += [f"{name}: {warning}{advice}" for warning in warnings]

    def _follow(self) -> None:
        """Find the electrodes that die during the recording."""
        recording, first = self.recording, self.recording.frame(0)
        for start in range(1, recording.count, FRAMES_AT_ONCE):
            frames = np.vstack([first, recording.take(slice(start, start + FRAMES_AT_ONCE))])
            found = later_failures(recording.protocol, self._resistance, frames, self._dead)
            for electrode, place in found.items():
                number = start + place - 1
                self.diagnoses.setdefault("dead_from_frame", {})[electrode] = number
                self._dead.add(electrode)
                self.warnings.append(
                    f"electrode {electrode} looks dead, first in frame {number}{self._advice}"
                )

    def _drop(self, numbers: list[int]) -> None:
        if not numbers:
            return
        involves = self.recording.protocol.involves()
        lost = involves[:, np.array(numbers) - 1].any(axis=1)
        self.dropped, self.recording = numbers, self.recording.without(lost)
        listed = ", ".join(map(str, numbers))
        self.notes.append(f"Dropped electrodes: {listed} ({lost.sum()} readings)")


def _electrode_numbers(text: str, count: int) -> list[int]:
    words = re.findall(r"[^,;\s]+", text)
    if not all(word.isdecimal() and 1 <= int(word) <= count for word in words):
        raise InputError(
            f"--drop takes 'dead', or electrodes from 1 to {count} like 3,7; not {text!r}"
        )
    return sorted({int(word) for word in words})

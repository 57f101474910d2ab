"""The diagnosis that ``inverse-fem eit`` makes before any image, and the dropping of electrodes."""

import re
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np

from inverse_fem.cli.console import say, warn
from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.diagnosis import diagnose, later_failures
from inverse_fem.eit.recordings.recording import Recording


class Screening:
    """Reports on a recording, and sets the readings of dropped electrodes to NaN in it.

    Attributes:
        diagnoses: Of the reference and of the first frame; and when electrodes failed later.
        dropped: Electrodes, counted from 1.
    """

    def __init__(self, recording: Recording, resistance: Vector, arguments: Namespace) -> None:
        self._recording, self._quiet = recording, arguments.quiet
        self.diagnoses: dict[str, Any] = {}
        self.dropped: list[int] = []
        protocol, asked = recording.protocol, (arguments.drop or "").strip().casefold()
        if asked != "dead":
            self._drop(_electrode_numbers(asked, protocol.electrodes))
        advice, dead = "; leave it out with --drop dead" * (asked != "dead"), set[int]()
        for role, frame, path in [
            ("reference", recording.reference, arguments.reference),
            ("data", recording.frames[0], arguments.data[0]),
        ]:
            if frame is None:
                continue
            report = diagnose(protocol, resistance, frame, str(path))
            warnings = report.warnings(uniform=role == "reference")
            self.diagnoses[role] = asdict(report) | {"warnings": warnings}
            self._note(f"{path.name}: {report.summary()}")
            dead |= set(report.dead_electrodes)
            for warning in warnings:
                warn(f"{path}: {warning}{advice * bool(report.dead_electrodes)}")
        if failures := later_failures(protocol, resistance, recording.frames, dead):
            self.diagnoses["dead_from_frame"] = failures
            for electrode, number in failures.items():
                warn(f"electrode {electrode} looks dead, first in frame {number}{advice}")
        if asked == "dead":
            self._drop(sorted(dead | failures.keys()))
            if not self.dropped:
                self._note("No electrode looks dead")

    def _note(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def _drop(self, numbers: list[int]) -> None:
        self.dropped, recording = numbers, self._recording
        lost = recording.protocol.involves()[:, np.array(numbers, dtype=int) - 1].any(axis=1)
        recording.frames[:, lost] = np.nan
        if recording.reference is not None:
            recording.reference[lost] = np.nan
        if numbers:
            listed = ", ".join(map(str, numbers))
            self._note(f"Dropped electrodes: {listed} ({lost.sum()} readings)")


def _electrode_numbers(text: str, count: int) -> list[int]:
    words = re.findall(r"[^,;\s]+", text)
    if not all(word.isdecimal() and 1 <= int(word) <= count for word in words):
        raise InputError(
            f"--drop takes 'dead', or electrodes from 1 to {count} like 3,7; not {text!r}"
        )
    return sorted({int(word) for word in words})

"""What an EIT run tells its user as it goes, and what it keeps for its result folder."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.outputs.readings import reading_columns
from inverse_fem.eit.session import Engine, Session
from inverse_fem.report.charts import Chart
from inverse_fem.report.fitted_table import write_columns
from inverse_fem.report.summary import summarize

type Listener = Callable[[str], object]
type Summary = dict[str, Any]


class Journal:
    """A journal gathers a run's messages and pictures. It begins with what the screening found.

    Attributes:
        notify: It gets each line that the command would print.
        warn: It gets each warning. ``add_warning`` also keeps the line.
        warnings: The warnings for ``result.json`` and the page.
        pictures: The pictures that are yet to be drawn, by the names of their files.
    """

    def __init__(self, session: Session, notify: Listener, warn: Listener) -> None:
        self._session = session
        self.notify = notify
        self.warn = warn
        self.warnings: list[str] = []
        self.pictures: dict[str, Chart | Figure] = {}

        recording = session.recording
        self._notes = list(recording.notes)
        if recording.quantity:
            self._notes.append(f"Of the complex readings, the {recording.quantity} is imaged")
        for line in self._notes + session.screening.notes:
            self.progress(line)
        for line in session.screening.warnings:
            self.add_warning(line)

    def progress(self, line: str) -> None:
        """Tell the user, unless the run is to be quiet."""
        if not self._session.options.quiet:
            self.notify(line)

    def add_warning(self, line: str) -> None:
        """Warn the user, and keep the line for ``result.json`` and the page."""
        self.warnings.append(line)
        self.warn(line)

    def summary(self, found: Reconstruction, engine: Engine) -> Summary:
        """Return the content of ``result.json`` for one frame."""
        session = self._session
        settings = vars(session.options) | {"device_description": session.device.description}
        facts = self.facts(found)
        if isinstance(engine, DifferenceImager):
            facts["comparison"] = engine.comparison
            facts["bad_readings"] = int(engine.bad_readings.sum())
            facts["unexplained"] = engine.unexplained
        return summarize(
            found.result,
            settings,
            **facts,
            device=session.device.name,
            quantity=session.recording.quantity,
            notes=self._notes,
            conductivity_unit=session.unit,
            diagnosis=session.screening.diagnoses,
            dropped_electrodes=session.screening.dropped,
        )

    def facts(self, found: Reconstruction) -> Summary:
        """Return the part of a summary that describes one frame's image."""
        return {
            "prior": found.prior,
            "background_conductivity": self._session.per_depth * found.background,
            "inclusions": [asdict(finding) for finding in found.findings],
            "doubtful_inclusions": [asdict(finding) for finding in found.doubtful],
            **found.figures,
        }

    def write_fit(self, path: Path, engine: Engine, index: int, fitted: Vector) -> Summary:
        """Write a frame's ``fitted.csv``, and return the entry that names it. Collective."""
        recording = self._session.as_read
        used = ~np.isnan(fitted)
        if isinstance(engine, DifferenceImager):
            used &= ~engine.bad_readings
        columns = reading_columns(recording, index, fitted, used)
        write_columns(path, columns, MPI.COMM_SELF, self._session.comm)
        return {"fitted_frame": int(recording.indices[index])}

    def nodal_conductivity(self, found: Reconstruction) -> Vector:
        """Return σ on the owned nodes, in the unit that is reported."""
        return np.asarray(self._session.per_depth * found.background * np.exp(found.result.vector))

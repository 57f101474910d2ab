"""The imaging of a recording with many frames, into a store."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import Labels
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.ventilation import Ventilation, ventilation
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.journal import Journal, Summary
from inverse_fem.eit.outputs.charts import change_chart, curve_chart
from inverse_fem.eit.outputs.stores import CompactStore, FullStore
from inverse_fem.eit.session import Engine, Session
from inverse_fem.report.folder import ResultFolder

type Store = CompactStore | FullStore

_LINEAR_BATCH = 32
"""A rank takes so many frames at a time, if each costs only a matrix product."""

_MOST_FRAMES_NAMED = 10
"""The warnings and the verdict name at most so many frames."""


@dataclass(frozen=True, eq=False)
class _Imaged:
    """This is what rank 0 needs of a frame: its entry in ``result.json``, and what is stored."""

    report: Summary
    nodal: Vector | None = None
    image: Vector | None = None
    labels: Labels | None = None
    background: float = 1.0


class SequenceJob:
    """This job images every frame of a recording. Every method is collective."""

    def __init__(
        self, session: Session, engine: Engine, journal: Journal, folder: ResultFolder
    ) -> None:
        self._session = session
        self._comm = session.comm
        self._recording = session.recording
        self._engine = engine
        self._journal = journal
        self._folder = folder

    def run(self) -> Summary:
        """Write the images and any breaths, and return the summary."""
        session = self._session
        # Difference images fill a compact store in the same pass that looks for breaths.
        is_streamed = session.store == "compact" and isinstance(self._engine, DifferenceImager)
        with ExitStack() as stack:
            store = None
            with together(self._comm):
                if self._comm.rank == 0:
                    store = self._open_store(stack)
            breathing = self._find_breathing(store)
            if is_streamed and breathing is not None:
                summary = self._common_summary(self._engine.reconstruct(self._recording.frame(0)))
            else:
                summary = self._frame_by_frame(None if is_streamed else store)

        self._warn_of_frames(summary.get("frames", []))
        if breathing is not None:
            self._warn_of_breaths(breathing)
            summary |= self._write_breaths(breathing)
        return summary | {"frame_count": self._recording.count}

    def _open_store(self, stack: ExitStack) -> Store:
        path = self._folder.path
        count = self._recording.count
        if self._session.store == "compact":
            return stack.enter_context(CompactStore(path, count))
        return stack.enter_context(FullStore(path, self._session.body, count))

    def _find_breathing(self, store: Store | None) -> Ventilation | None:
        """Return the breathing, if the body is a chest or acts like one. Fill a compact store."""
        if not isinstance(self._engine, DifferenceImager):
            return None
        found = None
        with together(self._comm):
            if isinstance(store, CompactStore):
                found = ventilation(self._engine, self._recording, store.add_changes)
            elif self._comm.rank == 0:
                found = ventilation(self._engine, self._recording)
        breathing: Ventilation = self._comm.bcast(found)
        is_chest = self._session.subject == "chest" or breathing.is_like_lungs
        return breathing if is_chest else None

    def _common_summary(self, first: Reconstruction) -> Summary:
        """Return the first frame's summary, without what holds for that frame alone."""
        summary = self._journal.summary(first, self._engine)
        of_one_frame = {*self._journal.facts(first), "solve_counts"}
        return {key: value for key, value in summary.items() if key not in of_one_frame}

    def _frame_by_frame(self, store: Store | None) -> Summary:
        """Let the ranks image batches of frames in turn, while rank 0 stores them in order."""
        comm = self._comm
        count = self._recording.count
        batch = 1 if isinstance(self._engine, Imager) else _LINEAR_BATCH
        reports: list[Summary] = []
        summary: Summary = {}
        for start in range(0, count, batch * comm.size):
            first = start + batch * comm.rank
            imaged = []
            with together(comm):
                for index in range(first, min(first + batch, count)):
                    if index == 0:
                        found = self._engine.reconstruct(self._recording.frame(0))
                        summary = self._common_summary(found)
                        imaged.append(self._for_root(found))
                    else:
                        imaged.append(self._image_or_skip(index))

            batches = comm.gather(imaged) or []
            with together(comm):
                for frames in batches:
                    self._keep(frames, store, reports)
            self._journal.progress(f"{min(start + batch * comm.size, count)} of {count} frames")

        if comm.rank == 0:
            summary |= _totals(reports)
        return dict(comm.bcast(summary))

    def _image_or_skip(self, index: int) -> _Imaged:
        """Image a later frame. Unlike the first, it is only skipped if it is refused."""
        try:
            found = self._engine.reconstruct(self._recording.frame(index))
        except InputError as error:
            return _Imaged({"converged": False, "skipped": str(error)})
        return self._for_root(found)

    def _for_root(self, found: Reconstruction) -> _Imaged:
        result = found.result
        scale = self._session.per_depth
        report = {
            "converged": result.converged,
            "iterations": result.iterations,
            "residual": result.residual,
            "pde_solves": result.counts.pde_solves,
            **self._journal.facts(found),
            "warnings": list(result.remarks),
        }
        return _Imaged(
            report,
            nodal=self._journal.nodal_conductivity(found),
            image=None if found.image is None else scale * found.image,
            labels=found.labels,
            background=scale * found.background,
        )

    def _keep(self, frames: list[_Imaged], store: Store | None, reports: list[Summary]) -> None:
        """Append some frames to the store and to the reports. Only rank 0 calls this."""
        for frame in frames:
            if store is not None:
                store.add(frame.nodal, frame.image, frame.labels, frame.background)
            reports.append(frame.report)
            if "skipped" in frame.report:
                self._journal.warn(f"frame {len(reports)} is skipped: {frame.report['skipped']}")

    def _warn_of_frames(self, reports: list[Summary]) -> None:
        lines = [
            f"frame {number}: {remark}"
            for number, report in enumerate(reports, 1)
            for remark in report.get("warnings", ())
        ]
        for line in lines[:_MOST_FRAMES_NAMED]:
            self._journal.add_warning(line)
        if len(lines) > _MOST_FRAMES_NAMED:
            self._journal.add_warning("later frames have warnings too; see 'frames' in result.json")

    def _warn_of_breaths(self, found: Ventilation) -> None:
        if self._session.subject != "chest":
            self._journal.add_warning(
                "the body is taken for a chest, since no tank explains the reference and the "
                "images swing as lungs do; if it is none, give --subject tank"
            )
        if found.breaths and not found.is_like_lungs:
            self._journal.add_warning(
                "this does not look like a breathing chest: the images do not swell and fade in "
                "one place, as lungs do, so the breaths may be none; for a tank, give "
                "--subject tank"
            )
        for doubt in found.doubts:
            self._journal.add_warning(doubt)

    def _write_breaths(self, found: Ventilation) -> Summary:
        """Write the curve and the tidal image, and return their part of the summary."""
        columns = {"frame": found.frames, "time": found.times, "impedance_change": found.curve}
        if not found.rate:
            del columns["time"]
        curve_file = self._folder.claim("curve.csv")

        def write_curve() -> None:
            table = np.column_stack(list(columns.values()))
            heading = ",".join(columns)
            np.savetxt(curve_file, table, fmt="%.8g", delimiter=",", header=heading, comments="")

        on_root(self._comm, write_curve)
        self._journal.pictures["curve.png"] = curve_chart(found)

        tidal = found.tidal
        if tidal is not None:
            tidal_file = self._folder.claim("tidal.npy")
            on_root(self._comm, lambda: np.save(tidal_file, tidal))
            chart = change_chart(self._session.body, -tidal, "tidal image")
            self._journal.pictures["reconstruction.png"] = chart
        return {
            "ventilation": found.figures(),
            "breaths": [found.frames[list(breath)].tolist() for breath in found.breaths],
            "lost_frames": found.frames[np.isnan(found.curve)].tolist(),
        }


def _totals(reports: list[Summary]) -> Summary:
    """Return the outcome of a sequence, from that of each frame."""
    failed = [number for number, report in enumerate(reports, 1) if not report["converged"]]
    imaged = [report for report in reports if "skipped" not in report]
    if not failed:
        reason = f"all {len(reports)} frames are imaged"
    elif len(failed) > _MOST_FRAMES_NAMED:
        reason = f"frames {failed[:_MOST_FRAMES_NAMED]} and more have no image that fits"
    else:
        reason = f"frames {failed} have no image that fits"
    return {
        "iterations": sum(report["iterations"] for report in imaged),
        "pde_solves": sum(report["pde_solves"] for report in imaged),
        "converged": not failed,
        "reason": reason,
        "residual": max(report["residual"] for report in imaged),
        "frames": reports,
    }

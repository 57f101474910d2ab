"""The imaging of a recording with many frames, into a store."""

from dataclasses import dataclass

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.atomic import replacing
from inverse_fem.core.interruption import is_asked_to_stop
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import Labels
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.ventilation import Ventilation, coarse_images, ventilation
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.journal import Journal, Summary
from inverse_fem.eit.outputs.charts import change_chart, curve_chart
from inverse_fem.eit.outputs.checkpoint import Checkpoint
from inverse_fem.eit.outputs.stores import CompactStore, FullStore, Store, save_array
from inverse_fem.eit.session import Engine, Session
from inverse_fem.report.folder import ResultFolder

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
    """This job images every frame of a recording that its folder lacks. It is collective.

    Difference images take a first pass that gives the curve, and fills a compact store. A second
    pass reports on each frame, unless the first has done all. A signal ends either after a batch.
    """

    _checkpoint: Checkpoint
    """Only rank 0 has the checkpoint, and the store in it."""

    _first: Reconstruction
    """Only rank 0 has the first frame's image. A resumed run makes it again, for the summary."""

    def __init__(
        self, session: Session, engine: Engine, journal: Journal, folder: ResultFolder
    ) -> None:
        self._session = session
        self._comm = session.comm
        self._recording = session.recording
        self._engine = engine
        self._journal = journal
        self._folder = folder
        self._is_streamed = session.store == "compact" and isinstance(engine, DifferenceImager)

    def run(self, fingerprint: dict[str, str]) -> Summary:
        """Write the images and any breaths, and return the summary."""
        comm = self._comm
        stored = on_root(comm, lambda: self._open(fingerprint))
        if stored:
            self._journal.notify(f"Resuming after {stored} of {self._recording.count} frames")

        is_finished = self._trace_curve()
        breathing = on_root(comm, self._find_breathing) if is_finished else None
        if is_finished and not (self._is_streamed and breathing is not None):
            is_finished = self._frame_by_frame()
        on_root(comm, lambda: self._checkpoint.store.write_views())
        summary = on_root(comm, lambda: self._summary(is_finished))

        self._warn_of_frames(summary.get("frames", []))
        if breathing is not None:
            self._warn_of_breaths(breathing)
            summary |= self._write_breaths(breathing)
        summary |= self._write_fit(breathing)
        return summary | {"frame_count": self._recording.count, "fingerprint": fingerprint}

    def _open(self, fingerprint: dict[str, str]) -> int:
        """Open the store, image the first frame, and return how many frames are stored."""
        path = self._folder.path
        count = self._recording.count
        store: Store
        if self._session.store == "compact":
            store = CompactStore(path, count)
        else:
            store = FullStore(path, self._session.body, count)
        self._checkpoint = Checkpoint(path, fingerprint, store)
        self._first = self._engine.reconstruct(self._recording.frame(0))
        return store.count

    def _trace_curve(self) -> bool:
        """Take the first pass of difference images, and return whether it has come to its end."""
        if not isinstance(self._engine, DifferenceImager):
            return True
        done = on_root(self._comm, lambda: len(self._checkpoint.curve))
        batches = coarse_images(self._engine, self._recording, done)

        def trace_batch() -> int:
            checkpoint = self._checkpoint
            images, curve = next(batches)
            if isinstance(checkpoint.store, CompactStore):
                checkpoint.store.add_changes(images)
            checkpoint.add_curve(curve)
            return len(checkpoint.curve)

        while done < self._recording.count:
            done = on_root(self._comm, trace_batch)
            if done < self._recording.count and is_asked_to_stop():
                return False
        return True

    def _find_breathing(self) -> Ventilation | None:
        """Return the breathing, if the body is a chest or acts like one."""
        if not isinstance(self._engine, DifferenceImager):
            return None
        found = ventilation(self._engine, self._recording, np.array(self._checkpoint.curve))
        is_chest = self._session.subject == "chest" or found.is_like_lungs
        return found if is_chest else None

    def _frame_by_frame(self) -> bool:
        """Let the ranks image batches of frames in turn, and return whether all are done."""
        comm = self._comm
        count = self._recording.count
        batch = 1 if isinstance(self._engine, Imager) else _LINEAR_BATCH
        done = on_root(comm, lambda: len(self._checkpoint.reports))
        while done < count:
            first = done + batch * comm.rank
            with together(comm):
                imaged = [self._image(index) for index in range(first, min(first + batch, count))]
            batches = comm.gather(imaged) or []
            with together(comm):
                for frames in batches:
                    self._keep(frames)
            done = min(done + batch * comm.size, count)
            self._journal.progress(f"{done} of {count} frames")
            if done < count and is_asked_to_stop():
                return False
        return True

    def _summary(self, is_finished: bool) -> Summary:
        """Return the first frame's summary, with the outcome of all in place of its own."""
        summary = self._journal.summary(self._first, self._engine)
        of_one_frame = {*self._journal.facts(self._first), "solve_counts"}
        summary = {key: value for key, value in summary.items() if key not in of_one_frame}
        reports = self._checkpoint.reports
        if reports:
            summary |= _totals(reports)
        if is_finished:
            return summary
        stored = self._checkpoint.store.count
        progress = f"with {stored} of {self._recording.count} frames stored"
        reason = f"interrupted {progress}; go on with --resume"
        return summary | {
            "converged": False,
            "reason": reason,
            "unfinished": ["frames"],
            "frames_stored": stored,
        }

    def _write_fit(self, breathing: Ventilation | None) -> Summary:
        """Write the fit of the first frame, or of the peak of a breath like the tidal image."""
        engine = self._engine
        index = 0
        if breathing is not None and breathing.breaths:
            curve = breathing.curve
            by_depth = sorted(breathing.breaths, key=lambda b: curve[b.end] - curve[b.start])
            index = by_depth[len(by_depth) // 2].end

        def fitted() -> Vector:
            if isinstance(engine, DifferenceImager):
                return engine.fitted(self._recording.frame(index))
            assert self._first.fitted is not None
            return self._first.fitted()

        path = self._folder.path / "fitted.csv"
        return self._journal.write_fit(path, engine, index, on_root(self._comm, fitted))

    def _image(self, index: int) -> _Imaged:
        """Image a frame. Unlike the first, a later one is only skipped if it is refused."""
        if index == 0:
            return self._for_root(self._first)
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

    def _keep(self, frames: list[_Imaged]) -> None:
        """Append some frames to the store and to the checkpoint. Only rank 0 calls this."""
        checkpoint = self._checkpoint
        for number, frame in enumerate(frames, len(checkpoint.reports) + 1):
            if not self._is_streamed:
                checkpoint.store.add(frame.nodal, frame.image, frame.labels, frame.background)
            if "skipped" in frame.report:
                self._journal.warn(f"frame {number} is skipped: {frame.report['skipped']}")
        checkpoint.add_reports([frame.report for frame in frames])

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
            with replacing(curve_file, sync=False) as scratch:
                np.savetxt(scratch, table, fmt="%.8g", delimiter=",", header=heading, comments="")

        on_root(self._comm, write_curve)
        self._journal.pictures["curve.png"] = curve_chart(found)

        tidal = found.tidal
        if tidal is not None:
            tidal_file = self._folder.claim("tidal.npy")
            on_root(self._comm, lambda: save_array(tidal_file, tidal))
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

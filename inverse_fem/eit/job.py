"""The work of ``inverse-fem eit``: read, diagnose, reconstruct, write."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.result import State
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.ventilation import Ventilation, ventilation
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.options import Options
from inverse_fem.eit.outputs.charts import change_chart, curve_chart
from inverse_fem.eit.outputs.page import write_page
from inverse_fem.eit.outputs.pictures import plot_image
from inverse_fem.eit.outputs.stores import FILES, CompactStore, FullStore
from inverse_fem.eit.session import Session
from inverse_fem.io.files import PathLike
from inverse_fem.io.paraview import write_xdmf
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import summarize, write_json

type Voice = Callable[[str], object]

_LINEAR_BATCH = 32
_MOST_FAILURES_NAMED = 10
_OF_ONE_FRAME = ("reconstruction.xdmf", "reconstruction.png", "convergence.png")


@dataclass(frozen=True)
class Imaging:
    """A finished run: its folder, the content of its ``result.json``, and a lone frame's image."""

    folder: Path
    summary: dict[str, Any]
    found: Reconstruction | None


def image_files(
    data: PathLike | Sequence[PathLike],
    *,
    callback: Callable[[State], object] | None = None,
    notify: Voice = lambda _: None,
    warn: Voice = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> Imaging:
    """Do what ``inverse-fem eit`` does; ``options`` are its flags, such as ``device``. Collective.

    Args:
        callback: Gets the driver's state after each step, for a lone frame.
        notify: Gets each line that the command would print.
        warn: Gets each warning.
    """
    paths = [Path(data)] if isinstance(data, str | os.PathLike) else [*map(Path, data)]
    job = _Job(Session(Options(paths, **options), comm), notify, warn)
    return job.run(callback)


class _Job:
    def __init__(self, session: Session, notify: Voice, warn: Voice) -> None:
        self._session, self._comm, self._notify, self._warn = session, session.comm, notify, warn
        self._options, self._recording = session.options, session.recording
        self._began = time.perf_counter()
        self._notes = [*self._recording.notes]
        if self._recording.quantity:
            self._notes.append(f"Of the complex readings, the {self._recording.quantity} is imaged")
        for line in [] if self._options.quiet else self._notes + session.screening.notes:
            notify(line)
        self._warnings: list[str] = []
        for line in session.screening.warnings:
            self._add_warning(line)

        self._engine = session.engine()
        self._body = session.body
        self._pictures: dict[str, Any] = {}

    def run(self, callback: Callable[[State], object] | None) -> Imaging:
        options, is_sequence = self._options, self._recording.count > 1
        path = Path(options.out or Path("results", options.data[0].stem))
        outputs = [*(FILES[self._session.store] if is_sequence else _OF_ONE_FRAME)]
        outputs += [] if is_sequence else ["image.npy", "labels.npy"]
        if self._body.dim == 3:
            outputs = [name for name in outputs if not name.endswith((".npy", ".gif"))]
        inputs = [*options.data, *[options.reference] * isinstance(options.reference, str | Path)]

        names = [*outputs, "result.json", "report.html"]
        with ResultFolder(path, self._comm, outputs=names, inputs=map(str, inputs)) as folder:
            self._folder = folder
            first = None if is_sequence else self._engine.reconstruct(self._frame(0), callback)
            if aside := folder.clear(options.overwrite):
                self._notify(f"Moved the earlier results to {aside}")
            for name in outputs:
                folder.claim(name)
            summary = self._many() if first is None else self._one(first)
            summary["warnings"] = self._warnings
            write_json(folder.claim("result.json"), summary, self._comm)

            files = {name: folder.claim(name) for name in [*self._pictures, "report.html"]}

            def draw() -> None:
                for name, picture in self._pictures.items():
                    files[name].write_bytes(as_png(picture))
                write_page(files["report.html"], summary, [*self._pictures, *outputs])

            on_root(self._comm, draw)
        return Imaging(path, summary, first)

    def _add_warning(self, line: str) -> None:
        """Tell the user, and keep the line for ``result.json`` and the page."""
        self._warnings.append(line)
        self._warn(line)

    def _frame(self, index: int) -> Vector:
        return self._recording.frame(index)

    def _summary(self, found: Reconstruction) -> dict[str, Any]:
        session, engine = self._session, self._engine
        settings = vars(self._options) | {"device_description": session.device.description}
        extra: dict[str, Any] = {}
        if isinstance(engine, DifferenceImager):
            extra = {
                "comparison": engine.comparison,
                "bad_readings": int(engine.bad_readings.sum()),
                "unexplained": engine.unexplained,
            }
        return summarize(
            found.result,
            settings,
            **self._facts(found),
            **extra,
            device=session.device.name,
            quantity=self._recording.quantity,
            notes=self._notes,
            conductivity_unit=session.unit,
            diagnosis=session.screening.diagnoses,
            dropped_electrodes=session.screening.dropped,
        )

    def _facts(self, found: Reconstruction) -> dict[str, Any]:
        return {
            "prior": found.prior,
            "background_conductivity": self._session.per_depth * found.background,
            "inclusions": [asdict(finding) for finding in found.findings],
            "doubtful_inclusions": [asdict(finding) for finding in found.doubtful],
            **found.figures,
        }

    def _nodal(self, found: Reconstruction) -> Vector:
        return np.asarray(self._session.per_depth * found.background * np.exp(found.result.vector))

    def _one(self, found: Reconstruction) -> dict[str, Any]:
        """Write a lone frame's arrays."""
        for remark in found.result.remarks:
            self._add_warning(remark)
        body, path = self._body, self._folder.path
        with together(self._comm):
            if body.comm.size > 1 or self._comm.rank == 0:
                fields = [("conductivity", body.nodes, self._nodal(found))]
                write_xdmf(path / "reconstruction.xdmf", fields)
            if self._comm.rank == 0 and found.image is not None and found.labels is not None:
                np.save(path / "image.npy", self._session.per_depth * found.image)
                np.save(path / "labels.npy", found.labels)

        picture: Any
        if isinstance(self._engine, DifferenceImager):
            change = self._engine.raster(found.result.vector)
            picture = change_chart(body, change, "the frame against the reference")
        else:
            used = self._recording.protocol.involves()[~np.isnan(self._frame(0))].any(axis=0)
            picture = plot_image(body, found, self._session.device.depth, used)
        self._pictures["reconstruction.png"] = picture
        self._pictures["convergence.png"] = convergence_chart({"": found.result})
        return self._summary(found)

    def _many(self) -> dict[str, Any]:
        """Image a sequence into its store."""
        engine, count, path = self._engine, self._recording.count, self._folder.path
        is_compact = self._session.store == "compact"
        is_streamed = is_compact and isinstance(engine, DifferenceImager)
        breathing = None
        with ExitStack() as stack:
            store: Any = None
            with together(self._comm):
                if self._comm.rank == 0:
                    store = stack.enter_context(
                        CompactStore(path, count)
                        if is_compact
                        else FullStore(path, self._body, count)
                    )
                if self._comm.rank == 0 and isinstance(engine, DifferenceImager):
                    keep = store.add_changes if is_streamed else lambda _: None
                    breathing = ventilation(engine, self._recording, keep)
            breathing = self._comm.bcast(breathing)
            is_chest = self._session.subject == "chest"
            is_breathing = breathing and (is_chest or breathing.is_like_lungs)
            if is_streamed and is_breathing:
                summary = self._of_sequence(engine.reconstruct(self._frame(0)))
            else:
                summary = self._frame_by_frame(None if is_streamed else store)

        self._warn_of_frames(summary.get("frames", []))
        if breathing is not None and is_breathing:
            self._warn_of_breaths(breathing)
            summary |= self._breaths(breathing)
        return summary | {"frame_count": count, "seconds": time.perf_counter() - self._began}

    def _of_sequence(self, first: Reconstruction) -> dict[str, Any]:
        """The first frame's summary, without what holds for that frame alone."""
        own = {*self._facts(first), "solve_counts"}
        return {key: value for key, value in self._summary(first).items() if key not in own}

    def _warn_of_frames(self, reports: list[dict[str, Any]]) -> None:
        lines = [
            f"frame {number}: {remark}"
            for number, report in enumerate(reports, 1)
            for remark in report.get("warnings", ())
        ]
        for line in lines[:_MOST_FAILURES_NAMED]:
            self._add_warning(line)
        if len(lines) > _MOST_FAILURES_NAMED:
            self._add_warning("later frames have warnings too; see 'frames' in result.json")

    def _warn_of_breaths(self, found: Ventilation) -> None:
        if self._session.subject != "chest":
            self._add_warning(
                "the body is taken for a chest, since no tank explains the reference and the "
                "images swing as lungs do; if it is none, give --subject tank"
            )
        if found.breaths and not found.is_like_lungs:
            self._add_warning(
                "this does not look like a breathing chest: the images do not swell and fade in "
                "one place, as lungs do, so the breaths may be none; for a tank, give "
                "--subject tank"
            )
        for doubt in found.doubts:
            self._add_warning(doubt)

    def _breaths(self, found: Ventilation) -> dict[str, Any]:
        """Write the curve and the tidal image."""
        columns = {"frame": found.frames, "time": found.times, "impedance_change": found.curve}
        if not found.rate:
            del columns["time"]
        curve = self._folder.claim("curve.csv")
        table, heading = np.column_stack([*columns.values()]), ",".join(columns)
        on_root(self._comm, lambda: np.savetxt(curve, table, "%.8g", ",", "\n", heading, "", ""))
        self._pictures["curve.png"] = curve_chart(found)
        if (tidal := found.tidal) is not None:
            file = self._folder.claim("tidal.npy")
            on_root(self._comm, lambda: np.save(file, tidal))
            self._pictures["reconstruction.png"] = change_chart(self._body, -tidal, "tidal image")
        return {
            "ventilation": found.figures(),
            "breaths": [found.frames[list(breath)].tolist() for breath in found.breaths],
            "lost_frames": found.frames[np.isnan(found.curve)].tolist(),
        }

    def _frame_by_frame(self, store: CompactStore | FullStore | None) -> dict[str, Any]:
        """Each rank takes frames in turn, and rank 0 stores them in order."""
        comm, count = self._comm, self._recording.count
        batch = 1 if isinstance(self._engine, Imager) else _LINEAR_BATCH
        reports: list[dict[str, Any]] = []
        summary: dict[str, Any] = {}
        for start in range(0, count, batch * comm.size):
            mine = []
            with together(comm):
                for index in range(count)[start + batch * comm.rank :][:batch]:
                    found, packed = self._packed(index)
                    if index == 0 and found is not None:
                        summary = self._of_sequence(found)
                    mine.append(packed)
            gathered = comm.gather(mine) or []
            with together(comm):
                for report, *arrays in (each for part in gathered for each in part):
                    if store is not None:
                        store.add(*arrays)
                    reports.append(report)
                    if "skipped" in report:
                        self._warn(f"frame {len(reports)} is skipped: {report['skipped']}")
            if not self._options.quiet:
                self._notify(f"{min(start + batch * comm.size, count)} of {count} frames")
        return dict(comm.bcast(summary | _totals(reports) if comm.rank == 0 else None))

    def _packed(self, index: int) -> tuple[Reconstruction | None, tuple[Any, ...]]:
        """A frame's reconstruction and what rank 0 needs of it. A bad later frame is skipped."""
        try:
            found = self._engine.reconstruct(self._frame(index))
        except InputError as error:
            if index == 0:
                raise
            return None, ({"converged": False, "skipped": str(error)},)
        result, scale = found.result, self._session.per_depth
        report = {key: getattr(result, key) for key in ("converged", "iterations", "residual")}
        report |= {"pde_solves": result.counts.pde_solves, **self._facts(found)}
        report["warnings"] = list(result.remarks)
        image = None if found.image is None else scale * found.image
        return found, (report, self._nodal(found), image, found.labels, scale * found.background)


def _totals(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """The outcome of a sequence, from that of each frame."""
    failed = [number for number, report in enumerate(reports, 1) if not report["converged"]]
    imaged = [report for report in reports if "skipped" not in report]
    reason = f"all {len(reports)} frames are imaged"
    if failed:
        more = " and more" * (len(failed) > _MOST_FAILURES_NAMED)
        reason = f"frames {failed[:_MOST_FAILURES_NAMED]}{more} have no image that fits"
    return {
        **{key: sum(report[key] for report in imaged) for key in ("iterations", "pde_solves")},
        "converged": not failed,
        "reason": reason,
        "residual": max(report["residual"] for report in imaged),
        "frames": reports,
    }

"""The work of ``inverse-fem eit``: read, diagnose, reconstruct, write."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
from mpi4py import MPI

from inverse_fem import State
from inverse_fem.core.atomic import write_whole
from inverse_fem.core.interruption import deferring_signals
from inverse_fem.core.parallel import on_root, together
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.journal import Journal, Listener, Summary
from inverse_fem.eit.options import Flags, Options
from inverse_fem.eit.outputs.charts import change_chart
from inverse_fem.eit.outputs.checkpoint import CHECKPOINT
from inverse_fem.eit.outputs.page import write_page
from inverse_fem.eit.outputs.pictures import plot_image
from inverse_fem.eit.outputs.stores import FILES, NODAL_VALUES, save_array
from inverse_fem.eit.resuming import fingerprint, finished_summary, has_checkpoint
from inverse_fem.eit.sequence import SequenceJob
from inverse_fem.eit.session import Session
from inverse_fem.io.files import PathLike
from inverse_fem.io.paraview import write_xdmf
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import write_json

_FILES_OF_ONE_FRAME: tuple[str, ...] = (
    "reconstruction.xdmf",
    "reconstruction.png",
    "convergence.png",
    "image.npy",
    "labels.npy",
)
"""These files are written for a lone frame of a 2D body."""

_FILES_OF_PIXELS = ("image.npy", "labels.npy", "animation.gif")
"""A 3D body has no pixels, and so none of these files."""


@dataclass(frozen=True)
class Imaging:
    """This is a finished run.

    Attributes:
        folder: The folder with its results.
        summary: The content of its ``result.json``.
        found: The image of a lone frame; None for a sequence.
    """

    folder: Path
    summary: Summary
    found: Reconstruction | None


def image_files(
    data: PathLike | Sequence[PathLike],
    *,
    callback: Callable[[State], object] | None = None,
    notify: Listener = lambda _: None,
    warn: Listener = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Unpack[Flags],
) -> Imaging:
    """Image the frames in some files and write the results, as ``inverse-fem eit`` does.

    Collective.

    Args:
        data: A file with one frame or many, or several such files.
        callback: It gets the driver's state after each step, for a lone frame.
        notify: It gets each line that the command would print.
        warn: It gets each warning.
        comm: The ranks that share the work.
        **options: The command's flags, as keywords.

            - ``reference``: The background alone: a file, a variable of the data file, frames such
              as ``"0:10"``, or ``"mean"``.
            - ``device``: The name of a built-in device, or a device file. An instrument's own
              format needs none.
            - ``out``: The result folder; by default ``results/NAME``, after the first data file.
            - ``overwrite``: Whether earlier results there are discarded, and not moved aside.
            - ``resume``: Whether a recording goes on from the frames that are done there.
            - ``prior``: ``auto``, ``inclusions`` or ``pixels``, as for ``Imager``.
            - ``linear``: Whether each frame gets only one linearised step. That needs a reference.
            - ``drop``: Electrodes to ignore, as ``"3,7"``; or ``"dead"`` for those that look dead.
            - ``variable``: The name of the voltages in a MAT or NPZ file.
            - ``frames``: The frames to image, counted from 0, such as ``"0:100:2"``.
            - ``quantity``: What is imaged of complex readings: ``real``, ``in-phase``,
              ``magnitude`` or ``imaginary``.
            - ``frequency``: The frequency to read from a sweep, in hertz.
            - ``subject``: ``tank``, ``chest`` or ``auto``. By default the device says which.
            - ``store``: ``full`` or ``compact``, for how the images of a sequence are written.
            - ``quiet``: Whether ``notify`` is spared the diagnosis and the progress.

    Returns:
        The result folder, the content of its ``result.json``, and the image of a lone frame.
    """
    files = [data] if isinstance(data, str | os.PathLike) else data
    session = Session(Options([Path(file) for file in files], **options), comm)
    return _Job(session, notify, warn).run(callback)


@contextmanager
def _advising_to_resume() -> Iterator[None]:
    """Add to the error of a write that the frames so far are kept."""
    try:
        yield
    except OSError as error:
        if error.filename is None:
            raise
        cause = f"{error.strerror}; mend that, and go on with --resume"
        raise OSError(error.errno, cause, error.filename) from error


class _Job:
    """A job images the recording of a session into a result folder. Every method is collective."""

    def __init__(self, session: Session, notify: Listener, warn: Listener) -> None:
        self._began = time.perf_counter()
        self._session = session
        self._journal = Journal(session, notify, warn)
        self._engine = session.engine()
        self._is_sequence = session.recording.count > 1

    def run(self, callback: Callable[[State], object] | None) -> Imaging:
        session = self._session
        options = session.options
        path = Path(options.out or Path("results", options.data[0].stem))
        inputs = [str(file) for file in options.data]
        if isinstance(options.reference, str | Path):
            inputs.append(str(options.reference))
        outputs = self._outputs()
        all_outputs = [*outputs, "result.json", "report.html"]

        with ResultFolder(path, session.comm, outputs=all_outputs, inputs=inputs) as folder:
            if self._is_sequence:
                return Imaging(path, self._run_sequence(folder, outputs), None)
            # A lone frame is imaged first, so that a refusal leaves earlier results in place.
            found = self._engine.reconstruct(session.recording.frame(0), callback)
            self._clear(folder)
            for name in outputs:
                folder.claim(name)
            summary = self._write_frame(found, folder)
            self._write_summary_and_page(folder, summary, outputs)
        return Imaging(path, summary, found)

    def _run_sequence(self, folder: ResultFolder, outputs: list[str]) -> Summary:
        """Image a recording, or with ``resume`` what is left of it, and return its summary."""
        session = self._session
        comm = session.comm
        path = folder.path
        resume = session.options.resume
        expected = on_root(comm, lambda: fingerprint(session))
        goes_on = resume and on_root(comm, lambda: has_checkpoint(path, expected))
        if resume and not goes_on:
            finished = on_root(comm, lambda: finished_summary(path, expected))
            if finished is not None:
                self._journal.notify(f"The recording in {path} is finished already")
                return finished
            self._journal.notify(f"There is nothing to resume in {path}; starting at the beginning")
        if not goes_on:
            self._clear(folder)
        for name in outputs:
            folder.claim(name)

        with deferring_signals(comm), _advising_to_resume():
            summary = SequenceJob(session, self._engine, self._journal, folder).run(expected)
            summary["seconds"] = time.perf_counter() - self._began
            self._write_summary_and_page(folder, summary, outputs)
        if "unfinished" not in summary:
            for name in (CHECKPOINT, NODAL_VALUES):
                if name in outputs:
                    on_root(comm, (path / name).unlink)
        return summary

    def _clear(self, folder: ResultFolder) -> None:
        aside = folder.clear(self._session.options.overwrite)
        if aside:
            self._journal.notify(f"Moved the earlier results to {aside}")

    def _outputs(self) -> list[str]:
        """Return the names of the files with the images and the fit."""
        names = _FILES_OF_ONE_FRAME
        if self._is_sequence:
            names = (*FILES[self._session.store], CHECKPOINT)
        lacking = _FILES_OF_PIXELS if self._session.body.dim == 3 else ()
        return [name for name in (*names, "fitted.csv") if name not in lacking]

    def _write_frame(self, found: Reconstruction, folder: ResultFolder) -> Summary:
        """Write a lone frame's arrays, prepare its pictures, and return its summary."""
        session = self._session
        journal = self._journal
        body = session.body
        for remark in found.result.remarks:
            journal.add_warning(remark)

        is_root = session.comm.rank == 0
        with together(session.comm):
            if body.comm.size > 1 or is_root:
                fields = [("conductivity", body.nodes, journal.nodal_conductivity(found))]
                write_xdmf(folder.path / "reconstruction.xdmf", fields)
            if is_root and found.image is not None and found.labels is not None:
                save_array(folder.path / "image.npy", session.per_depth * found.image)
                save_array(folder.path / "labels.npy", found.labels)

        if isinstance(self._engine, DifferenceImager):
            change = self._engine.raster(found.result.vector)
            title = "the frame against the reference"
            journal.pictures["reconstruction.png"] = change_chart(body, change, title)
        else:
            present = ~np.isnan(session.recording.frame(0))
            used = session.recording.protocol.involves()[present].any(axis=0)
            figure = plot_image(body, found, session.device.depth, used)
            journal.pictures["reconstruction.png"] = figure
        journal.pictures["convergence.png"] = convergence_chart({"": found.result})
        summary = journal.summary(found, self._engine)
        assert found.fitted is not None
        table = folder.path / "fitted.csv"
        return summary | journal.write_fit(table, self._engine, 0, found.fitted())

    def _write_summary_and_page(
        self, folder: ResultFolder, summary: Summary, outputs: list[str]
    ) -> None:
        summary["warnings"] = self._journal.warnings
        write_json(folder.claim("result.json"), summary, self._session.comm)
        pictures = self._journal.pictures
        files = {name: folder.claim(name) for name in [*pictures, "report.html"]}

        def write() -> None:
            for name, picture in pictures.items():
                write_whole(files[name], as_png(picture))
            write_page(
                files["report.html"], summary, [*pictures, *outputs], pictures.get("curve.png")
            )

        on_root(self._session.comm, write)

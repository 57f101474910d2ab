"""The work of ``inverse-fem eit``: read, diagnose, reconstruct, write."""

import time
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.cli.console import ProgressTable, clear_folder, say, warn
from inverse_fem.cli.eit_screening import Screening
from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.linear import LinearImager
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.instruments.device import read_device
from inverse_fem.eit.instruments.diagnosis import nominal_resistance
from inverse_fem.eit.recordings.recording import read_frames
from inverse_fem.eit.report import Series, plot_image
from inverse_fem.io.paraview import write_xdmf
from inverse_fem.report.figures import plot_convergence
from inverse_fem.report.folder import OUTPUTS, summarize, write_json

_OUTPUTS = (*OUTPUTS, "image.npy", "labels.npy", "series.xdmf", "series.h5", "animation.gif")
_LINEAR_BATCH = 32


class Job:
    """One call of the command. A lone frame shares its mesh among the ranks; a sequence, frames."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments, self.comm = arguments, MPI.COMM_WORLD
        self.folder = arguments.out or Path("results", arguments.data[0].stem)
        if arguments.linear and arguments.reference is None:
            raise InputError("--linear needs --reference")
        with together(self.comm):
            self.device = device = read_device(arguments.device)
            recording = read_frames(device, arguments.data, arguments.reference, arguments.variable)
        self.protocol, self.frames = recording.protocol, recording.frames
        self.reference = recording.reference
        self.sequence = len(self.frames) > 1
        self.body = device.body(MPI.COMM_SELF if self.sequence else self.comm)
        # A 2D model gives conductivity times depth.
        self.per_depth = 1 / device.depth if self.body.dim == 2 and device.depth else 1.0
        self.unit = "S/m" if self.body.dim == 3 or device.depth else "S"
        self.screening = Screening(recording, nominal_resistance(self.body), arguments)

    def run(self) -> int:
        """Do it all, and return the exit status."""
        imager = Imager(
            self.body,
            self.protocol,
            self.reference,
            contrast=self.device.contrast,
            prior=self.arguments.prior,
            noise=self.device.noise,
        )
        if imager.baseline is not None:
            imager.baseline.require_comparable(self.frames[0], str(self.arguments.data[0]))
        engine = LinearImager(imager) if self.arguments.linear else imager
        converged = self._many(engine) if self.sequence else self._one(engine)
        say(f"Results are in {self.folder}")
        return 0 if converged else 1

    def _summary(self, found: Reconstruction) -> dict[str, Any]:
        settings = {k: v for k, v in vars(self.arguments).items() if k != "handler"}
        return summarize(
            found.result,
            settings | {"device_description": self.device.description},
            **self._facts(found),
            conductivity_unit=self.unit,
            diagnosis=self.screening.diagnoses,
            dropped_electrodes=self.screening.dropped,
        )

    def _facts(self, found: Reconstruction) -> dict[str, Any]:
        return {
            "prior": found.prior,
            "background_conductivity": self.per_depth * found.background,
            "inclusions": [asdict(finding) for finding in found.findings],
            **found.figures,
        }

    def _nodal(self, found: Reconstruction) -> Vector:
        return np.asarray(self.per_depth * found.background * np.exp(found.result.vector))

    def _one(self, engine: Imager | LinearImager) -> bool:
        frame, folder = self.frames[0], self.folder
        found = engine.reconstruct(frame, None if self.arguments.quiet else ProgressTable())
        clear_folder(folder, self.arguments.overwrite, _OUTPUTS)
        nodal = self._nodal(found)
        write_xdmf(folder / "reconstruction.xdmf", [("conductivity", self.body.nodes, nodal)])
        used = self.protocol.involves()[~np.isnan(frame)].any(axis=0)
        image = plot_image(self.body, found, self.device.depth, used)
        convergence = plot_convergence(found.result)

        def write() -> None:
            if found.image is not None and found.labels is not None:
                np.save(folder / "image.npy", self.per_depth * found.image)
                np.save(folder / "labels.npy", found.labels)
            for name, figure in [("reconstruction", image), ("convergence", convergence)]:
                if figure is not None:
                    figure.savefig(folder / f"{name}.png")

        on_root(self.comm, write)
        write_json(folder / "result.json", self._summary(found), self.comm)
        say(found.result)
        say(f"{'background':<15}{self.per_depth * found.background:.4g} {self.unit}")
        for finding in found.findings:
            kind = "conductive" if finding.contrast > 1 else "resistive"
            centre = ", ".join(f"{coordinate:.3f}" for coordinate in finding.centre)
            size = f"radius {finding.radius:.3f} m, {finding.contrast:.3g} × the background"
            say(f"{kind:<15}at ({centre}) m, {size}")
        if not found.findings:
            say(f"{'inclusions':<15}none")
        return found.result.converged

    def _many(self, engine: Imager | LinearImager) -> bool:
        """Each rank takes frames in turn, and rank 0 writes them in order."""
        comm, began, count = self.comm, time.perf_counter(), len(self.frames)
        batch = _LINEAR_BATCH if self.arguments.linear else 1
        clear_folder(self.folder, self.arguments.overwrite, _OUTPUTS)
        reports: list[dict[str, Any]] = []
        first: Reconstruction | None = None
        with ExitStack() as stack:
            with together(comm):
                if comm.rank == 0:
                    series = stack.enter_context(Series(self.folder, self.body, count))
            for start in range(0, count, batch * comm.size):
                mine = []
                with together(comm):
                    for index in range(count)[start + batch * comm.rank :][:batch]:
                        found, packed = self._frame(engine, index)
                        first = first or found
                        mine.append(packed)
                gathered = comm.gather(mine) or []
                with together(comm):
                    for report, *arrays in (each for part in gathered for each in part):
                        series.add(*arrays)
                        reports.append(report)
                        if "skipped" in report:
                            warn(f"frame {len(reports)} is skipped: {report['skipped']}")
                if not self.arguments.quiet:
                    say(f"{min(start + batch * comm.size, count)} of {count} frames")
        failed = [number for number, report in enumerate(reports, 1) if not report["converged"]]
        reason = (
            f"frames {failed} have no image that fits"
            if failed
            else f"all {count} frames are imaged"
        )
        seconds = time.perf_counter() - began
        summary: dict[str, Any] = {}
        if comm.rank == 0 and first is not None:
            summary = self._summary(first)
            for key in self._facts(first):
                del summary[key]
            imaged = [report for report in reports if "skipped" not in report]
            summary |= {key: sum(r[key] for r in imaged) for key in ("iterations", "pde_solves")}
            summary |= {"converged": not failed, "reason": reason, "seconds": seconds}
            summary |= {"residual": max(r["residual"] for r in imaged), "frames": reports}
            del summary["solve_counts"]
        write_json(self.folder / "result.json", summary, comm)
        say(f"{reason.capitalize()}, in {seconds:.1f} s")
        return bool(comm.bcast(not failed))

    def _frame(
        self, engine: Imager | LinearImager, index: int
    ) -> tuple[Reconstruction | None, tuple[Any, ...]]:
        """A frame's reconstruction and what rank 0 needs of it. A bad later frame is skipped."""
        try:
            found = engine.reconstruct(self.frames[index])
        except InputError as error:
            if index == 0:
                raise
            return None, ({"converged": False, "skipped": str(error)},)
        result = found.result
        report = {key: getattr(result, key) for key in ("converged", "iterations", "residual")}
        report |= {"pde_solves": result.counts.pde_solves, **self._facts(found)}
        image = None if found.image is None else self.per_depth * found.image
        return found, (report, self._nodal(found), image, found.labels)

"""The work of ``inverse-fem ert``: read, invert, write."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.interruption import deferring_signals
from inverse_fem.core.parallel import on_root
from inverse_fem.ert.formats import read_survey
from inverse_fem.ert.ground.regions import Layer, Region
from inverse_fem.ert.inversion import Section, invert_series, invert_survey
from inverse_fem.ert.outputs.files import output_names, write_results
from inverse_fem.ert.outputs.summary import description_of, summary_of
from inverse_fem.ert.survey import Survey
from inverse_fem.io.files import PathLike
from inverse_fem.report.folder import ResultFolder


@dataclass(frozen=True)
class SurveyRun:
    """This is a finished run of `run_ert`.

    Attributes:
        folder: The folder with its results.
        summary: The content of its ``result.json``.
        sections: The section of each file.
    """

    folder: Path
    summary: dict[str, Any]
    sections: tuple[Section, ...]


def run_ert(
    files: PathLike | Sequence[PathLike],
    *,
    electrodes: PathLike | None = None,
    spacing: float | None = None,
    reciprocal: PathLike | Sequence[PathLike] | None = None,
    error: float | None = None,
    hold_out: int | None = None,
    blocky: bool = False,
    depth: float | None = None,
    mesh: PathLike | None = None,
    layers: Sequence[Layer] | None = None,
    regions: Sequence[Region | str] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    notify: Callable[[str], object] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> SurveyRun:
    """Image a geoelectrical survey and write the results, as ``inverse-fem ert`` does. Collective.

    Args:
        files: A survey's file, or the files of a time-lapse series in their order.
        electrodes: A table of the electrodes' ``x``, ``y`` and ``z``, in place of the file's.
        spacing: The true gap between the electrodes in m, if the instrument was told another.
        reciprocal: A file with the reciprocal readings, or one for each survey of a series.
        error: The relative error of the readings, as a fraction, in place of any other.
        hold_out: With N, the readings whose index from 0 is 2 modulo N only test the image.
        blocky: Whether to prefer sharp borders to a smooth image.
        depth: The depth of the image in m. The default is what the widest spreads see.
        mesh: A mesh file, in place of the mesh that makes itself.
        layers: The base of each known layer, as for ``make_ground``.
        regions: The known regions, likewise.
        out: The result folder; by default ``results/NAME``, after the first file.
        overwrite: Whether earlier results there are discarded, and not moved aside.
        notify: It gets each line that the command would print.
        comm: The ranks that share the work.

    Returns:
        The result folder, the content of its ``result.json``, and the section of each file.

    Raises:
        InputError: A file or an argument is bad. Earlier results then stay as they are.
    """
    paths = _paths(files)
    reciprocal_paths = _paths(reciprocal)
    if not paths:
        raise InputError("there is no survey; name at least one file")
    if reciprocal_paths and len(reciprocal_paths) != len(paths):
        raise InputError(
            f"there are {len(paths)} surveys and {len(reciprocal_paths)} files of reciprocals; "
            "give one for each survey, or none"
        )

    def read(path: Path) -> Survey:
        survey = on_root(comm, lambda: read_survey(path, electrodes=electrodes, spacing=spacing))
        notify(f"{'read':<15}{survey.name}: {description_of(survey)}")
        return survey

    surveys = [read(path) for path in paths]
    reciprocals = [read(path) for path in reciprocal_paths]
    options: dict[str, Any] = {
        "error": error,
        "hold_out": hold_out,
        "blocky": blocky,
        "depth": depth,
        "mesh": mesh,
        "layers": layers,
        "regions": regions,
    }
    settings = {
        "files": [str(path) for path in paths],
        "reciprocal": [str(path) for path in reciprocal_paths],
        "electrodes": electrodes,
        "spacing": spacing,
        **options,
    }

    folder_path = Path(out or Path("results", paths[0].stem))
    inputs = [*paths, *reciprocal_paths, *_paths(electrodes), *_paths(mesh)]
    with ResultFolder(folder_path, comm, outputs=output_names(surveys), inputs=inputs) as folder:
        sections = _invert(surveys, reciprocals, comm, options)
        for line in _printout(sections):
            notify(line)
        summary = summary_of(sections, settings)
        with deferring_signals(comm):
            if aside := folder.clear(overwrite):
                notify(f"Moved the earlier results to {aside}")
            write_results(folder, sections, summary)
    return SurveyRun(folder_path, summary, sections)


def _paths(given: PathLike | Sequence[PathLike] | None) -> list[Path]:
    listed = [given] if isinstance(given, str | os.PathLike) else given or ()
    return [Path(file) for file in listed]


def _invert(
    surveys: list[Survey], reciprocals: list[Survey], comm: MPI.Comm, options: dict[str, Any]
) -> tuple[Section, ...]:
    if len(surveys) > 1:
        return tuple(invert_series(surveys, reciprocals=reciprocals or None, comm=comm, **options))
    reciprocal = reciprocals[0] if reciprocals else None
    return (invert_survey(surveys[0], reciprocal=reciprocal, comm=comm, **options),)


def _printout(sections: Sequence[Section]) -> list[str]:
    """Return the sections at a glance. Their doubts have been raised as warnings."""
    lines = []
    for section in sections:
        if len(sections) > 1:
            lines.append(f"\n{section.survey.name}")
        lines += [f"{name:<15}{text}" for name, text in section.facts() if name != "warning"]
    return lines

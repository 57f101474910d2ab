"""Writes the sections of a survey or a series into a result folder."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from inverse_fem import FieldSpace
from inverse_fem.core.atomic import write_whole
from inverse_fem.core.parallel import on_root, share_out
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.outputs import tables
from inverse_fem.ert.outputs.page import write_page
from inverse_fem.ert.outputs.pictures import pictures_of
from inverse_fem.ert.outputs.tables import numbered
from inverse_fem.ert.survey import Survey
from inverse_fem.io.paraview import write_xdmf
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.fitted_table import write_columns
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import write_json


def output_names(surveys: Sequence[Survey]) -> list[str]:
    """Return the names of all the files that these surveys may lead to."""
    names = ["section.csv", "section.xdmf", "result.json", "report.html"]
    for number, survey in enumerate(surveys, 1):
        files = ["section.png", "fit.png", "fitted.csv"]
        if number > 1:
            files.append("change.png")
        if survey.chargeabilities is not None:
            files.append("chargeability.png")
        names += [numbered(file, number) for file in files]
    return names


def write_results(
    folder: ResultFolder, sections: Sequence[Section], summary: Mapping[str, Any]
) -> None:
    """Write every file. The ranks share the drawing, and rank 0 writes the rest. Collective."""
    comm = folder.comm
    named_tables = {"section.csv": tables.section_table(sections)}
    for number, section in enumerate(sections, 1):
        named_tables[numbered("fitted.csv", number)] = tables.fitted_table(section)
    for name, table in named_tables.items():
        write_columns(folder.claim(name), table, MPI.COMM_SELF, comm)

    space = FieldSpace(sections[0].ground.space, nodal=True)
    fields = [(name, space, values) for name, values in tables.cell_values(sections).items()]
    mesh_file = folder.claim("section.xdmf")
    on_root(comm, lambda: write_xdmf(mesh_file, fields))
    write_json(folder.claim("result.json"), summary, comm)

    pictures = pictures_of(sections)
    paths = [folder.claim(picture.file) for picture in pictures]

    def draw(share: range) -> list[None]:
        for index in share:
            write_whole(paths[index], as_png(pictures[index].chart))
        return []

    share_out(comm, len(pictures), draw)
    page_file = folder.claim("report.html")
    on_root(comm, lambda: write_page(page_file, sections, summary, pictures))

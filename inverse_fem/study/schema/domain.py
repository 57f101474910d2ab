"""The tables ``[mesh]`` and ``[time]``."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import model_validator

from inverse_fem.io.schema import Boolean, File, Integer, Number, Numbers, Table, key, one_of
from inverse_fem.study.schema.types import Formula

BOX_KEYS = ("cells", "size", "cell_type", "spacing", "origin", "grading", "layers")
"""These keys describe a box. Beside ``mesh.file`` they get a note, and are not read."""


class Mesh(Table):
    """The mesh: a file, or a box."""

    file: File = key("An MSH, XDMF, MED, VTU, Abaqus or Exodus file, in place of a box.")
    facets: File = key("A second XDMF file with the facet tags, as meshio writes them.")
    scale: Number = key("A factor on the coordinates, such as 0.001 for millimetres.", 1.0)
    cells: Numbers = key("The box's cells: one count, or one for each axis.", 32)
    size: Numbers = key("The box's size: one length, or one for each axis.", 1.0)
    origin: Numbers = key("The box's lowest corner.", 0.0)
    dimension: Integer = key("1, 2 or 3. It is 2 unless a list has three entries.")
    cell_type: Annotated[str, one_of(["simplex", "tensor"])] = key("The cells' shape.", "simplex")
    spacing: Annotated[str, one_of(["uniform", "chebyshev"])] = key(
        "How the nodes are spread along each axis.", "uniform"
    )
    grading: Numbers = key("How many times longer an axis's last cells are than its first.", 1.0)
    layers: dict[str, Number] = key(
        "Named regions along the last axis, by thickness: `{ gravel = 10, silt = 5 }`."
    )
    regions: dict[str, Formula] = key(
        'Regions of cells, named by a condition on their midpoints: `{ weld = "40 < x < 60" }`.'
    )
    boundaries: dict[str, Formula] = key("Regions of the boundary, named in the same way.")

    @model_validator(mode="before")
    @classmethod
    def _skip_box_beside_file(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or "file" not in values:
            return values
        return {name: value for name, value in values.items() if name not in BOX_KEYS}


class Time(Table):
    """The time steps, and when the state is observed."""

    start: Number = key("The time at which the problem starts.", 0.0)
    end: Number = key(
        "The end. If the data file or a list gives times, their last is the end; see `fit.end`."
    )
    steps: Integer = key("The least number of steps. They land on the observed times.", 50)
    interpolate: Boolean = key("Whether readings may fall between steps.", False)
    grading: Number = key("How many times longer the last steps are than the first.", 1.0)
    jumps: Numbers = key("Times of sudden changes. Steps land on them, and do not oscillate after.")
    sudden_start: Boolean = key("Whether the start is a jump; true if there is `[unknowns]`.")
    observe: Numbers = key(
        "A count of evenly spaced times, or a list; every step if not given. "
        "The data file's times come first."
    )
    theta: Number = key("For heat: 0.5 is Crank–Nicolson, and 1 is backward Euler.", 0.5)
    max_states: Integer = key("For heat: about the most states held; the rest are recomputed.", 256)

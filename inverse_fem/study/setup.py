"""What a kind of model gets from a problem file, and what it gives back."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import REQUIRED, Settings
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.report.legend import Legend
from inverse_fem.report.statement import Statement
from inverse_fem.study.constants import FormulaWithConstants
from inverse_fem.study.data.files import DataFiles
from inverse_fem.study.formulas import Formula

if TYPE_CHECKING:
    from inverse_fem.fem.domains.tagged import TaggedMesh
    from inverse_fem.fem.observations import Observation
    from inverse_fem.fem.unknowns.curves import Curve
    from inverse_fem.study.deviations import Error

MESH = "mesh"
"""This names the mesh among the parts that can be refined."""

STEPS = "time steps"
"""This names the time steps among them."""


class Refinement(NamedTuple):
    """The factors by which a model's mesh and time steps are finer than its file says."""

    mesh: int = 1
    steps: int = 1

    def times(self, factor: int, parts: Collection[str]) -> "Refinement":
        """Return the factors after some of the parts are refined further."""
        mesh = self.mesh * factor if MESH in parts else self.mesh
        steps = self.steps * factor if STEPS in parts else self.steps
        return Refinement(mesh, steps)


@dataclass
class Setup:
    """A problem file on its way to a model.

    Attributes:
        settings: The file's content.
        comm: The ranks that split the mesh.
        refinement: The factor by which to refine the mesh and the time steps.
        step_refinement: The factor for the time steps, if it is another.
        refinable: The parts that the model has taken from the file, so far.
        refined_for: The table whose key ``refine`` asks for that.
        series: The curves of the table ``[series]``, once a kind of model has read them.
        observe: If given, it replaces the file's observation.
        observed_by_default: Whether the whole state is observed because nothing else was said.
        notes: What the user should be told of how the file was read.
        cautions: The warnings that reading the problem has given. Copies of the setup share them.
        legend: The names and units by which to show data and unknowns.
        series_errors: The errors to put into some series, to find their effects.
        domain: The mesh, once it is made. A copy of the setup by ``replace`` makes its own.
        oscillates: Whether a built-in model of diffusion or elasticity has been given frequencies.
    """

    settings: Settings
    comm: MPI.Comm
    refinement: int = 1
    observe: "Observation | None" = None
    observed_by_default: bool = False
    notes: list[str] = field(default_factory=list)
    legend: Legend = field(default_factory=Legend)
    refined_for: str = "simulation"
    series: "dict[str, Curve]" = field(default_factory=dict)
    series_errors: "dict[str, Error]" = field(default_factory=dict)
    domain: "TaggedMesh | None" = field(default=None, init=False)
    oscillates: bool = field(default=False, init=False)
    step_refinement: int | None = None
    refinable: set[str] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)

    @property
    def factors(self) -> Refinement:
        """The factors by which to refine the mesh and the time steps."""
        return Refinement(self.refinement, self.step_refinement or self.refinement)

    @property
    def refinement_key(self) -> tuple[Settings, str]:
        """The table and the key to blame for what the refinement leads to."""
        return self.settings.table(self.refined_for), "refine"

    @cached_property
    def model(self) -> Settings:
        """The table ``[model]``."""
        return self.settings.table("model")

    @cached_property
    def files(self) -> DataFiles:
        """The reader of the problem's sensors, readings and series."""
        return DataFiles(self.settings, self.comm)

    @cached_property
    def readings(self) -> Readings | None:
        """The measurements, if the problem names any files of them."""
        return self.files.readings()


@dataclass
class Case:
    """A model with what its kind knows beside it.

    Attributes:
        model: The forward model.
        truth: The true parameter, unless ``parameter.truth`` gives it.
        exact_data: A function for data without noise, if the kind has better than the model's.
        data: Measurements that the kind has read by itself.
        report: A function for further figures about a result.
        observe: A function for the observation of an entry of a table like ``[sensors]``.
        describe: A function for the model in words and symbols, which the page shows. All ranks
            call it, after the fit. The mesh, the unknowns, the inputs and the sensors are added.
        continuation: The default of ``method.continuation``.
    """

    model: ForwardModel
    truth: Any = None
    exact_data: Callable[[], Vector] | None = None
    data: Vector | None = None
    report: Callable[[Result], Mapping[str, float]] = field(default=lambda _: {})
    observe: "Callable[[Settings, str], Observation] | None" = None
    describe: Callable[[], Statement] = Statement
    continuation: bool = False


def formula(
    table: Settings, key: str, default: str | float | None = None, variables: str = "xyzt"
) -> Formula | None:
    """Return the formula under a key. Each letter of ``variables`` is one of its variables."""
    text = table.quantity(key, default)
    return (
        None if text is None else FormulaWithConstants(table, text, variables, origin(table, key))
    )


def origin(table: Settings, key: str) -> str:
    """Return the file and the key, as messages name them."""
    return str(table.error(key, "")).strip()


def numbers(
    table: Settings, key: str, default: object = REQUIRED, like: str | None = None
) -> list[float]:
    """Return a number or a list of them as a list, which is empty for a default of None.

    Quantities must have the dimension ``like``.
    """
    value = table.numeric(key, default, like)
    if value is None:
        return []
    values = value if isinstance(value, list) else [value]
    if not values or not all(map(_is_finite_number, values)):
        raise table.error(key, f"must be a number or a list of numbers, not {value!r}")
    return values


def _is_finite_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf


def whole_numbers(table: Settings, key: str, default: object = REQUIRED) -> list[int]:
    """Return a count or a list of them, as `numbers` does."""
    values = [float(f"{value:.14g}") for value in numbers(table, key, default)]
    if any(value < 1 or value != int(value) for value in values):
        raise table.error(key, f"must be whole and at least 1, not {table.value(key)!r}")
    return [int(value) for value in values]


def for_each_axis(table: Settings, key: str, counts: list[int], dimension: int) -> list[int]:
    """Return a count for each axis, from a key that gives either those or one for all."""
    if len(counts) not in (1, dimension):
        raise table.error(key, f"needs 1 or {dimension} numbers")
    return counts * (dimension // len(counts))


@contextmanager
def blaming(table: Settings) -> Iterator[None]:
    """Add the file and the table to complaints that do not name them."""
    try:
        yield
    except InputError as error:
        if table.source is None or str(error).startswith(str(table.source)):
            raise
        raise InputError(f"{table.source}: in [{table.prefix}], {error}") from None


def solver_options(setup: Setup) -> dict[str, Any]:
    """Return the PETSc options for the state's linear solver, from the table ``[solver]``."""
    table = setup.settings.table("solver")
    return {key: table.value(key) for key in table}

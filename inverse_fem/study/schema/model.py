"""The table ``[model]``. Each class holds the keys of some kinds, and `Model` joins them."""

from collections.abc import Mapping
from typing import Annotated, Any

from inverse_fem.io.schema import (
    Boolean,
    ChosenBy,
    File,
    Integer,
    Number,
    Schema,
    Table,
    Text,
    expecting,
    key,
    one_of,
    required,
    table_or,
)
from inverse_fem.io.values import plain_spelling
from inverse_fem.study.schema.types import Formula, Region, Term
from inverse_fem.study.schema.waves import WaveKeys

SHIPPED_KINDS = (
    "python",
    "elliptic",
    "heat",
    "elasticity",
    "helmholtz",
    "resonance",
    "eit-tank",
    "eit-square",
    "nonsmooth",
    "diagonal",
    "autoconvolution",
    "sensor-network",
)
"""The kinds whose keys are declared here. Any other kind is left to check its keys itself."""

DIFFUSION_CONDITIONS = ("dirichlet", "flux", "robin", "radiation", "capacity", "inflow", "outflow")
"""The kinds of boundary condition that `elliptic` and `heat` take."""

_CONDITIONS = (*DIFFUSION_CONDITIONS, "traction")

_SYMMETRIES = ("isotropic", "cubic", "hexagonal", "orthorhombic")


class Condition(Table):
    """A boundary condition."""

    kind: Annotated[str, one_of(_CONDITIONS)] = required("What the condition fixes.")
    region: Region = required('A name, a number or `"all"`.')
    value: Term = key("The condition's value. It is 0 if left out, but `radiation` needs it.")
    total: Boolean = key("Whether a flux, capacity or traction is the whole region's.", False)
    initial: Term = key("The state of a `capacity` at the start, if it is not the body's: a slug.")
    transfer: Term = key("The transfer coefficient, for `robin`.", 1.0)
    emissivity: Term = key("The emissivity, for `radiation`.", 1.0)
    absolute_zero: Number = key("For `radiation` without `[units]`: -273.15 means °C.", 0.0)


class PointSource(Table):
    """A point source, such as a well."""

    at: Term = required("The position. It may use constants, unknown numbers and `t`.")
    rate: Term = key("The strength.", 1.0)


class MovingBoundary(Table):
    """A boundary that the unknowns move. The mesh follows it."""

    region: Term = required("A region of the boundary, one of cells, or a list of them.")
    displacement: Term = required(
        "How far it moves: a formula along the outward normal, or one for each axis."
    )


Moving = Annotated[
    MovingBoundary | list[MovingBoundary], table_or(MovingBoundary, list[MovingBoundary])
]
Conditions = Annotated[Condition | list[Condition], table_or(Condition, list[Condition])]
Sources = Annotated[PointSource | list[PointSource], table_or(PointSource, list[PointSource])]


class PythonKeys(Table):
    """The keys of a user's own model."""

    file: File = key("The Python file.")
    function: Text = key("The function in it that returns the model.", "build")
    options: dict[str, Any] = key("The function's further arguments, by name.")


class BodyKeys(Table):
    """The keys that `elliptic`, `heat` and `elasticity` share."""

    unknown: Text = key(
        "In place of `[unknowns]`, one term as a field. For diffusion it is `conductivity`, "
        "`orthotropic` (`k11`, `k22`, `k33`), `reaction` or `source`; for heat also `perfusion` "
        "(the reaction) or `initial-state`; for elasticity `young` or `shear`; for "
        "`helmholtz` `permittivity` or `speed`."
    )
    boundary: Conditions = key(
        "A list of conditions. What it leaves out conducts nothing, or is free of load. With no "
        "list, `elliptic` has u = 0."
    )
    thickness: Term = key("What a 1D or 2D mesh leaves out; 1 if not given.")
    geometry: Term = key("Where the unknowns move the mesh's point: a formula for each axis.")
    moving: Moving = key("In place of `geometry`, a list of the boundaries that move.")
    axisymmetric: Boolean = key("Whether x is the radius, and y runs along the axis.", False)
    degree: Integer = key("The degree of the elements: 1, but 2 for elasticity and `eit-square`.")
    parameter_degree: Integer = key("The degree of `unknown`; 0 is constant in each cell.", 1)


class StateKeys(Table):
    """The keys of one named state. Its formulas may use every state by name."""

    conductivity: Term = required("k; 0 for a state that does not spread.")
    capacity: Term = key("c, for heat.", 1.0)
    velocity: Term = key("v: a formula in 1D, or else one for each axis.")
    reaction: Term = key("q, which multiplies this state.", 0.0)
    source: Term = key("f, such as an exchange with another state.", 0.0)
    sources: Sources = key("Point sources of this state.")
    initial_state: Term = key("This state at the start, for heat.", 0.0)
    boundary: Conditions = key("A list of conditions. What it leaves out conducts nothing.")


class DiffusionKeys(Table):
    """The keys of `elliptic` and `heat`."""

    conductivity: Term = key("k, which may use the state `u`. A list is a diagonal tensor.", 1.0)
    velocity: Term = key("v: a formula in 1D, or else one for each axis. c does not multiply it.")
    reaction: Term = key("q, which may use `u`.", 0.0)
    source: Term = key("f, which may use `u`.", 0.0)
    sources: Sources = key("Point sources, such as wells: `[{ at = [0, 4], rate = -500 }]`.")
    capacity: Term = key("c, for heat.", 1.0)
    initial_state: Term = key("u at the start, for heat.", 0.0)
    states: dict[str, StateKeys] = key("Several states by name, each with its own terms.")
    nodal: Boolean = key("Whether to use the Euclidean norm of the unknown's nodal values.", False)
    solution: Formula = key(
        "An exact solution for `parameter.truth`. It gives the simulated data, and any source, "
        "initial state, or Dirichlet, flux or Robin value that is left out."
    )


class ElasticityKeys(Table):
    """The keys of `elasticity`."""

    young: Term = key("Young's modulus.", 1.0)
    shear: Term = key("The shear modulus, in place of Young's.")
    poisson: Term = key("Poisson's ratio. It may reach 0.5 only in plane stress.", 0.3)
    plane: Annotated[str, one_of(["stress", "strain"])] = key("What is plane in 2D.", "stress")
    body_force: Term = key("The force on a unit of volume, by component.")


class OscillationKeys(Table):
    """The keys by which `elliptic`, `heat` and `elasticity` oscillate."""

    frequency: Term = key(
        "The frequency: one, a list, a table of them by experiment, or `data`. Complex readings "
        "bring their own."
    )
    period: Term = key("In place of the frequency, its inverse.")
    density: Term = key("For elasticity: the mass of a unit of volume.")
    loss: Term = key("For elasticity: the imaginary part of `young` or `shear`.")
    loss_factor: Term = key("In place of `loss`, its ratio to the real part.")


class ResonanceKeys(Table):
    """The keys of `resonance`. An unknown or a constant of a term's name takes its key's place."""

    symmetry: Annotated[str, one_of(_SYMMETRIES)] = key("The material's symmetry.", "isotropic")
    density: Term = key("The mass of a unit of volume.")
    mass: Term = key("The mass of the whole body, in place of `density`.")
    modes: Integer = key("How many of the lowest readings are used, or how many are simulated.")
    accuracy: Number = key("The relative error of the frequencies that the chosen mesh may have.")
    c11: Term = key("A known elastic constant, in Voigt's notation.")
    c22: Term = key("A known elastic constant, in Voigt's notation.")
    c33: Term = key("A known elastic constant, in Voigt's notation.")
    c12: Term = key("A known elastic constant, in Voigt's notation.")
    c13: Term = key("A known elastic constant, in Voigt's notation.")
    c23: Term = key("A known elastic constant, in Voigt's notation.")
    c44: Term = key("A known elastic constant, in Voigt's notation.")
    c55: Term = key("A known elastic constant, in Voigt's notation.")
    c66: Term = key("A known elastic constant, in Voigt's notation.")


class BenchmarkKeys(Table):
    """The keys of the kinds that come from papers and benchmarks."""

    electrodes: Integer = key("`eit-tank`: the number of electrodes.", 16)
    coverage: Number = key("`eit-tank`: the share of the rim under electrodes.", 0.5)
    contact: Number = key("`eit-tank`: the contact impedance.", 0.01)
    currents: Text = key("`eit-tank`: the name of the current pattern.", "adjacent")
    measurements: Text = key("`eit-tank`: the name of the measurement pattern.", "adjacent")
    driven: Boolean = key("`eit-tank`: whether electrodes that carry current are read.", True)
    weighted: Boolean = key("`eit-square`: whether the unknown's norm is weighted.", True)
    data_cells: Integer = key("`eit-square`: the cells a side of the simulation's mesh.", 108)
    beta: Number = key("`nonsmooth`: the width of the strips on which the state vanishes.", 0.005)
    start: Annotated[str, one_of(["bar", "zero"])] = key("`nonsmooth`: the first guess.", "bar")
    tuned: Boolean = key("`nonsmooth`: whether to use a faster, hand-assembled equation.", True)
    size: Integer = key("`diagonal`: the number of entries.", 200)
    quadratic: Integer = key("`diagonal`: how many entries are squared.", 100)
    rows: Integer = key("`sensor-network`: how many rows of the recording to use; 0 is all.", 0)
    test_share: Number = key("`sensor-network`: the share of rows kept for testing.", 1 / 41)


class Model(
    BenchmarkKeys,
    ResonanceKeys,
    OscillationKeys,
    WaveKeys,
    ElasticityKeys,
    DiffusionKeys,
    BodyKeys,
    PythonKeys,
):
    """The forward model."""

    kind: Annotated[str, one_of(SHIPPED_KINDS)] = key("The model; `python` if `file` is given.")
    gains: Annotated[str | list[str], expecting("a label's name, or a list of them")] = key(
        "A label such as `frequency`, or several. Readings with equal labels share a fitted gain."
    )


def _schema_for_kind(values: object) -> Schema:
    kind = values.get("kind") if isinstance(values, Mapping) else None
    if isinstance(kind, str) and plain_spelling(kind) not in SHIPPED_KINDS:
        return dict[str, Any]
    return Model


AnyModel = Annotated[Model, ChosenBy(_schema_for_kind)]

"""The tables that say what is measured, where the readings are, and how noisy they are."""

from typing import Annotated, Any

from pydantic import ConfigDict

from inverse_fem.io.schema import (
    Boolean,
    File,
    Integer,
    Number,
    Numbers,
    Table,
    Text,
    expecting,
    key,
    one_of,
    required,
    table_or,
)
from inverse_fem.study.schema.types import Column, Files, Formula, Region, Term

_DATE_ORDERS = ("day-first", "month-first", "year-first")


class TableKeys(Table):
    """The keys that say how to read a table: of readings, of sensors or of a series."""

    sheet: Text = key("The sheet of a workbook.")
    columns: dict[str, Column] = key(
        "The heading or number of a role's or a sensor's column: `{ time = \"Zeit\", TC1 = 3 }`."
    )
    units: dict[str, Text] = key(
        "The unit of `time`, `length`, `value`, `frequency`, `phase` or a heading, in place of "
        "what the file says."
    )
    missing: Any = key(
        "The numbers or texts that mean no reading. By default they are the usual codes, such as "
        "−9999, if those lie far from all other values."
    )
    where: dict[str, Any] = key('Only the rows with these cells are read: `{ site = "A" }`.')


class Data(TableKeys):
    """The files of readings."""

    file: Files = key(
        "CSV or other text, XLSX, NPY, NPZ or MAT; or a list of tables, a pattern or a folder."
    )
    variable: Text = key("The array or the column that holds the readings.")
    start: Any = key(
        "The file's time or clock time at which the problem starts; by default 0, or the first "
        "clock time."
    )
    dates: Annotated[str, one_of(_DATE_ORDERS)] = key("The order of an ambiguous date.")
    timezone: Text = key("The zone of the clock, such as `Europe/Berlin`.")
    repeats: Annotated[str, one_of(["refuse", "mean"])] = key(
        "`mean` averages repeated readings, or a steady state's over time, before any robust fit. "
        "The `std` of a column or a sensor is still that of one reading.",
        "refuse",
    )
    conjugate: Boolean = key(
        "Whether complex readings are conjugated, since their time factor is not the model's.",
        False,
    )


class Fit(Table):
    """Which of the readings are fitted. The others are still shown."""

    start: Any = key("The first time to fit, on the problem's axis or as a date.")
    end: Any = key("The last time to fit, written in the same way.")
    where: Formula = key('A condition on `x`, `y`, `z` and `t`, such as `"x > 5 and y < 20"`.')


class Observe(TableKeys):
    """What is observed, where the table of sensors does not say."""

    kind: Annotated[str, one_of(["field", "boundary", "sensors", "nodes"])] = key(
        "The first two are measured in L². Sensors and the mesh's nodes have the Euclidean norm."
    )
    sensors: File = key("A table with the columns `x`, `y`, `z` and perhaps `name`; or an array.")
    grid: Numbers = key("Evenly spaced interior sensors: one count, or one for each axis.")
    region: Region = key("The region to which `field` or `boundary` is limited.")
    quantity: Term = key("The formula that all sensors read.")
    component: Integer = key("The component of a vector or mixed state, counted from 0.")
    tolerance: Number = key("How far outside the mesh a sensor may lie, over its size.", 1e-4)
    outside: Annotated[str, one_of(["refuse", "skip"])] = key(
        "`skip` leaves out the points of a data file or a grid that lie farther out.", "refuse"
    )
    riding: Boolean = key(
        "Whether what is observed moves with the mesh, and does not stay in space. It must be "
        "stated for a field on nodes that move, and for sensors on a boundary that moves."
    )
    position_deviation: Numbers = key(
        "The standard deviation of each sensor's position: one length, or one for each axis."
    )


class Probe(Table):
    """A quantity at a point or over a region."""

    at: Numbers = key("The position. It may use constants and unknown numbers.")
    riding: Boolean = key("Whether it moves with the mesh; by default `observe.riding`.")
    over: Region = key("In place of `at`, the region whose mean is read.")
    total: Boolean = key("Whether the total over that region is read, and not the mean.", False)
    quantity: Term = key("A formula; by default `observe.quantity`, or else the state.")


class Sensor(Probe):
    """A probe that has readings."""

    column: Column = key("The column of its readings, if no heading holds the sensor's name.")
    file: Files = key("The file of its readings, if no file's name holds the sensor's.")
    unit: Text = key("The unit of its readings.")
    std: Annotated[float | str, expecting("a number, or a column's heading")] = key(
        "The standard deviation of its readings."
    )
    position_deviation: Numbers = key("That of its position, in place of the one in `[observe]`.")


ProbeOrPosition = Annotated[Probe | Numbers, table_or(Probe, Numbers)]

SensorOrPosition = Annotated[Sensor | Numbers, table_or(Sensor, Any)]
"""A model in Python may use a sensor's name alone, so a bare value is checked where it is read."""


Deviation = Annotated[
    float | str | list[float | str],
    expecting('a number, a quantity, a share such as "3%", or a list of them'),
]


class UncertainConstant(Table):
    """A constant that is not known exactly."""

    value: Formula = required("The number, quantity or formula.")
    deviation: Deviation = key(
        'Its standard deviation: a number, a quantity, or a share such as `"3%"`. '
        "A list states independent errors."
    )


ConstantOrFormula = Annotated[UncertainConstant | Formula, table_or(UncertainConstant, Formula)]


class Series(TableKeys):
    """Values over time or along an axis, measured or listed."""

    over: Annotated[str, one_of(["t", "x", "y", "z"])] = key(
        "What the values vary over. An axis makes a profile.", "t"
    )
    column: Column = key("The column that holds the values.")
    file: Files = key("The file with that column; by default the data file.")
    unit: Text = key("The unit of that column.")
    values: Numbers = key("In place of a file, a list of values.")
    times: Numbers = key("The times of the listed values.")
    knots: Numbers = key("Another name for `times`; the positions of a profile.")
    between: Annotated[str, one_of(["line", "previous", "next"])] = key(
        "What holds between two of its times: a straight line, or one of the two values.", "line"
    )
    before: Formula = key(
        "Its value before its first time: a number, `mean` for its mean, or `hold` for its first."
    )
    after: Formula = key("Its value after its last time, written in the same way.")
    check: Boolean = key("Whether to warn of long gaps and of spikes.", True)
    otherwise: Formula = key("A formula of `t`, for when there is no file.")
    deviation: Deviation = key(
        'The standard deviation of an error in all its values: `"2%"` of their scale, a number or '
        "a quantity of their offset, or a list of both."
    )


class Experiment(Table):
    """The constants that differ in one experiment."""

    model_config = ConfigDict(extra="allow")

    file: Files = key("The file of this experiment's readings.")


ExperimentOrName = Annotated[Experiment, table_or(Experiment, Any)]
"""A model in Python may use an experiment's name alone, whatever its value."""


class Noise(Table):
    """The noise of the readings."""

    level: Number = key("δ relative to the data's norm.")
    norm: Number = key("δ itself.")
    std: Numbers = key("The standard deviation of each reading: one, or one for each component.")
    amplitude: Annotated[float | str, expecting('a share such as 0.02 or "2%"')] = key(
        "For complex readings, the standard deviation of each amplitude as a share of it."
    )
    phase: Annotated[float | str, expecting('degrees, or an angle such as "5 mrad"')] = key(
        "With `amplitude`, the standard deviation of each phase, in degrees."
    )
    correlation: Annotated[float | str, expecting("a time, a length or 'estimate'")] = key(
        "The correlation time or length of the noise, or `estimate`. The fit weighs the readings "
        "by it."
    )
    seed: Integer = key("The seed of simulated noise.", 0)
    distribution: Annotated[str, one_of(["normal", "uniform"])] = key(
        "The distribution of simulated noise.", "normal"
    )
    robust: Annotated[str, one_of(["none", "huber", "student"])] = key(
        "The loss by which outliers are set aside.", "none"
    )
    known: Boolean = key("With `false`, the method is not told the level of the noise.", True)


class Simulation(Table):
    """How data is simulated when there is no file."""

    refine: Integer = key("How many times finer the simulation's mesh and time steps are.", 1)

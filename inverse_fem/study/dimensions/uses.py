"""The dimension that each key's use asks for: in the built-in equations, and of the readings."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.io.units import unit_in
from inverse_fem.io.units.spelling import TEMPERATURE_SCALES, parse_unit
from inverse_fem.io.values import plain_spelling
from inverse_fem.study.dimensions.ledger import ANY_LENGTHS, LENGTH, PURE, TIME, Dimension, Ledger
from inverse_fem.study.dimensions.terms import (
    Terms,
    Values,
    dimension_of_unit,
    entries_of,
    names_in,
    table_in,
)
from inverse_fem.study.formulas import Formula
from inverse_fem.study.setup import Setup

_PRESSURE = Dimension.base("mass") / LENGTH / TIME**2
"""This is the dimension of a modulus."""

_TERM_OF = {
    "orthotropic": "conductivity",
    "perfusion": "reaction",
    "initial-state": "initial_state",
}
"""These values of ``model.unknown`` take the place of a key that is named otherwise."""


def check_dimensions(setup: Setup, values: Values) -> None:
    """Refuse a stated unit whose dimension does not suit its use. Collective.

    Args:
        setup: The problem, whose model and data have been read.
        values: The file's content, whose constants have no deviations.
    """
    _Uses(setup, values).check()


class _Uses:
    """This goes through a problem file, and tells a ledger what must agree."""

    def __init__(self, setup: Setup, values: Values) -> None:
        self._setup = setup
        self._values = values
        self._ledger = Ledger(setup.settings)
        self._terms = Terms(values, self._ledger, setup.files.series_units)
        self._model = table_in(values, "model")
        self._weight = ANY_LENGTHS

    def check(self) -> None:
        """Check the model's equation if it is a built-in one, and then the rest."""
        kind = plain_spelling(str(self._model.get("kind", "")))
        if self._setup.oscillates:
            self._oscillation()
        if kind in ("elliptic", "heat"):
            self._diffusion()
        elif kind == "elasticity":
            self._elasticity()
        elif kind == "resonance":
            self._resonance()
        elif kind == "helmholtz":
            self._require("model", self._model, "permittivity", PURE)
            self._require("model", self._model, "loss", PURE)
            self._require("model", self._model, "speed", LENGTH / TIME)
        for name in table_in(self._values, "unknowns"):
            self._terms.of_name(name)
        for name in table_in(self._values, "series"):
            series = table_in(self._values, "series", name)
            axis = TIME if series.get("over", "t") == "t" else LENGTH
            for key in ("times", "knots"):
                self._terms.require(f"series.{name}.{key}", series.get(key), axis)
        self._places()
        self._readings()
        self._ledger.finish()

    def _require(self, prefix: str, table: Values, key: str, wanted: Dimension | None) -> None:
        """Require a dimension of a key, or of the parameter if that is the term which is sought."""
        self._terms.require(f"{prefix}.{key}", table.get(key), wanted)
        sought = plain_spelling(str(self._model.get("unknown", "")))
        if table is self._model and _TERM_OF.get(sought, sought) == key:
            for name in ("initial", "truth", "lower", "upper"):
                value = table_in(self._values, "parameter").get(name)
                self._terms.require(f"parameter.{name}", value, wanted)

    def _oscillation(self) -> None:
        """Check the frequency, and note the names that it gives to formulas."""
        for name, dimension in (("frequency", PURE / TIME), ("i", PURE)):
            if not self._terms.definitions(name):
                self._terms.variables[name] = dimension
        for key, dimension in (("frequency", PURE / TIME), ("period", TIME)):
            self._require("model", self._model, key, dimension)
            for name, table in table_in(self._values, "experiments").items():
                self._require(f"experiments.{name}", table, key, dimension)

    def _read_weight(self) -> None:
        """Note the dimension of what turns the mesh's measures into the body's."""
        thickness = self._model.get("thickness")
        stated = self._terms.common([("model.thickness", thickness)])
        if unit_in(thickness) is not None:
            self._ledger.equate("model.thickness", stated, ANY_LENGTHS)
        if thickness is None:
            return
        domain = self._setup.domain
        if stated is None or domain is None:
            self._weight = Dimension.sought("thickness")
        else:
            around_the_axis = 1 if self._model.get("axisymmetric") else 0
            self._weight = stated * LENGTH ** (domain.dim + around_the_axis - 3)

    def _over_area(self, per_area: Dimension, is_total: object) -> Dimension:
        return per_area * LENGTH**2 * self._weight if is_total else per_area

    def _diffusion(self) -> None:
        named = table_in(self._model, "states")
        tables = {name: (f"model.states.{name}", table_in(named, name)) for name in named}
        tables = tables or {"u": ("model", self._model)}
        for name in tables:
            state = Dimension.sought(name)
            flux = Dimension.sought(f"flux of {name}")
            prefix = f"{name}_" if named else ""
            self._terms.variables |= {name: state, f"{prefix}drawdown": state}
            self._terms.variables |= {f"{name}_{axis}": state / LENGTH for axis in "xyz"}
            for word in ("flux", "outflow", "flux_x", "flux_y", "flux_z"):
                self._terms.variables[prefix + word] = flux
        self._read_weight()
        for name, (prefix, table) in tables.items():
            self._state(prefix, table, Dimension.sought(name), Dimension.sought(f"flux of {name}"))

    def _state(self, prefix: str, table: Values, state: Dimension, flux: Dimension) -> None:
        """Check the terms of c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f, and the conditions."""
        source = flux / LENGTH
        wanted = {
            "initial_state": state,
            "conductivity": flux * LENGTH / state,
            "capacity": source * TIME / state,
            "velocity": flux / state,
            "reaction": source / state,
            "source": source,
        }
        for key, dimension in wanted.items():
            self._require(prefix, table, key, dimension)
        self._doubt_shift(f"{prefix}.initial_state", table.get("initial_state"))
        for key, well in _tables(f"{prefix}.sources", table.get("sources")):
            self._require(key, well, "rate", self._over_area(flux, is_total=True))
            self._require(key, well, "at", LENGTH)

        for key, condition in _tables(f"{prefix}.boundary", table.get("boundary")):
            kind = plain_spelling(condition["kind"])
            per_area = {"flux": flux, "capacity": flux * TIME / state}.get(kind)
            if per_area is not None:
                value = self._over_area(per_area, condition.get("total"))
                self._require(key, condition, "value", value)
                continue
            self._require(key, condition, "value", state)
            self._require(key, condition, "transfer", flux / state)
            self._doubt_shift(f"{key}.value", condition.get("value"))
            if kind == "radiation":
                self._ledger.equate(key, state, Dimension.base("temperature"))

    def _elasticity(self) -> None:
        stress = Dimension.sought("stress")
        variables = {"u": LENGTH, "von_mises": stress}
        for first in "xyz":
            variables[f"u_{first}"] = LENGTH
            variables |= {f"strain_{first}{second}": PURE for second in "xyz"}
            variables |= {f"stress_{first}{second}": stress for second in "xyz"}
        self._terms.variables |= variables
        self._read_weight()
        self._ledger.equate("model.young", stress, _PRESSURE * ANY_LENGTHS)
        for modulus in ("young", "shear", "loss"):
            self._require("model", self._model, modulus, stress)
        self._require("model", self._model, "density", stress * (TIME / LENGTH) ** 2)
        self._require("model", self._model, "loss_factor", PURE)
        self._require("model", self._model, "poisson", PURE)
        self._require("model", self._model, "body_force", stress / LENGTH)
        for key, condition in _tables("model.boundary", self._model.get("boundary")):
            wanted = LENGTH
            if plain_spelling(condition["kind"]) == "traction":
                wanted = self._over_area(stress, condition.get("total"))
            self._require(key, condition, "value", wanted)

    def _places(self) -> None:
        """Check that a geometry and the places of sensors are lengths."""
        self._require("model", self._model, "geometry", LENGTH)
        for key, boundary in _tables("model.moving", self._model.get("moving")):
            self._require(key, boundary, "displacement", LENGTH)
        if self._terms.variables:
            for name, sensor in table_in(self._values, "sensors").items():
                place = sensor.get("at") if isinstance(sensor, Mapping) else sensor
                self._terms.require(f"sensors.{name}", place, LENGTH)

    def _resonance(self) -> None:
        """Check each term, whether it is a key, a constant or an unknown."""
        mass = Dimension.base("mass")
        wanted = {"density": mass / LENGTH**3, "mass": mass, "young": _PRESSURE, "poisson": PURE}
        wanted |= {f"c{row}{column}": _PRESSURE for row in "123456" for column in "123456"}
        named = {*table_in(self._values, "constants"), *table_in(self._values, "unknowns")}
        for name, dimension in wanted.items():
            value = self._model.get(name, name if name in named else None)
            self._terms.require(f"model.{name}", value, dimension)

    def _readings(self) -> None:
        """Check the readings and their deviations against what the sensors read."""
        legend = self._setup.legend
        shared = table_in(self._values, "observe").get("quantity")
        names = legend.sensors or [""] * max(1, len(legend.quantities))
        seen = set()
        for index, name in enumerate(names):
            sensor = table_in(self._values, "sensors", name)
            quantity = legend.quantities[index] if index < len(legend.quantities) else ""
            quantity = sensor.get("quantity") or quantity or shared or "u"
            unit = legend.sensor_units[index] if legend.sensor_units else ""
            unit = unit or legend.units.get("value", "")
            use = (str(quantity), unit, sensor.get("total"), str(sensor.get("std")))
            if use in seen:
                continue
            seen.add(use)

            key = f"sensors.{name}" if name else "data"
            measured = dimension_of_unit(unit, f"the readings of {name or 'the file'}")
            reads = self._terms.of_entry(key, quantity) if self._terms.variables else None
            if reads is not None and sensor.get("total"):
                reads *= ANY_LENGTHS * self._weight
            self._ledger.equate(key, measured, reads)
            if unit_in(sensor.get("std")) is not None:
                self._require(key, sensor, "std", measured or reads)
            elif len(seen) == 1 and index == 0 and self._reads_one_kind():
                self._require("noise", table_in(self._values, "noise"), "std", measured or reads)

    def _reads_one_kind(self) -> bool:
        """Return whether all sensors read alike, so that ``noise.std`` must suit the first."""
        legend = self._setup.legend
        sensors = [table_in(self._values, "sensors", name) for name in legend.sensors]
        has_totals = any(sensor.get("total") for sensor in sensors)
        kinds = max(len(set(legend.quantities)), len(set(legend.sensor_units) - {""}))
        return kinds <= 1 and not has_totals

    def _doubt_shift(self, key: str, value: object) -> None:
        """Warn of a formula such as ``mean + A * sin(t)``, if A was shifted like a temperature.

        If all of its temperatures rise by a degree, a temperature must rise by a degree too.
        """
        units = self._setup.settings.units
        scale = parse_unit(table_in(self._values, "units").get("temperature", ""))
        constants = table_in(self._values, "constants")
        for _, text in entries_of(key, value):
            names = list(dict.fromkeys(names_in(str(text))))
            scales = {}
            for name in names:
                unit = unit_in(constants.get(name))
                if unit is not None and unit.called(name).name in TEMPERATURE_SCALES:
                    scales[name] = unit.name
            if scale is None or set(scales.values()) <= {scale.name}:
                continue
            remedy = "state a difference in delta_K or delta_degF"
            if self._setup.oscillates:
                why = f"is an amplitude, but the zero of {' and '.join(scales)} is shifted"
                units.warn_once(str(self._setup.settings.error(key, f"{why}; {remedy}")))
            if self._setup.oscillates or len(scales) < 2:
                continue
            trial = dict(zip(names, np.linspace(0.6, 0.9, len(names)), strict=True))
            warmer = trial | {name: trial[name] + 1 for name in scales}
            try:
                formula = Formula(str(text), names)
                rise = float(formula.numpy(**warmer) - formula.numpy(**trial))
            except InputError:
                continue
            if not (math.isclose(rise, 1) or math.isclose(rise, 0, abs_tol=1e-9)):
                why = f"takes {' and '.join(scales)} for temperatures, and shifts their zero"
                units.warn_once(str(self._setup.settings.error(key, f"{why}; {remedy}")))


def _tables(key: str, value: object) -> Iterator[tuple[str, Values]]:
    """Yield a lone table, or each of a list, with its key."""
    if isinstance(value, Mapping):
        yield key, value
    elif isinstance(value, list):
        for number, table in enumerate(value, start=1):
            yield f"{key}[{number}]", table

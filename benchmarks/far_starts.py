"""How often least squares reaches the best fit from distant starts, beside SciPy's.

Run ``python -m benchmarks.far_starts``. Each number starts within a factor of 30 of its answer.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

import inverse_fem as ifem
from benchmarks.report import Table
from inverse_fem.core.spaces import Vector

FACTOR = 30.0
"""A start is at most this factor from the answer."""

SAME_FIT = 1.001
"""A fit has reached the answer if its residual is within this factor of the least."""

WELL_TIMES = np.geomspace(0.02, 0.4, 12)
WELL_DISTANCES = (25.0, 70.0, 130.0)
PUMPING_RATE = 800.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)

PORE_VOLUMES = np.linspace(0.4, 7.0, 36)
PULSE = 3.0
PERIOD = 24.0
LAPLACE = 0.35 + 2j * np.pi * np.arange(400) / PERIOD
INVERSION = np.exp(np.outer(PORE_VOLUMES, LAPLACE)) * np.where(LAPLACE.imag == 0, 1, 2) / PERIOD


def leaky_aquifer(numbers: Vector) -> Vector:
    """Return Hantush's drawdown, as an integral over the logarithm of the time since pumping."""
    resistance, transmissivity, storage = numbers
    span = 14.0
    ages = WELL_TIMES[:, None] * np.exp(span * (NODES - 1) / 2)
    spreading = np.square(WELL_DISTANCES)[:, None, None] * storage / (4 * transmissivity * ages)
    well_function = np.exp(-spreading - ages / (resistance * storage)) @ WEIGHTS * span / 2
    return np.ravel(PUMPING_RATE / (4 * np.pi * transmissivity) * well_function)


def two_region_tracer(numbers: Vector) -> Vector:
    """Return the outflow of a pulse from a column with mobile and immobile water."""
    dispersion, mobile, exchange = numbers
    stored = (1 - mobile) * LAPLACE
    uptake = mobile * LAPLACE + exchange * stored / (exchange + stored)
    transfer = np.exp(-2 * uptake / (1 + np.sqrt(1 + 4 * dispersion * uptake)))
    return np.asarray((INVERSION @ (transfer * -np.expm1(-PULSE * LAPLACE) / LAPLACE)).real)


@dataclass(frozen=True)
class Study:
    """A study is a closed form with its true numbers. The solvers are not told of logarithms."""

    name: str
    formula: Callable[[Vector], Vector]
    truth: tuple[float, ...]
    noise: float
    lower: tuple[float, ...] | float = -np.inf
    upper: tuple[float, ...] | float = np.inf
    logarithms: tuple[bool, ...] | bool = False

    def entries(self, values: Vector) -> Vector:
        """Return what the solvers see of these values."""
        return np.where(self.logarithms, np.log(np.abs(values)), values)

    def forward(self, x: Vector) -> Vector:
        """Return the readings."""
        return self.formula(np.exp(x, out=np.array(x), where=self.logarithms))

    def jacobian(self, x: Vector) -> Vector:
        """Return central differences, with steps that suit each number's size."""
        steps = 1e-5 * np.where(self.logarithms, 1.0, np.abs(x))
        changes = [self.forward(x + step) - self.forward(x - step) for step in np.diag(steps)]
        return np.transpose(changes) / (2 * steps)

    def model(self) -> ifem.ArrayModel:
        """Return the model, which forms one Jacobian at each point."""
        last: dict[bytes, Vector] = {}

        def tangent(x: Vector, direction: Vector) -> Vector:
            if x.tobytes() not in last:
                last.clear()
                last[x.tobytes()] = self.jacobian(x)
            return last[x.tobytes()] @ direction

        def transpose(x: Vector, dual: Vector) -> Vector:
            return dual @ self.jacobian(x)

        return ifem.ArrayModel(self.forward, tangent, transpose, len(self.truth), len(self.data()))

    def data(self) -> Vector:
        """Return seeded noisy readings."""
        return np.random.default_rng(1).normal(self.formula(np.array(self.truth)), self.noise)

    def starts(self, count: int) -> Vector:
        """Return seeded values, uniform in their logarithms within the factor and the bounds."""
        least = np.maximum(np.divide(self.truth, FACTOR), self.lower)
        most = np.minimum(np.multiply(self.truth, FACTOR), self.upper)
        shares = np.random.default_rng(2).uniform(size=(count, len(self.truth)))
        return np.asarray(least * (most / least) ** shares)


AQUIFER = Study("Leaky aquifer", leaky_aquifer, (350.0, 1600.0, 0.002), 0.0005)
TRACER = Study(
    "Two-region tracer",
    two_region_tracer,
    (0.014, 0.8, 0.9),
    0.005,
    lower=(-np.inf, 0.01, -np.inf),
    upper=(np.inf, 0.9999, np.inf),
)
STUDIES = (
    AQUIFER,
    replace(AQUIFER, name="Leaky aquifer, logarithms", logarithms=True),
    TRACER,
    replace(TRACER, name="Two-region tracer, logarithms", logarithms=(True, False, True)),
)


def compare(study: Study, count: int) -> dict[str, int]:
    """Count the fits that reach the answer, and those called converged that SciPy improves."""
    data = study.data()
    model = study.model()
    bounds = (np.array(study.lower), np.array(study.upper))

    def peer(start: Vector) -> OptimizeResult:
        try:
            return least_squares(lambda x: study.forward(x) - data, start, bounds=bounds)
        except ValueError:
            return OptimizeResult(fun=np.inf)

    counts = dict.fromkeys(["Ours", "SciPy", "Other minimum", "Falsely converged"], 0)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        least = np.linalg.norm(peer(study.entries(np.array(study.truth))).fun)
        for start in study.entries(study.starts(count)):
            counts["SciPy"] += bool(np.linalg.norm(peer(start).fun) <= SAME_FIT * least)
            result = ifem.solve(model, data, initial=start, bounds=bounds, budget=False)
            if not result.converged:
                continue
            if result.residual <= SAME_FIT * least:
                counts["Ours"] += 1
            elif result.residual <= SAME_FIT * np.linalg.norm(peer(result.vector).fun):
                counts["Other minimum"] += 1
            else:
                counts["Falsely converged"] += 1
    return counts


def on_a_mesh(count: int) -> dict[str, int]:
    """Count the fits of the aquifer's finite element model that reach its answer."""
    readings = AQUIFER.data().reshape(len(WELL_DISTANCES), -1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = np.column_stack([WELL_TIMES, *readings])
        np.savetxt(folder / "wells.csv", table, delimiter=",", header="time,a,b,c", comments="")
        (folder / "problem.toml").write_text(_PROBLEM)
        problem = ifem.load_problem(folder / "problem.toml")

    def fit(start: Vector) -> ifem.Result:
        return ifem.solve(problem.model, problem.data, initial=start.tolist(), budget=False)

    least = fit(np.array(AQUIFER.truth)).residual
    converged = [result for result in map(fit, AQUIFER.starts(count)) if result.converged]
    reached = sum(result.residual <= SAME_FIT * least for result in converged)
    return {"Ours": reached, "Falsely converged": len(converged) - reached}


_PROBLEM = f"""
data.file = "wells.csv"
sensors = {{ a = {WELL_DISTANCES[0]}, b = {WELL_DISTANCES[1]}, c = {WELL_DISTANCES[2]} }}
unknowns = {{ R = {{ start = 1 }}, T = {{ start = 1 }}, S = {{ start = 1 }} }}
mesh = {{ dimension = 1, origin = 0.2, size = 30000, cells = 30, grading = 1e5 }}
time = {{ steps = 40, grading = 500 }}

[model]
kind = "heat"
degree = 2
axisymmetric = true
capacity = "S"
conductivity = "T"
reaction = "1 / R"
boundary = [{{ region = "left", kind = "flux", value = {PUMPING_RATE}, total = true }}]
"""


def main() -> int:
    """Print the table, and return 1 if SciPy does better or a failure is called converged."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100, help="starts of each closed form")
    parser.add_argument("--mesh-starts", type=int, default=10, help="starts on the mesh")
    arguments = parser.parse_args()

    table = Table("Fits that reach the answer")
    honest = {"Falsely converged": (0.0, 0.0)}
    for study in STUDIES:
        counts = compare(study, arguments.starts)
        row = {"Model": study.name, "Starts": arguments.starts, **counts}
        table.add(row, honest | {"Ours": (counts["SciPy"], np.inf)})
    row = {"Model": "Leaky aquifer, on a mesh", "Starts": arguments.mesh_starts}
    table.add(row | on_a_mesh(arguments.mesh_starts), honest)
    print(table.markdown())
    return 1 if table.misses else 0


if __name__ == "__main__":
    sys.exit(main())

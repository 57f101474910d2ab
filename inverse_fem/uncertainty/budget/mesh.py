"""What the mesh and the time steps add to the budget.

The fitted model is solved again on a finer mesh with finer steps. The change of its readings is
only a part of their error. If each refinement shrinks the error by a factor q, then q/(1 − q) times
the last change is still to come (Richardson, Phil. Trans. R. Soc. A 210, 1911). With one finer
level, q is unknown, and the allowance covers all orders from the first upwards. With two, q is
measured. The estimate shifts the limits, and the allowance widens them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.driver import Outcome
from inverse_fem.methods.response import Response
from inverse_fem.noise import Misfit
from inverse_fem.noise.gains import with_gains
from inverse_fem.uncertainty.budget.contribution import Contribution, Total
from inverse_fem.uncertainty.budget.finer import Evaluate, Finer, not_checked

ENOUGH = 0.5
"""A change below this share of the noise, or of a deviation, adds at most 12% to the error."""

_NEGLIGIBLE = 0.2
"""A shift of fewer deviations than this is not worth another solve."""

_SLOWEST_ORDER = 0.5
"""Readings that settle with a lower order than this are taken not to settle."""

_LEAST_ALLOWANCE = 0.15
"""The error that remains is uncertain by at least this share of the last change."""

_MOST_CORRECTIONS = 4
"""A large shift is corrected at most this many times, each with a solve of two levels."""

_MINOR_SHARE = 0.25
"""The mesh or the steps are not blamed if their change is below this share of the other's."""

_ROUNDING = 1e-8
"""Residuals below this share of the data show that the model itself made the data."""

_REMEDIES = {"mesh": "refine the mesh", "time steps": "take more time steps"}
"""This is the advice for a model that was made in Python."""


@dataclass(frozen=True)
class Remainder:
    """This is the error of the finest level, in multiples of the last change of the readings.

    Attributes:
        expected: Its estimate.
        allowance: The standard deviation of that.
        settles: Whether the changes shrink from level to level, as far as is known.
    """

    expected: float
    allowance: float
    settles: bool = True

    @classmethod
    def of_unknown_order(cls, ratio: float) -> "Remainder":
        """Return a remainder whose limits reach from none to that of the first order."""
        first_order = 1 / (ratio - 1)
        return cls(first_order / 2, first_order / 3)

    @classmethod
    def of_changes(cls, first: Vector, second: Vector, ratio: float, norm: "Norm") -> "Remainder":
        """Return the remainder after two successive changes. Collective."""
        if norm(first) == 0 or norm(second) == 0:
            return cls(0.0, _LEAST_ALLOWANCE)
        shrinkage = norm(second) / norm(first)
        slowest = ratio**-_SLOWEST_ORDER
        if shrinkage > slowest:
            expected = slowest / (1 - slowest)
            return cls(expected, expected, settles=False)

        # Where a single order rules, the two changes point the same way.
        turn = norm(second / norm(second) - first / norm(first))
        expected = shrinkage / (1 - shrinkage)
        return cls(expected, max(_LEAST_ALLOWANCE, expected * max(turn, 1 / 4)))

    def error(self, values: Sequence[Vector]) -> tuple[Vector, Vector]:
        """Return the true less the first of ever finer values, and its deviation as one row."""
        last_change = values[-1] - values[-2]
        offset = values[-1] - values[0] + self.expected * last_change
        return offset, self.allowance * last_change[None]


class Norm:
    """This measures a change of the readings in multiples of their noise. Collective.

    Where the noise is neither stated nor estimated, the residual stands for it.
    """

    def __init__(self, result: Result) -> None:
        assert result.assumptions is not None
        data = result.assumptions.data
        self._misfit = Misfit(result.model, data, result.noise_std, likelihood=True)
        self._noise = self._misfit.unit_noise_level()
        if result.noise_std is None:
            self._noise = self._weighted(data - result.fitted)

    def __call__(self, change: Vector) -> float:
        return self._weighted(change) / (self._noise or float(np.finfo(float).tiny))

    def _weighted(self, change: Vector) -> float:
        misfit = self._misfit
        return float(misfit.data_space.norm(misfit.weigh(np.where(misfit.present, change, 0.0))))


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshCheck:
    """This is what the finer models have shown.

    Attributes:
        finer: The models.
        values: The readings at the answer: the fitted ones, then those of each level that was used.
        remainder: The error of the last of them. It is None if no check was made.
        change_in_noise: The first level's change of the readings, as a share of their noise.
        contribution: The line of the budget, after a fit of a few numbers.
        too_coarse: The parts that must be refined, once the check has been judged.
    """

    finer: Finer
    values: tuple[Vector, ...] = ()
    remainder: Remainder | None = None
    change_in_noise: float = 0.0
    contribution: Contribution | None = None
    too_coarse: tuple[str, ...] = ()

    @property
    def contributions(self) -> list[Contribution]:
        """Return the line of the budget in a list, which is empty if there is none."""
        return [] if self.contribution is None else [self.contribution]

    def unchecked(self, response: Response) -> list[Contribution]:
        """Return a line without figures for what was not checked, if there is any such part."""
        unchecked = self.finer.unchecked
        if unchecked is None:
            return []
        name = _line_name(unchecked.parts)
        others = ", nor are the time steps" if len(unchecked.parts) > 1 else ""
        detail = f"not checked{others}: {unchecked.why}"
        nothing = np.zeros_like(response.covariance)
        return [Contribution(name=name, covariance=nothing, detail=detail, checked=False)]


def check_mesh(outcome: Outcome, finer: Finer) -> MeshCheck:
    """Solve the finer models at the answer. A failure leaves the mesh unchecked. Collective."""
    result = outcome.result
    if not finer.levels:
        return MeshCheck(finer=finer)
    if not result.converged:
        return _skipped(finer, "the fit has not converged")
    if _is_exact(result):
        return _skipped(finer, "the model fits the data exactly")
    try:
        return _measured(result, outcome.response, finer)
    except SolveError as error:
        return _skipped(finer, f"the finer model failed: {error}")
    except InputError as error:
        return _skipped(finer, f"there is no finer model: {error}")


def with_mesh_verdict(
    result: Result, check: MeshCheck, contributions: Sequence[Contribution] = ()
) -> Result:
    """Return the result with the check on it, and with a doubt if the mesh matters. Collective.

    The shift of each number is compared with the deviation that the other ``contributions`` cause.
    """
    shift = 0.0
    if check.contribution is not None:
        others = [source for source in contributions if source is not check.contribution]
        shift = _in_deviations(check.contribution.shift, Total.of(others).variance)
    if max(shift, check.change_in_noise) > ENOUGH:
        check = replace(check, too_coarse=_blamed(result, check))
        result = result.doubting(_doubt(check, shift))

    assert result.assumptions is not None
    return result.replacing(assumptions=replace(result.assumptions, mesh_check=check))


def mesh_check_of(result: Result) -> MeshCheck | None:
    """Return the check of a result's mesh, or None if none was made."""
    check = None if result.assumptions is None else result.assumptions.mesh_check
    return None if check is None or check.remainder is None else check


def prediction_error(
    result: Result, what: Any, changes: dict[str, Any], value: Vector
) -> tuple[Vector, Vector] | None:
    """Return the mesh's error in a prediction, with the unknowns held at the answer. Collective.

    Args:
        result: The fit.
        what: The observation that is predicted.
        changes: The changes to the model that the prediction makes.
        value: The prediction of the fitted model at the answer.

    Returns:
        An ``offset`` and ``directions`` like those of the mesh's ``Contribution``, with the same
        cause behind the row of both. It is None if the prediction could not be checked.
    """
    check = mesh_check_of(result)
    if check is None or check.remainder is None:
        return None
    values = [value]
    try:
        for level in check.finer.levels[: len(check.values) - 1]:
            values.append(level.observing(what, changes)(result.vector))
    except (InputError, SolveError):
        return None
    if anywhere(result.model.comm, values[-1].shape != value.shape):
        return None
    return check.remainder.error(values)


def _skipped(finer: Finer, why: str) -> MeshCheck:
    parts = {*finer.parts, *(finer.unchecked.parts if finer.unchecked else ())}
    return MeshCheck(finer=Finer(unchecked=not_checked(sorted(parts), why)))


def _line_name(parts: Sequence[str]) -> str:
    return "mesh" if "mesh" in parts else "steps"


def _is_exact(result: Result) -> bool:
    """Return whether the residuals are at rounding, and no noise is stated. Collective."""
    assert result.assumptions is not None
    if result.noise_level:
        return False
    norm = result.model.data_space.norm
    residual = np.nan_to_num(result.assumptions.data - result.fitted)
    return norm(residual) <= _ROUNDING * norm(result.fitted)


def _measured(result: Result, response: Response | None, finer: Finer) -> MeshCheck:
    norm = Norm(result)
    values = [result.fitted, _finite(finer.levels[0].readings, result.vector, result)]
    change = values[1] - values[0]
    if not (result.model.fineness() or anywhere(result.model.comm, change.any())):
        return _skipped(finer, "the finer model gives the very same readings")

    remainder = Remainder.of_unknown_order(finer.ratio)
    check = MeshCheck(
        finer=finer, values=tuple(values), remainder=remainder, change_in_noise=norm(change)
    )
    if response is None:
        return check

    variance = np.diag(response.covariance)
    offset, _ = remainder.error(values)
    matters = _in_deviations(response.changes_for(offset), variance) > _NEGLIGIBLE
    if matters and len(finer.levels) > 1:
        try:
            values.append(_finite(finer.levels[1].readings, result.vector, result))
            remainder = Remainder.of_changes(change, values[2] - values[1], finer.ratio, norm)
        except SolveError:
            pass  # The first level's estimate stands.

    offset, directions = remainder.error(values)
    models: list[Evaluate] = [lambda x: result.model.linearize(x).value]
    models += [level.readings for level in finer.levels[: len(values) - 1]]

    def extrapolated(x: Vector) -> Vector:
        last_two = [_finite(readings, x, result) for readings in models[-2:]]
        return last_two[0] + remainder.error(last_two)[0]

    offset, last_correction = _corrected(result, response, extrapolated, offset)
    detail = f"compared with a solution {finer.ratio ** (len(values) - 1):.3g} times finer"
    if len(finer.parts) > 1:
        detail += " in space and time"
    name = _line_name(finer.parts)
    line = Contribution.of_model_error(name, response, directions, offset, detail)
    covariance = line.covariance + np.outer(last_correction, last_correction)
    line = replace(line, covariance=covariance)
    return replace(check, values=tuple(values), remainder=remainder, contribution=line)


def _finite(readings: Evaluate, x: Vector, result: Result) -> Vector:
    stop_if_asked()
    values = readings(x)
    if anywhere(result.model.comm, not np.isfinite(values).all()):
        raise SolveError("its values are not finite")
    return with_gains(result, values)


def _corrected(
    result: Result, response: Response, extrapolated: Evaluate, offset: Vector
) -> tuple[Vector, Vector]:
    """Fit the extrapolated readings, with the derivative of the fitted model. Collective.

    A large shift leads to where the mesh's error is another, and the model is no longer linear.

    Returns:
        The offset that causes the corrected shift, and the change of z that is still in doubt.
    """
    variance = np.diag(response.covariance)
    shift = -response.changes_for(offset)
    if _in_deviations(shift, variance) <= 1:
        return offset, np.zeros_like(shift)

    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.nan_to_num(1 / np.sqrt(variance), posinf=0.0)
    step = shift
    last_offset = offset
    last_gap = scales * shift
    for _ in range(_MOST_CORRECTIONS):
        stop_if_asked()
        try:
            new_offset = _offset_at(shift, result, response, extrapolated)
        except SolveError:
            break
        gap = scales * (-response.changes_for(new_offset) - shift)
        if not np.linalg.norm(gap) < np.linalg.norm(last_gap):
            break

        # The secant through the last two trials says how to mix them (Anderson's acceleration).
        share = gap @ (gap - last_gap) / np.sum((gap - last_gap) ** 2)
        offset = new_offset + share * (last_offset - new_offset)
        step = -response.changes_for(offset) - shift
        shift = shift + step
        last_offset = new_offset
        last_gap = gap
        if _in_deviations(step, variance) <= _NEGLIGIBLE:
            break
    return offset, step / 2


def _offset_at(shift: Vector, result: Result, response: Response, extrapolated: Evaluate) -> Vector:
    """Return the extrapolated readings after a shift, less the fit's tangent. Collective."""
    x = response.moved(shift)
    with np.errstate(divide="ignore", invalid="ignore"):
        taken = np.where(response.relative, np.log(x / response.x), x - response.x)
    tangent = result.fitted + taken @ response.sensitivities
    return np.asarray(extrapolated(response.numbers.scatter(x)) - tangent)


def _in_deviations(change: Vector | float, variance: Vector) -> float:
    """Return the largest change in deviations, among the numbers that have a deviation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.abs(change) / np.sqrt(variance)
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))


def _blamed(result: Result, check: MeshCheck) -> tuple[str, ...]:
    """Return which of the mesh and the steps cause the change. Collective."""
    finer = check.finer
    if finer.steps_alone is None:
        return finer.parts
    try:
        with_finer_steps = _finite(finer.steps_alone, result.vector, result)
    except (InputError, SolveError):
        return finer.parts
    norm = Norm(result)
    sizes = {
        "mesh": norm(check.values[1] - with_finer_steps),
        "time steps": norm(with_finer_steps - check.values[0]),
    }
    return tuple(part for part in sizes if sizes[part] >= _MINOR_SHARE * max(sizes.values()))


def _doubt(check: MeshCheck, shift: float) -> str:
    parts = check.too_coarse
    verb = "is" if parts == ("mesh",) else "are"
    doubt = (
        f"the {' and the '.join(parts)} {verb} too coarse: {check.finer.ratio:.3g} times finer, "
        f"the readings change by {check.change_in_noise:.2g} of the noise"
    )
    if check.contribution is not None and check.remainder is not None:
        doubt += f", and the estimates are off by up to {shift:.2g} deviations"
        if check.remainder.settles:
            doubt += ", which the limits allow for"
        else:
            doubt += " or more, since finer solutions do not settle"
    remedies = check.finer.remedies or _REMEDIES
    advice = " and ".join(remedies[part] for part in parts)
    if check.finer.other_remedy:
        advice += f", or {check.finer.other_remedy}"
    return f"{doubt}; {advice}"

"""What a run leaves behind: its history, its resumable state and its result."""

import cmath
import html
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.method_state import MethodState, StoredState
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel, SolveCounts
from inverse_fem.core.pairing import Pairing
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status

_MOST_RIVALS_SHOWN = 5
"""A printed result lists at most this many other minima."""

_MOST_GAINS_SHOWN = 12
"""A printed result lists at most this many gains."""


@dataclass(frozen=True)
class Record:
    """A record describes one iterate and the step to it. Record 0 is the start, and has no step.

    Attributes:
        iteration: The number of steps taken.
        residual: ‖y − F(x)‖.
        error: The relative error, if the truth is known.
        damping: α; for a gradient step, 1/ω.
        linear_residual: ‖r − Js‖.
        residual_range: Where the damping rule wanted ``linear_residual``.
        step_length: The share t of the step that was taken.
        effort: Σ t/α over all steps: the inverse of the regularisation that they add up to.
        change: ‖x − x_prev‖ / ‖x‖.
        inertia: The weight θ of the extrapolation that followed the step.
        krylov_iterations: How many the step took.
        pde_solves: Solves since the start of the run.
        seconds: Time since the start of the run.
    """

    iteration: int
    residual: float
    error: float | None = None
    damping: float | None = None
    linear_residual: float | None = None
    residual_range: tuple[float, float] | None = None
    step_length: float = 1.0
    effort: float = 0.0
    change: float | None = None
    inertia: float = 0.0
    krylov_iterations: int = 0
    pde_solves: int = 0
    seconds: float = 0.0


type History = tuple[Record, ...]
"""A history has one record for each iterate, from the start on."""


@dataclass(frozen=True)
class State:
    """A state is all that changes in a run, which continues from it as if it had never stopped.

    Args:
        parameter: The current answer, which is either ``iterate`` or ``point``.
        iterate: x.
        point: The extrapolated w, where the next step starts.
        history: One record for each iterate.
        counts: The solves and factorisations so far.
        kept: Earlier answers that a stopping rule may return to, by iteration.
        memory: The method's own state, such as its trust radius. A checkpoint gives it back as a
            dict of its fields, and the method that resumes makes its own type of that.
    """

    parameter: Vector
    iterate: Vector
    point: Vector
    history: History
    counts: SolveCounts
    kept: Mapping[int, Vector] = field(default_factory=dict)
    memory: MethodState | StoredState = field(default_factory=dict)

    @property
    def iteration(self) -> int:
        """Return the number of steps taken."""
        return self.history[-1].iteration


@dataclass(frozen=True, repr=False, eq=False)
class Assumptions:
    """This is what a fit took as given. A posterior of its result takes the same.

    Attributes:
        data: The readings that were used, with NaN for the others.
        noise: The ``noise_std`` that ``solve`` was given, which may hold a correlation.
        freedom: The degrees of freedom of the estimated noise; infinite if it was stated.
        start: The initial guess, within the bounds.
        lower: The lower bound of each entry. An entry with two equal bounds is fixed.
        upper: The upper bound of each entry.
        prior: The precision of the prior, if the method had one.
        branch: The ``Linearization.branch`` of the answer.
        budget: The linearised fit and its sources of error, if the limits come from them. It is
            the ``Budget`` of ``uncertainty.budget.contribution``, where ``budget_of`` returns it.
        mesh_check: What finer models have shown. ``mesh_check_of`` in ``uncertainty.budget.mesh``
            returns it.
        calibration: The gains at the answer. ``calibration_of`` in ``noise.gains`` returns them.
    """

    data: Vector
    noise: Any
    freedom: float
    start: Vector
    lower: Vector
    upper: Vector
    prior: Metric | None
    branch: Any
    budget: Any = None
    mesh_check: Any = None
    calibration: Any = None


@dataclass(frozen=True)
class Gain:
    """A gain is the factor by which a fit multiplies the model's readings of one group.

    Attributes:
        labels: What the group's readings have in common, such as their frequency.
        factor: The gain, which is complex if the readings are.
    """

    labels: Mapping[str, float]
    factor: complex

    def __str__(self) -> str:
        size = f"{self.factor:.4g}"
        if isinstance(self.factor, complex):
            size = f"{abs(self.factor):.4g} at {np.degrees(cmath.phase(self.factor)):+.1f}°"
        group = ", ".join(f"{name} {value:.6g}" for name, value in self.labels.items())
        return f"{size} for {group}"


@dataclass(frozen=True)
class Rival:
    """A rival is another minimum, which a fit from several starts has found.

    Attributes:
        values: The value of each number, by name.
        residual: ‖y − F(x)‖ there.
        excess: By how much its −2 log likelihood, with any prior, exceeds the result's.
        fits_as_well: Whether the noise could explain that excess.
        starts: How many starts led there.
    """

    values: Mapping[str, float]
    residual: float
    excess: float
    fits_as_well: bool
    starts: int

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.5g}" for name, value in self.values.items())


@dataclass(frozen=True, repr=False)
class Result:
    """A result holds a reconstruction, and how its run ended. ``print`` shows it at a glance.

    Args:
        model: The model that was fitted.
        vector: This rank's entries of the reconstruction.
        converged: Whether the run answered its question.
        reason: Why the run stopped, in words.
        iterations: The index of the returned iterate; ``history`` may go on beyond it.
        noise_level: The δ that the run used, if one was given.
        state: The last state, for ``solve(..., resume=result.state)``.
        method: The name of the method that ran, such as "least-squares".
        estimates: The values with their errors, after a fit of a few numbers.
        noise_std: The deviation of each of this rank's readings, as a flat array with NaN for
            missing ones. It is the stated one, or the estimate of ``LeastSquares`` or ``MAP``.
        set_aside: Which of this rank's readings a robust fit left out, as a flat array.
        remarks: What the run has to say beyond ``reason``; see ``notes``.
        assumptions: What ``laplace``, ``predict`` and ``sample`` take over from the fit.
        status: Why the run stopped, as a value. It is None if a stopping rule or an application
            gave a reason of its own.
        doubts: The plain warnings about the answer, each a sentence without its full stop.
            ``solve`` also raises each as a ``ModelErrorWarning``.
        explains_data: Whether the residuals look like the noise, which is another question than
            ``converged``. It is None where that cannot be judged.
        rivals: The other minima that several ``starts`` have led to, the best first.
        aic: Akaike's criterion, after a least-squares fit of a few numbers. Of two fits to the
            same readings, the one with the lower value is the better model.
        bic: The Bayesian criterion, likewise. It asks more of each further number.
        pairing: Which mode each reading is, if the data are the frequencies of an ``EigenModel``.
        gains: The fitted gain of each group of readings, with its ``labels`` and its ``factor``.
    """

    model: ForwardModel
    vector: Vector
    converged: bool
    reason: str
    iterations: int
    noise_level: float | None
    state: State
    method: str = "custom"
    estimates: Estimates | None = None
    noise_std: Vector | None = None
    set_aside: NDArray[np.bool_] | None = None
    remarks: tuple[str, ...] = ()
    assumptions: Assumptions | None = None
    status: Status | None = None
    doubts: tuple[str, ...] = ()
    explains_data: bool | None = None
    rivals: tuple[Rival, ...] = ()
    aic: float | None = None
    bic: float | None = None
    pairing: Pairing | None = None
    gains: tuple[Gain, ...] = ()

    def replacing(self, **changes: Any) -> "Result":
        """Return a copy with other values in some fields, which need not solve for F again.

        Args:
            **changes: New values for any fields but ``model`` and ``vector``.
        """
        other = replace(self, **changes)
        if "fitted" in vars(self):
            vars(other)["fitted"] = self.fitted
        return other

    def doubting(self, *doubts: str) -> "Result":
        """Return a copy with further doubts. One that it has already is not repeated.

        Args:
            *doubts: Sentences without their full stops.
        """
        return self.replacing(doubts=tuple(dict.fromkeys((*self.doubts, *doubts))))

    @cached_property
    def parameter(self) -> Any:
        """Return the reconstruction as a DOLFINx function, an array, or a named tuple of them.

        Collective on first use.
        """
        return self.model.parameter_space.wrap(self.vector)

    @cached_property
    def fitted(self) -> Vector:
        """Return F of the reconstruction, as this rank's flat array. Collective on first use."""
        return self.model.linearize(self.vector).value

    @property
    def covariance(self) -> Vector | None:
        """Return the covariance of a few numbers, in their declared order, whole on every rank."""
        return None if self.estimates is None else self.estimates.covariance

    @property
    def notes(self) -> tuple[str, ...]:
        """Return all that a reader of the result should know, one sentence each."""
        return self.remarks + (() if self.estimates is None else self.estimates.notes)

    @property
    def history(self) -> History:
        """Return one record for each iterate."""
        return self.state.history

    @property
    def counts(self) -> SolveCounts:
        """Return the solves and factorisations of this run."""
        return self.state.counts

    @property
    def residual(self) -> float:
        """Return ‖y − F(x)‖ of the reconstruction."""
        return self.history[self.iterations].residual

    @property
    def relative_error(self) -> float | None:
        """Return the relative error of the reconstruction, if the truth was given."""
        return self.history[self.iterations].error

    @property
    def seconds(self) -> float:
        """Return the time spent iterating."""
        return self.history[-1].seconds

    def _facts(self) -> list[tuple[str, str]]:
        facts = [
            ("converged" if self.converged else "not converged", self.reason),
            *self._verdict(),
            ("iterations", str(self.iterations)),
            ("residual", f"{self.residual:.4g} (from {self.history[0].residual:.4g})"),
        ]
        if self.noise_level is not None:
            facts.append(("noise norm", f"{self.noise_level:.4g}"))
        if self.relative_error is not None:
            start = self.history[0].error
            facts.append(("relative error", f"{self.relative_error:.4g} (from {start:.4g})"))
        if self.aic is not None:
            facts.append(("AIC, BIC", f"{self.aic:.1f}, {self.bic:.1f}"))
        for rival in self.rivals[:_MOST_RIVALS_SHOWN]:
            place = rival if self.estimates is None else self.estimates.in_words(rival.values)
            facts.append(("other minimum", f"{place} (residual {rival.residual:.4g})"))
        facts += [("gain", str(gain)) for gain in self.gains[:_MOST_GAINS_SHOWN]]
        facts.append(("work", f"{self.counts.pde_solves} solves in {self.seconds:.2f} s"))
        return facts + [("note", remark) for remark in self.remarks if remark not in self.doubts]

    def _verdict(self) -> list[tuple[str, str]]:
        lines = []
        if self.explains_data is not None:
            negation = "explains" if self.explains_data else "does not explain"
            lines.append(("verdict", f"the model {negation} the data"))
        return lines + [("warning", doubt) for doubt in self.doubts if doubt != self.reason]

    def _table(self) -> str:
        """Return the table of the estimates, without the notes that are shown as warnings."""
        assert self.estimates is not None
        notes = tuple(note for note in self.estimates.notes if note not in self.doubts)
        return str(replace(self.estimates, notes=notes))

    def __repr__(self) -> str:
        facts = "\n".join(f"{name:<15}{value}" for name, value in self._facts())
        return facts if self.estimates is None else f"{facts}\n\n{self._table()}"

    def _repr_html_(self) -> str:
        rows = [
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>"
            for name, value in self._facts()
        ]
        table = f"<table>{''.join(rows)}</table>"
        if self.estimates is None:
            return table
        return f"{table}<pre>{html.escape(self._table())}</pre>"


def interrupted(result: Result) -> Result:
    """Return a result that says that a signal has stopped the work which follows its fit."""
    return result.replacing(converged=False, reason="interrupted", status=Status.INTERRUPTED)

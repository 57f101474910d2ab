"""The protocol of every method: it can start, step, judge and report.

A new method derives from one of the two families, which know how to judge and report:
``Regulariser`` stops early, and ``Minimiser`` goes to the minimum of a fixed objective.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.metric import Metric
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Step
from inverse_fem.methods.response import Response
from inverse_fem.methods.stopping import Progress, StoppingRule, Verdict


@dataclass(frozen=True)
class Findings:
    """This is what a method reports of the point where it ended.

    Attributes:
        estimates: The entries with their errors, if they are few.
        noise: The deviation of a weighted reading or of each, as stated or as estimated.
        remarks: What a reader of the result should know, one sentence each.
        freedom: The degrees of freedom of ``noise``; infinite if it was stated.
        misfit_warning: The note that the misfit is far above the stated noise, if it is.
        prior: The precision of the prior, if the method has one.
        response: The fit of ``estimates``, linearised at its answer.
    """

    estimates: Estimates | None = None
    noise: Vector | float | None = None
    remarks: tuple[str, ...] = ()
    freedom: float = np.inf
    misfit_warning: str | None = None
    prior: Metric | None = None
    response: Response | None = None


class Algorithm[S: MethodState](ABC):
    """An algorithm holds immutable settings. All that changes in a run is in its state, of type S.

    Every method that is given a ``Situation`` is collective.

    Attributes:
        likelihood: Whether the misfit must be the plain sum of squares; see ``Misfit``.
    """

    likelihood: ClassVar[bool] = False

    @abstractmethod
    def start(self) -> S:
        """Return the state before the first step."""

    @abstractmethod
    def step(self, at: Situation[S]) -> Step:
        """Return the next step, which also gives the state after it.

        Args:
            at: The situation at the current iterate.
        """

    @abstractmethod
    def judge(self, at: Situation[S], stop: StoppingRule, progress: Progress) -> Verdict | None:
        """Ask the stopping rule and the model. Return a verdict, or None to go on.

        Args:
            at: The situation at the current iterate.
            stop: The run's stopping rule.
            progress: All that the rule may look at.
        """

    @abstractmethod
    def judge_stall(self, at: Situation[S], tau: float) -> Verdict:
        """Return the verdict on a point from which no step lowers the objective.

        Args:
            at: The situation at the current iterate.
            tau: The factor of the discrepancy principle.
        """

    @abstractmethod
    def report(self, at: Situation[S]) -> Findings:
        """Return what can be told of the point where the run ended.

        Args:
            at: The situation at the last iterate.
        """

    @abstractmethod
    def default_stop(self, noise_level: float | None, tau: float) -> StoppingRule:
        """Return the stopping rule for a user who gives none.

        Args:
            noise_level: δ, or None if it is unknown.
            tau: The factor of the discrepancy principle.
        """

    @abstractmethod
    def trial_fit(
        self, initial: Vector, last_fit: Vector, noise_level: float | None
    ) -> tuple[Vector, float | None]:
        """Return the start and the noise level for one of the fits that look for outliers.

        Args:
            initial: The run's initial guess.
            last_fit: The answer of the trial fit before this one.
            noise_level: δ, or None if it is unknown.
        """

    def start_again(self, state: S) -> S:
        """Return the state with which to go on under new weights.

        Args:
            state: The state so far.
        """
        return self.start()

    def next_attempt(self, at: Situation[S], verdict: Verdict) -> tuple[Vector, S] | None:
        """Return a point and a state from which to try again, or None to let the verdict stand.

        Args:
            at: The situation where the run would end.
            verdict: Why it would end.
        """
        return None

    def revised_noise(self, at: Situation[S]) -> list[float] | None:
        """Estimate the deviation of each kind's weighted readings, where no noise is stated.

        Args:
            at: The situation at the current iterate.

        Returns:
            The deviations, or None if the present weights should stay.
        """
        return None

"""The family of methods that go to the minimum of a fixed objective."""

from abc import abstractmethod
from dataclasses import replace

from inverse_fem.core.errors import SolveError
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.protocol.algorithm import Algorithm, Findings
from inverse_fem.methods.protocol.differences import wrong_derivatives
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.stopping import Minimum, Progress, StoppingRule, Verdict


class Minimiser[S: MethodState](Algorithm[S]):
    """A minimiser can tell when it is at its minimum, and how uncertain that minimum is.

    A subclass needs ``start``, ``step``, ``judge_minimum`` and ``find_errors``.
    """

    @abstractmethod
    def judge_minimum(self, at: Situation[S], stalled: bool) -> Verdict | None:
        """Judge this point without the history. Return None if the minimum is further on.

        Args:
            at: The point.
            stalled: Whether no step lowers the objective. Rounding then excuses a small gradient.
        """

    @abstractmethod
    def find_errors(self, at: Situation[S]) -> Findings:
        """Return the estimates at this point with their errors, and the noise."""

    def judge(self, at: Situation[S], stop: StoppingRule, progress: Progress) -> Verdict | None:
        """Return the verdict of the stopping rule, which may ask for the test of the minimum."""
        return stop.check(replace(progress, minimum=lambda: self.judge_minimum(at, stalled=False)))

    def judge_stall(self, at: Situation[S], tau: float) -> Verdict:
        """Accept a stall only at the minimum. Blame the derivative only if differences do."""
        verdict = self.judge_minimum(at, stalled=True)
        if verdict is not None:
            return verdict
        wrong = wrong_derivatives(at)
        if wrong:
            return Verdict.of(Status.WRONG_DERIVATIVE, names=", ".join(wrong))
        return Verdict.of(Status.STALLED_OFF_THE_MINIMUM)

    def report(self, at: Situation[S]) -> Findings:
        """Report the errors of the fit, or why they are unknown."""
        try:
            return self.find_errors(at)
        except SolveError as error:
            return Findings(remarks=(f"the errors of the fit are unknown: {error}",))

    def default_stop(self, noise_level: float | None, tau: float) -> StoppingRule:
        """Return the rule that stops at the minimum, whatever the noise."""
        return Minimum()

    def trial_fit(
        self, initial: Vector, last_fit: Vector, noise_level: float | None
    ) -> tuple[Vector, float | None]:
        """Go on from the last fit. Keep the noise level, because it weighs a prior."""
        return last_fit, noise_level

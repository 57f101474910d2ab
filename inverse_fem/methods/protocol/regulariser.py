"""The family of methods that regularise by stopping early."""

from inverse_fem.core.method_state import MethodState
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.plateau import Plateau, Stagnation, noise_out_of_reach
from inverse_fem.methods.protocol.algorithm import Algorithm, Findings
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.verification import verified
from inverse_fem.methods.stopping import (
    Discrepancy,
    Progress,
    SmallStep,
    StoppingRule,
    Verdict,
    alternatives,
)

_STALLED_FIT = 1e-8
"""A run that stalls below this share of its first residual has fitted the data."""


class Regulariser[S: MethodState](Algorithm[S]):
    """A regulariser lowers the residual until a stopping rule ends the run at the noise.

    A subclass needs only ``start`` and ``step``.
    """

    def judge(self, at: Situation[S], stop: StoppingRule, progress: Progress) -> Verdict | None:
        """Return the stopping rule's verdict if the model bears it out, or find a dead end."""
        last = at.history[-1]
        stood_still = last.change == 0
        # A rule could take a start that cannot move for one that has settled.
        if at.iteration == 1 and stood_still and _has_no_gradient(at):
            return Verdict.of(Status.ZERO_GRADIENT)

        # A claim that the model rejects must not silence the rules after it.
        for rule in alternatives(stop):
            verdict = rule.check(progress)
            if verdict is not None:
                verdict = verified(verdict, at)
            if verdict is not None:
                return verdict

        if last.residual == 0:
            return Verdict.of(Status.EXACT_FIT)
        if stood_still and _has_no_gradient(at):
            return Verdict.of(Status.ZERO_GRADIENT)
        if stood_still and at.free is not None:
            return Verdict.of(Status.HELD_BY_BOUNDS)
        return None

    def judge_stall(self, at: Situation[S], tau: float) -> Verdict:
        """Name the likely cause of a stall. It is convergence only if no residual is left."""
        if _has_no_gradient(at):
            return Verdict.of(Status.ZERO_GRADIENT)

        residual = at.history[-1].residual
        if at.noise_level and residual > tau * at.noise_level:
            if at.iteration == 0:
                return Verdict.of(Status.STALLED_AT_THE_START, warn=True)
            return noise_out_of_reach(residual, at.noise_level)
        if residual <= _STALLED_FIT * at.history[0].residual:
            return Verdict.of(Status.STALLED_AT_A_FIT)
        return Verdict.of(Status.STALLED)

    def report(self, at: Situation[S]) -> Findings:
        """Report the stated noise. Early stopping gives no errors."""
        if not at.noise_level:
            return Findings()
        return Findings(noise=at.noise_level / at.point.misfit.unit_noise_level())

    def default_stop(self, noise_level: float | None, tau: float) -> StoppingRule:
        """Return the rule for an unknown noise level, for exact data, or for a known level."""
        if noise_level is None:
            return Plateau()
        if noise_level == 0:
            return Discrepancy() | SmallStep()
        return Discrepancy(tau) | Stagnation(tau)

    def trial_fit(
        self, initial: Vector, last_fit: Vector, noise_level: float | None
    ) -> tuple[Vector, float | None]:
        """Start anew and without a noise level, because outliers keep the residual above it."""
        return initial, None


def _has_no_gradient(at: Situation) -> bool:
    """Return whether a misfit is left whose gradient is exactly zero. Collective."""
    point = at.point
    return point.norm != 0 and not anywhere(point.parameter_space.comm, point.descent.any())

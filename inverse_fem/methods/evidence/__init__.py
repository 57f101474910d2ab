"""A penalised fit that finds the weight of its penalty, the noise and the outliers in one run."""

from dataclasses import dataclass
from typing import ClassVar, Unpack

import numpy as np

from inverse_fem.core.errors import InputError, require_kind, require_range
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.evidence.model_error import ModelError
from inverse_fem.methods.evidence.plan import Plan, Settings, make_plan
from inverse_fem.methods.method import Method, Parts, combine
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.protocol.minimiser import Minimiser
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Objective, Step
from inverse_fem.methods.stopping import Verdict
from inverse_fem.noise import Point
from inverse_fem.noise.robust import Robust
from inverse_fem.noise.scatter import FAR_FROM_STATED

_SHORTEST_STEP = 0.01
"""A direction along which not even this share of the step helps is given up."""


def Evidence(
    *,
    robust: Robust | None = None,
    least_noise: float = 0.0,
    tolerance: float = 0.3,
    model_error: bool = False,
    **parts: Unpack[Parts],
) -> Method:
    """Make the method that minimises ‖r‖² + α‖x − x₀‖²_R, with the α that the data supports.

    Each Gauss–Newton step takes the α and the noise that make the readings most probable under
    the linearised model (MacKay, 1992). A stated ``noise_std`` only weighs the readings against
    one another, so it may be too large or too small. A step takes some hundred products with J,
    in blocks: the method suits a model whose products are cheap beside its solves.

    Args:
        robust: ``StudentT()`` or ``Huber()``, to weigh down the readings that lie far off. Unlike
            the ``robust`` of ``solve``, it repeats no fit and sets no reading aside.
        least_noise: The noise is taken to be at least this, as a multiple of ``noise_std`` if that
            is given. It keeps the fit from following the model's errors in very exact data.
        tolerance: The run stops once the next step is below this share of the answer's error.
        model_error: Whether the misfit comes from errors of the model, which the readings of an
            experiment share, and not from independent noise. The fit then follows less of it, and
            weighs each frequency by its own misfit. For ``tolerance`` the errors count as at least
            3% of the readings. It needs four experiments or more.
        **parts: Any keyword of ``Method``. The ``penalty`` must be definite, as ``H1`` is.

    Returns:
        The method, for ``solve``. The result's ``noise_std`` is the estimated noise.

    Example:
        ```python
        A = np.tril(np.ones((40, 40)))
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 40, 40)
        data = A @ np.sin(np.arange(40) / 6) + np.random.default_rng(0).normal(0, 2, 40)
        print(ifem.solve(model, data, method=ifem.Evidence(robust=ifem.StudentT())))
        ```
    """
    require_kind("robust", robust, Robust | None, "StudentT()")
    require_range("least_noise", least_noise, closed=True)
    require_range("tolerance", tolerance)
    require_kind("model_error", model_error, bool, "True")
    if model_error and robust is not None:
        raise InputError("with model_error, give robust to solve, and not to Evidence")
    algorithm = _EvidenceFit(Settings(robust, least_noise, tolerance, model_error))
    control = Armijo(decrease=0.1)
    return combine("evidence", algorithm, parts, control=control, max_iterations=30)


@dataclass(frozen=True)
class _EvidenceFit(Minimiser[MethodState]):
    """A point's plan follows from its residuals and the last α, so the state is the plain one."""

    likelihood: ClassVar[bool] = True
    settings: Settings

    def start(self) -> MethodState:
        return MethodState()

    def step(self, at: Situation[MethodState]) -> Step:
        plan = at.once_per_point(self._plan)
        return _WeightedStep(
            direction=plan.solution.step,
            damping=plan.solution.damping,
            linear_residual=at.point.data_space.norm(plan.solution.residual),
            krylov_iterations=plan.problem.dimension,
            plan=plan,
        )

    def judge_minimum(self, at: Situation[MethodState], stalled: bool) -> Verdict | None:
        plan = at.once_per_point(self._plan)
        if plan.problem.dimension == 0:
            return Verdict.of(Status.ZERO_GRADIENT)
        if plan.distance <= self.settings.tolerance:
            return Verdict.of(Status.MOST_PROBABLE)
        return None

    def find_errors(self, at: Situation[MethodState]) -> Findings:
        if self.settings.model_error:
            return at.once_per_run(ModelError).findings(at.point)
        plan = at.once_per_point(self._plan)
        freedom = plan.solution.freedom
        remarks = [f"the readings determine about {freedom:.0f} independent numbers"]
        stated = at.noise_level / at.point.misfit.unit_noise_level()
        if stated and not 1 / FAR_FROM_STATED < plan.noise / stated < FAR_FROM_STATED:
            remarks.append(f"the fit takes {plan.noise / stated:.2g} times the stated noise")
        spare = max(at.point.misfit.count - freedom, 1.0)
        return Findings(noise=plan.noise, freedom=spare, remarks=tuple(remarks))

    def _plan(self, at: Situation[MethodState]) -> Plan:
        return make_plan(at, self.settings)


@dataclass(frozen=True, kw_only=True)
class _WeightedStep(Step):
    """This step lowers Σ wr² + α‖x − x₀‖²_R, for the weights w of its plan."""

    plan: Plan

    def move(self, length: float) -> Vector | None:
        if length == 1:
            return self.direction
        if length < _SHORTEST_STEP:
            return None
        # The first retreat only damps the step. Later ones also scale it.
        return min(2 * length, 1) * self.plan.problem.shortened(self.plan.solution, length**-3)

    def objective(self, at: Situation, trial: Point) -> Objective:
        point = at.point
        trial.evaluate()
        weighted = self.plan.weights * point.residual
        pull = self.damping * at.metric.apply(point.x - at.centre)
        move = trial.x - point.x
        promised = 2 * point.parameter_space.pair(point.pull_back(weighted) - pull, move)
        return Objective(self._cost(at, point), self._cost(at, trial), promised)

    def _cost(self, at: Situation, point: Point) -> float:
        offset = point.x - at.centre
        misfit = point.data_space.norm(np.sqrt(self.plan.weights) * point.residual) ** 2
        return misfit + self.damping * point.parameter_space.pair(at.metric.apply(offset), offset)

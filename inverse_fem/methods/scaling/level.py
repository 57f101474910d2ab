"""The level of a start: one factor for each positive unknown, fitted before any detail.

Early stopping keeps what the data cannot see at its start. A conductivity that starts at 1, in
steel's SI units, would stay 45 times too small there.
"""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import ArraySpace, Vector, part_masks
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.least_squares import LeastSquares
from inverse_fem.methods.run import Run
from inverse_fem.methods.stopping import Minimum
from inverse_fem.noise import Point

_SUSPECT = 0.5
"""A first step that changes the start by less than this share shows that its level is near."""

_FAR = 2.5
"""A start that is off by less than this factor stays."""

_MOST_STEPS = 60
"""The fit of the factors takes at most this many steps."""


def levelled(start: Point, constraints: Constraints) -> Vector | None:
    """Return the start at the level that fits best, or None if it is near that. Collective."""
    model = start.misfit.model
    space = start.parameter_space
    scalable = model.positive | space.holds_logarithms()
    unknowns = [mask & scalable for mask in part_masks(space).values()]
    unknowns = [mask for mask in unknowns if anywhere(space.comm, mask.any())]
    if not unknowns:
        return None

    levels = _Levels(start, np.array(unknowns), constraints)
    first = Point(start.misfit.of(levels), levels.initial)
    if not _is_suspect(first):
        return None
    method = LeastSquares(max_iterations=_MOST_STEPS)
    unbounded = Constraints(levels, bounds=None, initial=levels.initial, radius=None)
    run = Run(first, method, Minimum(), noise_level=0.0, constraints=unbounded)
    state, verdict = run.finish(run.start())
    is_far = np.abs(np.log(state.parameter)).max() > np.log(_FAR)
    return levels.parameter(state.parameter) if is_far and verdict.converged else None


def _is_suspect(first: Point) -> bool:
    """Return whether the Gauss–Newton step of any one factor alone would be large."""
    inner = first.data_space.inner
    try:
        images = [first.misfit.weigh(row) for row in first.sensitivities]
    except SolveError:
        return False
    for image in images:
        if abs(inner(image, first.residual)) > _SUSPECT * inner(image, image):
            return True
    return False


class _Levels(ForwardModel):
    """This is the model as a function of the factors. ``unknowns`` has a mask for each factor."""

    def __init__(self, start: Point, unknowns: np.ndarray, constraints: Constraints) -> None:
        model = start.misfit.model
        super().__init__(
            ArraySpace(len(unknowns)), model.data_space, positive=True, comm=model.comm
        )
        self.start = start
        self.unknowns = unknowns
        self._constraints = constraints
        self.logarithms = start.parameter_space.holds_logarithms()

    def parameter(self, factors: Vector) -> Vector:
        """Return the start, scaled by these factors and cut off at the bounds."""
        shifts = np.log(factors) @ self.unknowns
        x = np.where(self.logarithms, self.start.x + shifts, self.start.x * np.exp(shifts))
        return np.clip(x, self._constraints.lower, self._constraints.upper)

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter(parameter)
        point = self.start if np.all(parameter == 1) else Point(self.start.misfit, x)
        inside = (self._constraints.lower < x) & (x < self._constraints.upper)
        slopes = self.unknowns * inside * np.where(self.logarithms, 1.0, x) / parameter[:, None]
        return _Scaled(self, point.linearization, slopes)


class _Scaled(Linearization):
    """This is the derivative by the factors. ``slopes`` has dx/d(factor) as rows."""

    def __init__(self, model: _Levels, inner: Linearization, slopes: Vector) -> None:
        super().__init__(model, inner.value)
        self._inner = inner
        self._slopes = slopes

    def apply(self, direction: Vector) -> Vector:
        return self._inner.apply(direction @ self._slopes)

    def transpose(self, dual: Vector) -> Vector:
        comm = self._inner.model.parameter_space.comm
        return total(comm, self._slopes @ self._inner.transpose(dual))

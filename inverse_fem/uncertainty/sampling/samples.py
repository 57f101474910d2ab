"""What the chains have found, and whether to trust it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector, named_parts
from inverse_fem.methods.most_probable.density import are_few
from inverse_fem.uncertainty.sampling.chain import Progress

MOST_R_HAT = 1.05
LEAST_DRAWS = 100
"""Chains beyond these limits have not mixed (Vehtari et al., 2021, who ask for more to publish)."""


class MixingWarning(UserWarning):
    """The chains do not agree, or hold too few independent draws."""


class Samples:
    """Draws from a posterior. Methods are collective, and give the form of ``Result.parameter``.

    Attributes:
        vectors: The draws that were kept, by chain, draw and this rank's entry. Of a few numbers
            that is all of them, and of a field at most a few hundred. The moments use all.
        traces: The quantities that the diagnostics watch, by chain, draw and quantity: the
            potential, then each number, or a field's best-informed directions and some entries.
        acceptance: The mean chance of a step's being accepted.
        sampler: The name of the step.
        pde_solves: Those of all chains, with their warm-up.
        notes: What the draws assume beyond the arguments, and what limits the trust in them.
        branch: Which solution of a nonlinear model the chains started from.
    """

    def __init__(
        self,
        model: ForwardModel,
        chains: Sequence[Progress],
        sampler: str,
        pde_solves: int,
        notes: Sequence[str] = (),
        branch: Any = None,
    ) -> None:
        self.notes = tuple(notes)
        self.branch = branch
        self.model, self.sampler, self.pde_solves = model, sampler, pde_solves
        self._space = model.parameter_space
        count = min(len(chain.kept) for chain in chains)
        self.vectors = np.array([chain.kept[:count] for chain in chains])
        self.traces = np.array([chain.trace[: min(c.draws for c in chains)] for chain in chains])

        draws = np.array([chain.draws for chain in chains])
        self.acceptance = float(sum(chain.accepted for chain in chains) / draws.sum())
        means = np.array([chain.mean for chain in chains])
        self.means: Vector = draws @ means / draws.sum()
        squares = sum(chain.squares for chain in chains) + draws @ (means - self.means) ** 2
        self._deviations: Vector = np.sqrt(squares / (draws.sum() - 1))

    def mean(self) -> Any:
        """The posterior's mean."""
        return self._space.present(self.means)

    def standard_deviation(self) -> Any:
        """Its pointwise standard deviation."""
        return self._space.present(self._deviations)

    def interval(self, probability: float = CONFIDENCE) -> tuple[Any, Any]:
        """The pointwise lower and upper limits that hold this probability."""
        low, high = map(self._space.present, self.limits(probability))
        return low, high

    def deviations(self) -> Vector:
        """``standard_deviation``, as this rank's entries."""
        return self._deviations

    def limits(self, probability: float = CONFIDENCE) -> tuple[Vector, Vector]:
        """``interval``, as this rank's entries."""
        require_range("the probability", probability, 0, 1)
        tails = [(1 - probability) / 2, (1 + probability) / 2]
        low, high = map(self._space.physical, np.quantile(self.vectors, tails, axis=(0, 1)))
        return low, high

    @cached_property
    def r_hat(self) -> float:
        """The largest rank-normalised split R-hat among the ``traces``; 1 if the chains agree."""
        return float(np.max(np.nan_to_num(self._diagnosed("rhat"), nan=np.inf)))

    @cached_property
    def effective_size(self) -> float:
        """The fewest independent draws that one of the ``traces`` is worth."""
        return float(np.min(np.nan_to_num(self._diagnosed("ess"))))

    @property
    def mixed(self) -> bool:
        """Whether both diagnostics are within their limits."""
        return self.r_hat <= MOST_R_HAT and self.effective_size >= LEAST_DRAWS

    @cached_property
    def values(self) -> Vector:
        """The kept draws' own values, by chain, draw and entry, whole on every rank."""
        numbers = Numbers(self._space)
        flat = self.vectors.reshape(int(np.prod(self.vectors.shape[:2])), self._space.size)
        whole = np.zeros((len(flat), len(numbers)))
        owned = numbers.scatter(np.arange(len(numbers), dtype=float)).astype(int)
        whole[:, owned] = [*map(self._space.physical, flat)]
        return total(self._space.comm, whole).reshape(*self.vectors.shape[:2], -1)

    @cached_property
    def estimates(self) -> Estimates | None:
        """The means, the covariance and the limits, of a few numbers."""
        if not are_few(self._space):
            return None
        numbers, draws = Numbers(self._space), np.vstack([*self.values])
        low, high = map(numbers.gather, self.limits())
        covariance = np.atleast_2d(np.cov(draws.T))
        return Estimates(tuple(numbers.names), numbers.gather(self.means), covariance, low, high)

    def to_arviz(self) -> Any:
        """The kept draws as ArviZ's data tree, with one variable for each unknown."""
        import arviz

        parts = named_parts(self._space, self.means)
        ends = np.cumsum([part.dimension for _, part, _ in parts])[:-1]
        pieces = np.split(self.values, ends, axis=2)
        posterior = {
            name: piece[..., 0] if piece.shape[2] == 1 else piece
            for (name, _, _), piece in zip(parts, pieces, strict=True)
        }
        return arviz.from_dict({"posterior": posterior})

    def verdict(self) -> str:
        """The diagnostics, in one sentence."""
        figures = f"R-hat is {self.r_hat:.3g}, and the effective size {self.effective_size:,.0f}"
        if self.mixed:
            return f"the chains have mixed: {figures}"
        wanted = f"they should be at most {MOST_R_HAT} and at least {LEAST_DRAWS}"
        return f"the chains have not mixed: {figures}, where {wanted}; take more draws"

    def __repr__(self) -> str:
        chains, draws = self.traces.shape[:2]
        size = f"{chains} chains of {draws:,} {self.sampler} draws, {self.acceptance:.0%} accepted"
        return "\n".join([size, self.verdict(), *(f"note: {note}" for note in self.notes)])

    def _diagnosed(self, name: str) -> Vector:
        from arviz_stats.base import array_stats

        traces = self.traces
        if len(traces) == 1:  # its two halves must agree
            traces = traces[:, : traces.shape[1] // 2 * 2].reshape(2, -1, traces.shape[2])
        moving = np.ptp(traces, axis=(0, 1)) > 0
        if not moving.any():
            return np.array([np.nan])
        with np.errstate(all="ignore"):
            return np.asarray(
                getattr(array_stats, name)(traces[..., moving], chain_axis=0, draw_axis=1)
            )

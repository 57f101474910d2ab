"""What the chains have found, and whether to trust it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers, are_few
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector, named_parts
from inverse_fem.uncertainty.sampling.chain import Progress

MOST_R_HAT = 1.05
"""Chains with a larger R-hat have not mixed. Vehtari et al. (2021) ask for more to publish."""

LEAST_DRAWS = 100
"""Chains that are worth fewer independent draws have not mixed either."""


class MixingWarning(UserWarning):
    """The chains do not agree, or hold too few independent draws."""


class Samples:
    """The draws from a posterior, as ``sample`` returns them.

    Its methods are collective, and give values in the form of ``Result.parameter``.

    Args:
        model: The model that was fitted.
        chains: Each chain at its end.
        sampler: See the attribute.
        pde_solves: See the attribute.
        notes: See the attribute.
        branch: See the attribute.

    Attributes:
        means: The mean of each of this rank's entries.
        vectors: The draws that were kept, by chain, draw and this rank's entry. Of a few numbers
            that is all of them, and of a field at most a few hundred. The moments use all.
        traces: The quantities that the diagnostics watch, by chain, draw and quantity: the
            potential, then each number, or a field's best-informed directions and some entries.
        acceptance: The mean chance of a step's being accepted.
        sampler: The name of the step.
        pde_solves: The number of solves of all chains, with their warm-up.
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
        self.model = model
        self.sampler = sampler
        self.pde_solves = pde_solves
        self._space = model.parameter_space

        # Chains from checkpoints may differ in length.
        fewest_kept = min(len(chain.kept) for chain in chains)
        fewest_draws = min(chain.draws for chain in chains)
        self.vectors = np.array([chain.kept[:fewest_kept] for chain in chains])
        self.traces = np.array([chain.trace[:fewest_draws] for chain in chains])

        draws = np.array([chain.draws for chain in chains])
        self.acceptance = float(sum(chain.accepted for chain in chains) / draws.sum())
        means = np.array([chain.mean for chain in chains])
        self.means: Vector = draws @ means / draws.sum()
        within_chains = sum(chain.squares for chain in chains)
        between_chains = draws @ (means - self.means) ** 2
        self._deviations: Vector = np.sqrt((within_chains + between_chains) / (draws.sum() - 1))

    def mean(self) -> Any:
        """Return the posterior's mean."""
        return self._space.present(self.means)

    def standard_deviation(self) -> Any:
        """Return the pointwise standard deviation."""
        return self._space.present(self._deviations)

    def interval(self, probability: float = CONFIDENCE) -> tuple[Any, Any]:
        """Return the pointwise lower and upper limits.

        Args:
            probability: The probability between the two.
        """
        low, high = self.limits(probability)
        return self._space.present(low), self._space.present(high)

    def deviations(self) -> Vector:
        """Return ``standard_deviation`` as this rank's entries."""
        return self._deviations

    def limits(self, probability: float = CONFIDENCE) -> tuple[Vector, Vector]:
        """Return ``interval`` as this rank's entries.

        Args:
            probability: The probability between the two limits.
        """
        require_range("the probability", probability, 0, 1)
        tails = [(1 - probability) / 2, (1 + probability) / 2]
        low, high = np.quantile(self.vectors, tails, axis=(0, 1))
        return self._space.physical(low), self._space.physical(high)

    @cached_property
    def r_hat(self) -> float:
        """The largest rank-normalised split R-hat among the ``traces``; 1 if the chains agree."""
        return float(np.max(np.nan_to_num(self._diagnostic("rhat"), nan=np.inf)))

    @cached_property
    def effective_size(self) -> float:
        """The fewest independent draws that one of the ``traces`` is worth."""
        return float(np.min(np.nan_to_num(self._diagnostic("ess"))))

    @property
    def mixed(self) -> bool:
        """Whether both diagnostics are within their limits."""
        return self.r_hat <= MOST_R_HAT and self.effective_size >= LEAST_DRAWS

    @cached_property
    def values(self) -> Vector:
        """The kept draws in physical units, by chain, draw and entry, whole on every rank."""
        space = self._space
        chains, draws = self.vectors.shape[:2]
        vectors = self.vectors.reshape(chains * draws, space.size)
        whole = np.zeros((chains * draws, space.dimension))
        whole[:, space.declared_places] = [space.physical(vector) for vector in vectors]
        return total(space.comm, whole).reshape(chains, draws, -1)

    @cached_property
    def estimates(self) -> Estimates | None:
        """The means, the covariance and the limits of a few numbers; None for a field."""
        if not are_few(self._space):
            return None
        numbers = Numbers(self._space)
        draws = np.concatenate(self.values)
        low, high = self.limits()
        return Estimates(
            names=tuple(numbers.names),
            values=numbers.gather(self.means),
            covariance=np.atleast_2d(np.cov(draws.T)),
            low=numbers.gather(low),
            high=numbers.gather(high),
        )

    def to_arviz(self) -> Any:
        """Return the kept draws as ArviZ's data tree, with one variable for each unknown."""
        import arviz

        posterior = {}
        first = 0
        for name, part, _ in named_parts(self._space, self.means):
            draws = self.values[..., first : first + part.dimension]
            posterior[name] = draws[..., 0] if part.dimension == 1 else draws
            first += part.dimension
        return arviz.from_dict({"posterior": posterior})

    def verdict(self) -> str:
        """Return the diagnostics in one sentence."""
        figures = f"R-hat is {self.r_hat:.3g}, and the effective size {self.effective_size:,.0f}"
        if self.mixed:
            return f"the chains have mixed: {figures}"
        wanted = f"they should be at most {MOST_R_HAT} and at least {LEAST_DRAWS}"
        return f"the chains have not mixed: {figures}, where {wanted}; take more draws"

    def __repr__(self) -> str:
        chains, draws = self.traces.shape[:2]
        size = f"{chains} chains of {draws:,} {self.sampler} draws, {self.acceptance:.0%} accepted"
        notes = [f"note: {note}" for note in self.notes]
        return "\n".join([size, self.verdict(), *notes])

    def _diagnostic(self, name: Literal["rhat", "ess"]) -> Vector:
        """Return one of ArviZ's diagnostics for each trace that moves; NaN if none does."""
        from arviz_stats.base import array_stats

        traces = self.traces
        chains, draws, quantities = traces.shape
        if chains == 1:  # The two halves of a lone chain must agree.
            half = draws // 2
            traces = traces[:, : 2 * half].reshape(2, half, quantities)
        moving = np.ptp(traces, axis=(0, 1)) > 0
        if not moving.any():
            return np.array([np.nan])
        diagnose = getattr(array_stats, name)
        with np.errstate(all="ignore"):
            return np.asarray(diagnose(traces[..., moving], chain_axis=0, draw_axis=1))

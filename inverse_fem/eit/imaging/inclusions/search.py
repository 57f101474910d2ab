"""How many inclusions there are: a search that keeps only what the data supports.

Each candidate set of inclusions is fitted by the driver and judged by its evidence. The search
removes, adds and splits inclusions while the evidence improves. One inclusion may have swallowed
several objects, so the search then starts afresh from many small ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from inverse_fem import (
    Armijo,
    CorrelatedNoise,
    MatrixPenalty,
    Method,
    NoiseModel,
    SmallGradient,
    solve,
)
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.imaging.inclusions.candidate import LINEAR_STEPS, Candidate, Judge
from inverse_fem.eit.imaging.inclusions.guesses import tiles
from inverse_fem.eit.imaging.inclusions.model import InclusionModel
from inverse_fem.eit.imaging.inclusions.proposals import Proposals
from inverse_fem.eit.imaging.inclusions.settings import EVIDENCE, GUESSES, SEARCH
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions
from inverse_fem.methods.fitting import Marquardt, SmallDecrease


@dataclass(frozen=True, eq=False)
class Search(Judge):
    """This is the search for the inclusions behind whitened data. Every method is collective.

    Attributes:
        tried: The cost and the inclusions of every set that was fitted.
        is_absolute: Whether there is no reference.
    """

    tried: list[tuple[float, Inclusions]] = field(default_factory=list)
    is_absolute: bool = False

    def run(self, free_signs: Vector) -> Candidate:
        """Return the best candidate that is found, given the free image's sign on each pixel."""
        first = self._fit_disks(self.peaks, Candidate(self, self.peaks, ()))
        best = self._climb(first, self._proposals.any_change)

        disks = tiles(best.inclusions.at(pixel_centres()), self.prior)
        if len(disks) > len(best.inclusions):
            best = self._restart(disks, best)
        if best.noise_factor > SEARCH.astray and not self.distrusts_model:
            best = self._restart(tiles(free_signs, self.prior), best)
        if self.is_absolute and best.noise_factor > SEARCH.unexplained:
            best = self._add_several(best)
        return self._fit(best.inclusions, best, best.covariance, SEARCH.last_steps)

    def best_at_ordinary_price(self) -> Inclusions:
        """Return the set that would be best if no inclusion had to gain more than the others."""
        costs = [
            cost - np.sum(self.prices(inclusions) - EVIDENCE.price)
            for cost, inclusions in self.tried
        ]
        _, inclusions = self.tried[int(np.argmin(costs))]
        return inclusions

    def agreement(self, sign: float) -> Vector:
        """Return the vote: for each pixel, the weighted share of the sets that give it this sign.

        The evidence rests on a model of the errors that is never quite right, so a set that lags
        a little is about as likely as the best one.
        """
        costs = np.array([cost for cost, _ in self.tried])
        weights = np.exp((costs.min() - costs) / SEARCH.temperature)
        voters = np.flatnonzero(weights > SEARCH.least_weight)
        votes = [sign * self.tried[index][1].at(pixel_centres()) > 0 for index in voters]
        return np.asarray(np.average(votes, axis=0, weights=weights[voters]))

    @cached_property
    def _proposals(self) -> Proposals:
        return Proposals(self)

    def _climb(
        self, best: Candidate, proposals: Callable[[Candidate], Iterator[Inclusions]]
    ) -> Candidate:
        """Take the first proposal that improves the evidence, again and again until none does."""
        trials = 0
        has_improved = True
        while has_improved and trials < SEARCH.most_trials:
            has_improved = False
            for proposal in proposals(best):
                trials += 1
                trial = self._fit_proposal(proposal, best)
                if trial.cost < best.cost + SEARCH.promising_lag:
                    trial = self._refit(trial)
                if trial.cost < best.cost - SEARCH.least_gain:
                    best = trial
                    has_improved = True
                    break
        return best

    def _restart(self, disks: Inclusions, best: Candidate) -> Candidate:
        """Return what comes of a fresh start, if that is clearly better than the best so far."""
        rival = self._fit_disks(disks, best)
        if rival.cost < best.cost + SEARCH.hopeless_lag:
            rival = self._climb(rival, self._proposals.removals)
        if rival.cost < best.cost - SEARCH.clear_gain:
            return self._climb(rival, self._proposals.any_change)
        return best

    def _add_several(self, best: Candidate) -> Candidate:
        """Return what comes of adding several disks, if that is clearly better than the best.

        While several objects are missed, they pass for noise, and no one of them gains its price.
        """
        room = GUESSES.most_inclusions - len(best.inclusions)
        rival = best
        for _ in range(min(SEARCH.look_ahead, room)):
            proposal = next(self._proposals.additions(rival), None)
            if proposal is None:
                break
            rival = self._refit(self._fit_proposal(proposal, rival))
            if rival.cost < best.cost - SEARCH.clear_gain:
                return self._climb(rival, self._proposals.any_change)
        return best

    def _fit_disks(self, disks: Inclusions, parent: Candidate) -> Candidate:
        """Fit fresh disks: first under much larger errors, so that they move as wholes."""
        covariance = SEARCH.first_caution * parent.unit_covariance
        return self._refit(self._fit(disks, parent, covariance, SEARCH.first_steps))

    def _fit_proposal(self, proposal: Inclusions, parent: Candidate) -> Candidate:
        """Fit a changed set, under larger errors than those of the candidate that it came from."""
        return self._fit(proposal, parent, SEARCH.trial_caution * parent.covariance, SEARCH.steps)

    def _refit(self, candidate: Candidate) -> Candidate:
        """Fit a candidate again, under its own errors."""
        return self._fit(candidate.inclusions, candidate, candidate.covariance, SEARCH.steps)

    def _fit(
        self, start: Inclusions, parent: Candidate, covariance: Vector, steps: int
    ) -> Candidate:
        """Fit inclusions under errors of this covariance, and note the outcome in ``tried``."""
        if not len(start):
            return self._note(Candidate(self, start, parent.runs))

        errors = NoiseModel({"errors": CorrelatedNoise(covariance)})
        whitening = errors.whiten(np.eye(len(covariance)))
        model = InclusionModel(self.solver, self.readout.mixed(whitening), self.prior, start)
        data = np.pad(whitening @ self.data, (0, model.data_space.size - len(self.data)))
        step_weights = np.tile(self.prior.deviation / LINEAR_STEPS, len(start))
        method = Method(
            Marquardt(SEARCH.first_damping),
            MatrixPenalty(np.diag(step_weights)),
            control=Armijo(shrink=SEARCH.step_shrinkage),
            max_iterations=steps,
        )
        stop = SmallDecrease(SEARCH.small_decrease) | SmallGradient(SEARCH.small_gradient)
        run = solve(model, data, method=method, stop=stop, budget=False)
        return self._note(Candidate(self, model.inclusions(run.vector), (*parent.runs, run)))

    def _note(self, candidate: Candidate) -> Candidate:
        self.tried.append((candidate.cost, candidate.inclusions))
        return candidate

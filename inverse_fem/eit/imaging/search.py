"""How many inclusions there are: a search that keeps only what the data supports.

Each candidate set of inclusions is fitted by the driver and judged by its evidence, in Laplace's
approximation. The search removes, adds and splits inclusions while the evidence improves.
One inclusion may have swallowed several objects, so it then starts afresh from many small ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout
from inverse_fem.eit.imaging.guesses import MAX_INCLUSIONS, tiles
from inverse_fem.eit.imaging.inclusions import (
    HARMONICS,
    PARAMETERS,
    InclusionModel,
    Inclusions,
    ShapePrior,
)
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.driver import solve
from inverse_fem.methods.fitting import Marquardt, SmallDecrease
from inverse_fem.methods.method import Method
from inverse_fem.methods.penalties import MatrixPenalty
from inverse_fem.methods.stopping import SmallGradient

# What an inclusion must gain in −2 log evidence. Two kinds must gain more, since they are more
# often a patch on the model's errors than an object: a speck beside a large inclusion; and, where
# the model is rough, one that has no peak of its own in the free image, within this many radii.
_PRICE, _DOUBTFUL_PRICE, _SPECK_AREA, _NEAR_PEAK = 10.0, 100.0, 0.05, 0.4
# The least factor on the noise, and white noise on log σ: everywhere, and along the edges.
_LEAST_NOISE, ROUGH, _RAGGED = 0.7, 2e-3, 5e-2
# A step of about this size in each of an inclusion's numbers is still nearly linear.
_TRUST = np.array([0.1, 0.1, 0.3, 1.0] + [0.1] * (PARAMETERS - 4))
_MOST_TRIALS = 10
# What a fresh start must gain; and by how much it may lag before its surplus inclusions go.
_CLEAR_GAIN, _HOPELESS = 10.0, 150.0
# With errors of more than this many times the expected ones, the search has gone astray.
_ASTRAY = 3.0
# Without a reference the expected errors are generous, so larger ones stand for missed objects.
_UNEXPLAINED = 1.0
# So many disks are added in a row, in the hope that they explain together what none does alone.
_LOOK_AHEAD = 4
# A set whose cost is higher by this much has 1/e of the weight.
_TEMPERATURE = 30.0


def most_probable_noise(values: Vector, variances: Vector) -> tuple[float, float]:
    """The deviation of white noise that, beside these variances, suits independent values best.

    The second number is their −2 log likelihood with it.
    """
    factors = _LEAST_NOISE * np.geomspace(1, 1000, 400)
    totals = np.abs(variances) + factors[:, None] ** 2
    costs = np.sum(values**2 / totals + np.log(totals), axis=1)
    return float(factors[costs.argmin()]), float(costs.min())


class Candidate:
    """A set of inclusions, linearised and judged. Collective.

    Attributes:
        runs: The driver's runs that led here.
        noise: The covariance of the data's errors, scaled to suit the residual.
        noise_factor: That scale, as a factor on the deviations.
        cost: −2 log evidence, up to a constant.
    """

    def __init__(self, search: "Search", inclusions: Inclusions, runs: tuple[Result, ...]) -> None:
        self.inclusions, self.runs = inclusions, runs
        body = search.solver.body
        model = InclusionModel(search.solver, search.readout, search.prior, inclusions)
        at = model.linearize(model.initial)
        self.jacobian, self.conductivity = at.jacobian, at.conductivity
        self.resistance, self.residual = at.fields.resistance, search.data - at.data
        self.by_cell = at.fields.sensitivity(at.rows) * at.conductivity
        edges = np.any(np.abs(inclusions.depths(body.midpoints)) < 0.05, axis=0)
        white = self.by_cell * np.sqrt((ROUGH**2 + edges * _RAGGED**2) / body.shares)
        self.unit_noise = np.eye(len(self.residual)) + total(body.comm, white @ white.T)
        self.innovation = self.residual + self.jacobian @ model.initial
        # In this basis the noise is the identity, and the prior's part is diagonal.
        spreads, self._basis = linalg.eigh(self.jacobian @ self.jacobian.T, self.unit_noise)
        self.noise_factor, misfit = most_probable_noise(self.innovation @ self._basis, spreads)
        self._variances = np.abs(spreads) + self.noise_factor**2
        self.noise = self.noise_factor**2 * self.unit_noise
        self.cost = misfit + np.linalg.slogdet(self.unit_noise)[1] + search.prices(inclusions).sum()
        self.cost += at.intrusions @ at.intrusions

    def whiten(self, columns: Vector) -> Vector:
        """Columns in units of what the noise and the present inclusions could explain."""
        return np.asarray((self._basis / np.sqrt(self._variances)).T @ columns)


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the inclusions behind whitened data. Every method is collective."""

    solver: ElectrodeSolver
    readout: Readout
    data: Vector
    prior: ShapePrior
    peaks: Inclusions
    """The first guess: what the free image shows."""
    is_rough: bool = False
    """Whether the model misses much of a reference, or the data are too few to show it."""
    tried: list[tuple[float, Inclusions]] = field(default_factory=list)
    """Every set that was fitted, after its cost."""
    is_absolute: bool = False
    """Whether there is no reference."""

    def prices(self, inclusions: Inclusions) -> Vector:
        """What each inclusion must gain to stand."""
        areas = np.exp(2 * inclusions.rows[:, 2])
        seen = np.zeros(len(inclusions), dtype=bool)
        for peak, sign in zip(self.peaks.rows, self.peaks.signs, strict=True):
            distances = np.hypot(*(inclusions.rows[:, :2] - peak[:2]).T)
            distances[(inclusions.signs != sign) | seen] = np.inf
            if distances.min(initial=np.inf) < _NEAR_PEAK:
                seen[distances.argmin()] = True
        plain = (seen | (not self.is_rough)) & (areas >= _SPECK_AREA * areas.max(initial=0))
        return np.where(plain, _PRICE, _DOUBTFUL_PRICE)

    def run(self, free: Vector) -> Candidate:
        """The best candidate that can be found. ``free`` has the signs of the free image."""
        best = self._climb(
            self._start(self.peaks, Candidate(self, self.peaks, ())), self._proposals
        )
        own = tiles(best.inclusions.at(pixel_centres()), self.prior)
        if len(own) > len(best.inclusions):
            best = self._better(own, best)
        if best.noise_factor > _ASTRAY and not self.is_rough:
            best = self._better(tiles(free, self.prior), best)
        if self.is_absolute and best.noise_factor > _UNEXPLAINED:
            best = self._grown(best)
        return self._fit(best.inclusions, best, 60)

    def unprejudiced(self) -> Inclusions:
        """Return the set that would be best if no inclusion had to gain more than the others."""
        costs = [cost - np.sum(self.prices(found) - _PRICE) for cost, found in self.tried]
        return self.tried[int(np.argmin(costs))][1]

    def agreement(self, sign: float) -> Vector:
        """For each pixel, the weighted share of the sets tried that fill it with this sign.

        The evidence rests on a model of the errors that is never quite right, so a set that lags
        a little is about as likely as the best one.
        """
        costs = np.array([cost for cost, _ in self.tried])
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        counted = np.flatnonzero(weights > 0.01)
        filled = [sign * self.tried[index][1].at(pixel_centres()) > 0 for index in counted]
        return np.asarray(np.average(filled, axis=0, weights=weights[counted]))

    def _start(self, disks: Inclusions, after: Candidate) -> Candidate:
        rough = self._fit(disks, after, 12, noise=25 * after.unit_noise)
        return self._fit(rough.inclusions, rough)

    def _better(self, disks: Inclusions, best: Candidate) -> Candidate:
        """What comes of a fresh start, if that is clearly better than the best so far."""
        rival = self._start(disks, best)
        if rival.cost < best.cost + _HOPELESS:
            rival = self._climb(rival, self._removals)
        return self._climb(rival, self._proposals) if rival.cost < best.cost - _CLEAR_GAIN else best

    def _grown(self, best: Candidate) -> Candidate:
        """Return what comes of adding several disks, if that is clearly better than the best.

        While several objects are missed, they pass for noise, and no one of them gains its price.
        """
        rival = best
        for _ in range(min(_LOOK_AHEAD, MAX_INCLUSIONS - len(best.inclusions))):
            disks = next(self._additions(rival), None)
            if disks is None:
                break
            rough = self._fit(disks, rival, noise=4 * rival.noise)
            rival = self._fit(rough.inclusions, rough)
            if rival.cost < best.cost - _CLEAR_GAIN:
                return self._climb(rival, self._proposals)
        return best

    def _climb(
        self, best: Candidate, proposals: Callable[[Candidate], Iterator[Inclusions]]
    ) -> Candidate:
        """Take the first proposal that improves the evidence, until none does."""
        trials = 0
        while trials < _MOST_TRIALS:
            for proposal in proposals(best):
                trials += 1
                trial = self._fit(proposal, best, noise=4 * best.noise)
                if trial.cost < best.cost + 100:
                    trial = self._fit(trial.inclusions, trial)
                if trial.cost < best.cost - 1:
                    best = trial
                    break
            else:
                break
        return best

    def _fit(
        self, start: Inclusions, after: Candidate, steps: int = 8, noise: Vector | None = None
    ) -> Candidate:
        if not len(start):
            return self._noted(Candidate(self, start, after.runs))
        whiten = linalg.inv(linalg.cholesky(after.noise if noise is None else noise, lower=True))
        model = InclusionModel(self.solver, self.readout.mixed(whiten), self.prior, start)
        trust = MatrixPenalty(np.diag(np.tile(self.prior.deviation / _TRUST, len(start))))
        run = solve(
            model,
            np.pad(whiten @ self.data, (0, model.data_space.size - len(self.data))),
            method=Method(Marquardt(10.0), trust, control=Armijo(shrink=0.4), max_iterations=steps),
            stop=SmallDecrease(1.0) | SmallGradient(0.01),
        )
        return self._noted(Candidate(self, model.inclusions(run.vector), (*after.runs, run)))

    def _noted(self, candidate: Candidate) -> Candidate:
        self.tried.append((candidate.cost, candidate.inclusions))
        return candidate

    def _proposals(self, best: Candidate) -> Iterator[Inclusions]:
        yield from self._removals(best)
        if len(best.inclusions) < MAX_INCLUSIONS:
            yield from self._splits(best.inclusions)
            yield from self._additions(best)

    def support(self, best: Candidate, freely: bool = False) -> Vector:
        """What the squared misfit would gain without each inclusion, if the others adapted.

        They adapt as far as the linearisation holds; or ``freely``, as far as their prior allows.
        """
        # An inclusion's own ragged edge is no excuse for doing without it.
        noise = best.noise if freely else best.noise_factor**2 * np.eye(len(self.data))
        reach = 1.0 if freely else np.minimum(_TRUST / self.prior.deviation, 1)
        jacobian = best.jacobian * np.tile(np.broadcast_to(reach, PARAMETERS), len(best.inclusions))

        def misfit(left: Vector, columns: Vector) -> float:
            return float(left @ np.linalg.solve(columns @ columns.T + noise, left))

        misfits = []
        for index in range(len(best.inclusions)):
            rest = np.exp(best.inclusions.without(index).on_cells(self.solver.body)[0])
            left = self.data - self.readout.at(self.solver.solve(rest).resistance)[0]
            others = np.delete(jacobian, index * PARAMETERS + np.arange(PARAMETERS), axis=1)
            misfits.append(misfit(left, others))
        return np.array(misfits) - misfit(best.residual, jacobian)

    def _removals(self, best: Candidate) -> Iterator[Inclusions]:
        """Without one of the two inclusions whose part the others could best take over."""
        oddness = np.sum(best.whiten(best.innovation) ** 2 - best.whiten(best.residual) ** 2)
        losses = self.support(best, freely=True) - oddness - 3 * self.prices(best.inclusions)
        for index in np.argsort(losses)[:2]:
            if losses[index] < 270:
                yield best.inclusions.without(int(index))

    def _splits(self, inclusions: Inclusions) -> Iterator[Inclusions]:
        """With two disks in the place of a long inclusion, which is cut at its waist.

        Smaller inclusions of the other sign that touch it go too: they were carving that waist.
        """
        points = pixel_centres()[::5]
        depths = inclusions.depths(points)
        stretches = np.hypot(*inclusions.rows[:, [5, 5 + HARMONICS]].T)
        for index in np.argsort(-stretches)[:2]:
            inside = points[depths[index] > 0]
            if stretches[index] < 0.2 or len(inside) < 60:
                continue
            along = inside @ np.linalg.eigh(np.cov(inside.T))[1][:, -1]
            cuts = np.quantile(along, np.linspace(0.2, 0.8, 13))
            # Equal areas lie between the cuts, so the widest step is the narrowest place.
            waist = np.argmax(np.diff(cuts) * (1 - 0.002 * np.linspace(-5.5, 5.5, 12) ** 2))
            first = along < cuts[waist : waist + 2].mean()
            touching = np.any((depths > 0) & (depths[index] > -0.04), axis=1)
            smaller = inclusions.rows[:, 2] < inclusions.rows[index, 2] - 0.7
            carving = touching & smaller & (inclusions.signs != inclusions.signs[index])
            split = inclusions.without([index, *np.flatnonzero(carving)])
            for part in inside[first], inside[~first]:
                radius = np.sqrt(0.75 * 4 * len(part) / len(points) / np.pi)
                disk = self.prior.disk(part.mean(axis=0), radius)
                split = split.plus(disk, inclusions.signs[index])
            yield split

    def _additions(self, best: Candidate) -> Iterator[Inclusions]:
        """With a disk where a small one would explain most of the residual."""
        body, (sites, disks) = self.solver.body, self._sites
        free = best.conductivity == 1
        room = total(body.comm, (free * body.shares) @ disks)
        effects = best.whiten(total(body.comm, (best.by_cell * free) @ disks) / (room + 1e-12))
        pulls = best.whiten(best.innovation) @ effects
        # A disk of full contrast acts like twice its area in log σ.
        masses = pulls / (np.sum(effects**2, axis=0) + 0.3**-2)
        radii = np.sqrt(np.abs(masses) / (2 * np.pi) + 1e-12)
        gains = pulls * masses - (np.log(radii / self.prior.radius[0]) / 0.5) ** 2
        gains[room < 0.9 * np.pi * 0.12**2] = -np.inf
        if gains[site := gains.argmax()] > 0:
            disk = self.prior.disk(sites[site], float(np.clip(radii[site], 0.08, 0.2)))
            yield best.inclusions.plus(disk, np.sign(masses[site]))

    @cached_property
    def _sites(self) -> tuple[Vector, sparse.csr_array]:
        """A grid of places, and the owned cells (rows) in a small disk around each."""
        axis = np.linspace(-0.9, 0.9, 28)
        sites = np.column_stack([np.tile(axis, len(axis)), axis.repeat(len(axis))])
        cells = KDTree(self.solver.body.midpoints)
        near = cells.sparse_distance_matrix(KDTree(sites), 0.12, output_type="coo_matrix")
        return sites, sparse.csr_array((np.ones(near.nnz), near.coords), shape=near.shape)

"""The changes to a set of inclusions that are worth a fit: removals, splits and additions."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.imaging.inclusions.candidate import Candidate, Judge
from inverse_fem.eit.imaging.inclusions.settings import GUESSES, PROPOSALS
from inverse_fem.eit.imaging.inclusions.shapes import AMPLITUDES, HARMONICS, LOG_RADIUS, Inclusions

_IMAGE_AREA = 4.0
"""The pixels cover a square of this area, in squared radii."""

_TINY_AREA = 1e-12
"""This is added to an area that may be zero, before a division or a logarithm."""


class Proposals:
    """These methods yield changed sets, each only when it is asked for. All are collective."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge

    def any_change(self, best: Candidate) -> Iterator[Inclusions]:
        """Yield removals first, and then splits and additions if the set has room for more."""
        yield from self.removals(best)
        if len(best.inclusions) < GUESSES.most_inclusions:
            yield from self.splits(best.inclusions)
            yield from self.additions(best)

    def removals(self, best: Candidate) -> Iterator[Inclusions]:
        """Yield the set without an inclusion whose part the others could well take over."""
        support = self._judge.support(best, freely=True)
        # Unlikely shapes cost evidence, which a removal may win back.
        shape_cost = np.sum(best.whiten(best.innovation) ** 2 - best.whiten(best.residual) ** 2)
        prices = PROPOSALS.price_weight * self._judge.prices(best.inclusions)
        losses = support - shape_cost - prices
        for index in np.argsort(losses)[: PROPOSALS.removals]:
            if losses[index] < PROPOSALS.largest_loss:
                yield best.inclusions.without(int(index))

    def splits(self, inclusions: Inclusions) -> Iterator[Inclusions]:
        """Yield the set with two disks in the place of a long inclusion, cut at its waist.

        Smaller inclusions of the other sign that touch it go too: they were carving that waist.
        """
        points = pixel_centres()[:: PROPOSALS.pixel_stride]
        depths = inclusions.depths(points)
        second_harmonics = inclusions.rows[:, AMPLITUDES][:, [1, 1 + HARMONICS]]
        stretches = np.hypot(*second_harmonics.T)
        log_radii = inclusions.rows[:, LOG_RADIUS]
        for index in np.argsort(-stretches)[: PROPOSALS.splits]:
            inside = points[depths[index] > 0]
            if stretches[index] < PROPOSALS.least_stretch or len(inside) < PROPOSALS.least_pixels:
                continue
            sign = inclusions.signs[index]
            is_touching = np.any((depths > 0) & (depths[index] > -PROPOSALS.touching), axis=1)
            is_smaller = log_radii < log_radii[index] - PROPOSALS.much_smaller
            carving = np.flatnonzero(is_touching & is_smaller & (inclusions.signs != sign))

            split = inclusions.without([index, *carving])
            for part in _cut_at_waist(inside):
                area = PROPOSALS.split_area * _IMAGE_AREA * len(part) / len(points)
                disk = self._judge.prior.disk(part.mean(axis=0), np.sqrt(area / np.pi))
                split = split.plus(disk, sign)
            yield split

    def additions(self, best: Candidate) -> Iterator[Inclusions]:
        """Yield the set with a disk where a small one would explain most of the residual.

        A disk's mass is its integral of log σ. The most probable mass is found for every site.
        """
        body = self._judge.solver.body
        prior = self._judge.prior
        sites, probes = self._sites
        is_water = best.conductivity == 1
        room = total(body.comm, (is_water * body.shares) @ probes)
        by_mass = total(body.comm, (best.by_cell * is_water) @ probes) / (room + _TINY_AREA)

        effects = best.whiten(by_mass)
        overlaps = best.whiten(best.innovation) @ effects
        masses = overlaps / (np.sum(effects**2, axis=0) + PROPOSALS.mass_deviation**-2)
        # A disk of full contrast acts like a mass of twice its area.
        radii = np.sqrt(np.abs(masses) / (2 * np.pi) + _TINY_AREA)
        size_costs = (np.log(radii / prior.radius[0]) / PROPOSALS.log_radius_deviation) ** 2
        gains = overlaps * masses - size_costs
        gains[room < PROPOSALS.least_room * np.pi * PROPOSALS.probe_radius**2] = -np.inf

        site = gains.argmax()
        if gains[site] > 0:
            radius = float(np.clip(radii[site], *PROPOSALS.new_radii))
            yield best.inclusions.plus(prior.disk(sites[site], radius), np.sign(masses[site]))

    @cached_property
    def _sites(self) -> tuple[Vector, sparse.csr_array]:
        """Return a grid of sites, and a 1 for each owned cell (rows) that is near each site."""
        axis = np.linspace(-PROPOSALS.site_reach, PROPOSALS.site_reach, PROPOSALS.sites)
        sites = np.column_stack([np.tile(axis, len(axis)), axis.repeat(len(axis))])
        cells = KDTree(self._judge.solver.body.midpoints)
        near = cells.sparse_distance_matrix(
            KDTree(sites), PROPOSALS.probe_radius, output_type="coo_matrix"
        )
        return sites, sparse.csr_array((np.ones(near.nnz), near.coords), shape=near.shape)


def _cut_at_waist(points: Vector) -> tuple[Vector, Vector]:
    """Return the points of a long shape on either side of its narrowest place."""
    _, axes = np.linalg.eigh(np.cov(points.T))
    along = points @ axes[:, -1]
    slices = PROPOSALS.waist_slices
    cuts = np.quantile(along, np.linspace(*PROPOSALS.waist_range, slices + 1))
    from_middle = np.arange(slices) - (slices - 1) / 2
    # The slices have equal areas, so the thickest one lies where the shape is narrowest.
    waist = np.argmax(np.diff(cuts) * (1 - PROPOSALS.waist_centring * from_middle**2))
    is_before = along < cuts[waist : waist + 2].mean()
    return points[is_before], points[~is_before]

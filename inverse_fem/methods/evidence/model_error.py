"""What ``Evidence`` takes from the residuals where they are errors of the model, and no noise.

Such errors have another size at each frequency, and the readings of one experiment share them.
A fit can follow far more of them than of independent noise of the same size. How much more shows
when it is given the residuals with a random sign for each experiment, which keeps their smoothness
and destroys what the experiments agree on (the wild cluster bootstrap; Cameron, Gelbach and
Miller, 2008).
"""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point
from inverse_fem.noise.gains import label_of
from inverse_fem.noise.series import stated_labels

_LEAST_EXPERIMENTS = 4
"""Random signs need this many experiments to make another pattern of the residuals."""

_WITH_SHARED = 4.0
"""With what all experiments share, the fit can follow this many times as much of the errors.

No residual shows that part. The factor suits the scenes 0 to 9 of ``benchmarks/scattering``.
"""

_MOST_FOLLOWED = 0.25
"""That factor raises the share that the fit can follow to at most this."""

_LEAST_SHARE = 0.03
"""For the weights and the tolerance, the errors count as at least this share of the readings."""

_MOST_RATIO = 5.0
"""No frequency is trusted more than this many times as much, relative to its size, as all."""

_UNEXPLAINED = 0.4
"""A fit is doubted if it misses more than this share of the readings at some frequency."""

_WARNING = (
    "the model does not explain the data, for the fit misses up to {:.0%} of them: suspect their "
    "units, their scale or the sign of their phases, a body that reaches beyond the mesh or the "
    "bounds, or too high a lowest frequency"
)
"""This is that doubt."""


def allowance(followed: float) -> float:
    """Return the factor on α for the shared errors, if the fit follows this share of the others."""
    return float(np.clip(_MOST_FOLLOWED / (followed or 1.0), 1.0, _WITH_SHARED))


class ModelError:
    """This knows the frequency and the experiment of each reading. Every method is collective."""

    def __init__(self, at: Situation) -> None:
        misfit = at.point.misfit
        model = misfit.model
        self._comm = misfit.data_space.comm
        self._present = misfit.present

        frequencies = np.zeros(len(misfit.data))
        if "frequency" in stated_labels(model):
            frequencies = label_of(model, "frequency")
        self._frequencies, self._bands = self._numbered(frequencies)
        experiments, members = self._numbered(label_of(model, "experiment"))
        if len(experiments) < _LEAST_EXPERIMENTS:
            raise InputError(
                f"model_error needs at least {_LEAST_EXPERIMENTS} experiments, such as sources, at "
                "the lowest frequency; leave it out"
            )
        # Half of the signs are negative, so that even a few experiments get a new pattern.
        places = np.argsort(np.argsort(Space((len(experiments),)).uniform(0)))
        self._signs = np.where(places % 2, 1.0, -1.0)[members]
        self._counts = self._sums(np.ones(len(misfit.data)))

    def weights(self, point: Point) -> Vector:
        """Return the weights that make the residuals alike at all frequencies, and keep Σ wr²."""
        squares = self._sums(point.residual**2)
        sizes = self._sizes(point)
        if not squares.any() or not sizes.all():
            return np.ones(len(point.residual))
        least = sizes * max(squares.sum() / sizes.sum() / _MOST_RATIO**2, _LEAST_SHARE**2)
        weights = self._counts / np.maximum(squares, least)
        return np.asarray(weights * squares.sum() / (weights @ squares))[self._bands]

    def negligible(self, point: Point) -> float:
        """Return the deviation of a reading below which the run need not be any more exact."""
        return float(_LEAST_SHARE * np.sqrt(self._sizes(point).sum() / self._counts.sum()))

    def probe(self, point: Point, weights: Vector) -> Vector:
        """Return the weighted residuals under random signs, with a mean square of 1."""
        probe = self._signs * np.sqrt(weights) * point.residual
        mean_square = self._sums(probe**2).sum() / self._counts.sum()
        return np.asarray(probe / np.sqrt(mean_square or 1.0))

    def findings(self, point: Point) -> Findings:
        """Return the misfit that is left at each frequency, with a warning if it is too large."""
        squares = self._sums(point.residual**2)
        shares = np.sqrt(squares / np.maximum(self._sizes(point), np.finfo(float).tiny))
        listed = ", ".join(f"{share:.1%}" for share in shares)
        if len(shares) > 1:
            listed += " from the lowest frequency to the highest"
        remark = f"the fit misses the readings by {listed}, which it takes for errors of the model"
        return Findings(
            noise=np.sqrt(squares / self._counts)[self._bands] if squares.all() else None,
            freedom=float(self._counts.sum()),
            remarks=(remark,),
            misfit_warning=_WARNING.format(shares.max()) if shares.max() > _UNEXPLAINED else None,
        )

    def _numbered(self, labels: Vector) -> tuple[Vector, np.ndarray]:
        """Return the distinct labels of the readings that are present, and each reading's place."""
        distinct = np.unique(np.concatenate(self._comm.allgather(labels[self._present])))
        return distinct, np.searchsorted(distinct, labels).clip(max=len(distinct) - 1)

    def _sums(self, values: Vector) -> Vector:
        """Return the sum over the readings at each frequency."""
        sums = np.bincount(self._bands, self._present * values, len(self._frequencies))
        return total(self._comm, sums.astype(float))

    def _sizes(self, point: Point) -> Vector:
        return self._sums(point.misfit.weigh(point.misfit.data) ** 2)

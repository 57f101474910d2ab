"""The noise model: a sum of named sources of error."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem.core.complex import completed
from inverse_fem.core.errors import (
    InputError,
    require_count,
    require_kind,
    require_range,
    suggestion,
)
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.noise.evidence import most_probable_factors
from inverse_fem.noise.leave_one_out import unpredictable
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.noise.serial import SerialNoise
from inverse_fem.noise.sources import (
    DirectionalNoise,
    IndependentNoise,
    NoiseSource,
    require_whole_readings,
)
from inverse_fem.noise.whitening import Factor, Mask, Whitening, split_covariance

type NoiseLike = VectorLike | NoiseSource | NoiseModel
"""A user may give ``noise_std`` as deviations, as one source, or as a model."""


class NoiseModel:
    """Gaussian noise with covariance Γ, as a sum of named, mutually independent sources.

    Pass it wherever ``noise_std`` is taken, once all its sizes are stated or estimated. Its methods
    take readings in the order of ``data.ravel()``, with NaN for those to leave out. They work on
    whole arrays, and none is collective.

    Args:
        sources: A ``NoiseSource``, such as ``IndependentNoise``, for each name.

    Attributes:
        cost: −2 log evidence, up to a constant, if ``estimate`` made this model; else NaN. Of two
            models for the same residuals, the one with the lower cost is the more probable.

    Example:
        ```python
        white = ifem.IndependentNoise(0.1, spread=2.0)
        offset = ifem.DirectionalNoise(np.ones(200))
        noise = ifem.NoiseModel({"white": white, "offset": offset})
        residuals = noise.with_factors({"white": 3.0}).sample(200, seed=1)
        print(noise.estimate(residuals).factors)
        ```
    """

    def __init__(self, sources: Mapping[str, NoiseSource]) -> None:
        require_kind("the sources", sources, Mapping, "{'white': IndependentNoise(0.1)}")
        if not sources:
            raise InputError("a noise model needs at least one source")
        for name, source in sources.items():
            require_kind(f"the source '{name}'", source, NoiseSource, "IndependentNoise(0.1)")
        self._sources = dict(sources)
        self._last_whitening: Whitening | None = None
        self.cost = np.nan

    @property
    def sources(self) -> Mapping[str, NoiseSource]:
        """The sources by name, which cannot be changed."""
        return MappingProxyType(self._sources)

    @property
    def factors(self) -> dict[str, float]:
        """Each source's deviation over its usual one, by name."""
        return {name: source.factor for name, source in self._sources.items()}

    def with_factors(self, factors: Mapping[str, float]) -> "NoiseModel":
        """Return a model in which some sources have other sizes, which count as stated.

        Args:
            factors: The deviation over the usual one, for each source that is to change.
        """
        sources = dict(self._sources)
        for name, factor in factors.items():
            if name not in sources:
                raise InputError(f"the noise has no source '{name}'; {suggestion(name, sources)}")
            sources[name] = replace(sources[name], factor=factor, spread=0.0)
        return NoiseModel(sources)

    def estimate(self, residuals: ArrayLike) -> "NoiseModel":
        """Find the most probable size of each source that has a ``spread``.

        The time grows with the cube of the number of readings that are not NaN.

        Args:
            residuals: One draw of the noise, as a vector. If it also holds a signal, describe that
                by a further source.

        Returns:
            A model with those sizes stated in ``factors``, and with their ``cost``.
        """
        values, present = _readings(residuals, dimensions=1)
        space = Space(present.shape)
        count = present.sum()
        sources = list(self._sources.values())
        kernels = np.zeros((len(sources), count, count))
        for source, kernel in zip(sources, kernels, strict=True):
            replace(source, factor=1.0).add_to(kernel, space, present)

        rows = kernels.reshape(len(sources), -1)
        factors, cost = most_probable_factors(values[present], sources, rows)
        estimated = self.with_factors(dict(zip(self._sources, factors.tolist(), strict=True)))
        estimated.cost = cost
        return estimated

    def covariance(self, size: int) -> Vector:
        """Return Γ as a dense matrix.

        Args:
            size: The number of readings.
        """
        require_count("size", size)
        self._require_stated_sizes()
        return self._covariance(Space((size,)), np.ones(size, dtype=bool))

    def whiten(self, residuals: ArrayLike) -> Vector:
        """Return Wr, where WᵀW = Γ⁻¹. Noise becomes independent numbers of deviation 1.

        Args:
            residuals: A vector, or a matrix with a row for each reading. NaN gives 0.
        """
        values, present = _readings(residuals)
        return self._whitening(present).apply(values)

    def precision(self, residuals: ArrayLike) -> Vector:
        """Return Γ⁻¹r.

        Args:
            residuals: A vector, or a matrix with a row for each reading. NaN gives 0.
        """
        values, present = _readings(residuals)
        whitening = self._whitening(present)
        return whitening.transpose(whitening.apply(values))

    def outliers(self, residuals: ArrayLike, limit: float = 4.0) -> Mask:
        """Return a mask of the readings that lie far from what the others predict for them.

        Args:
            residuals: A vector, or a matrix with a row for each reading and a column for each
                repetition. A row is judged by its root mean square.
            limit: The distance, in deviations, beyond which a reading is an outlier. It widens
                if the typical reading is further off than this model explains.
        """
        require_range("limit", limit)
        values, present = _readings(residuals)
        nothing_fitted = np.zeros((len(values), 0))
        return unpredictable(values, self._whitening(present), nothing_fitted, limit)

    def sample(self, size: int, seed: int = 0) -> Vector:
        """Return one draw of the noise.

        Args:
            size: The number of readings.
            seed: The same seed gives the same draw, on every rank.
        """
        require_count("size", size)
        whitening = self._whitening(np.ones(size, dtype=bool))
        return whitening.colour(Space((size,)).random(seed))

    def _whitening(self, present: Mask) -> Whitening:
        """Return W. It is kept, so that calls for the same readings share one factorisation."""
        whitening = self._last_whitening
        if whitening is None or not np.array_equal(whitening.present, present):
            deviations, cholesky = self._split(Space(present.shape), present)
            if not np.all(deviations[present] > 0):
                raise InputError("the noise must have a positive deviation for every reading")
            whitening = Whitening.of(present, deviations, cholesky)
            self._last_whitening = whitening
        return whitening

    def _split(self, space: Space, present: Mask) -> tuple[Vector, Factor | None]:
        self._require_stated_sizes()
        sources = self._sources.values()
        independent = [source for source in sources if isinstance(source, IndependentNoise)]
        banded = [source for source in sources if isinstance(source, SerialNoise | PolarNoise)]
        if len(banded) <= 1 and len(independent) + len(banded) == len(sources):
            deviations = [source.deviations(space, present) for source in independent]
            white = np.hypot.reduce([np.zeros(space.size), *deviations])
            if not banded:
                return white, None
            chain = banded[0]._split(space, present, white)  # noqa: SLF001
            if chain is not None:
                return chain
        return split_covariance(self._covariance(space, present), present)

    def _covariance(self, space: Space, present: Mask) -> Vector:
        """Return Γ for the readings that are present."""
        require_whole_readings(space)
        dense_directions = [np.zeros((present.sum(), 0))]
        others = []
        for source in self._sources.values():
            if isinstance(source, DirectionalNoise) and not source.is_sparse:
                dense_directions.append(source.columns(space, present))
            else:
                others.append(source)

        # One product for all dense directions is much faster than one for each source.
        columns = np.hstack(dense_directions)
        covariance: Vector = columns @ columns.T
        for source in others:
            source.add_to(covariance, space, present)
        return covariance

    def _require_stated_sizes(self) -> None:
        for name, source in self._sources.items():
            if source.spread:
                raise InputError(
                    f"the size of the source '{name}' is not known yet, as it has a spread; "
                    "use the model that NoiseModel.estimate(residuals) returns"
                )


def as_noise_model(noise_std: NoiseLike | None) -> NoiseModel | None:
    """Return the model that a ``noise_std`` stands for, or None if it holds plain deviations."""
    if isinstance(noise_std, NoiseSource):
        return NoiseModel({"noise": noise_std})
    return noise_std if isinstance(noise_std, NoiseModel) else None


def split_noise(noise_std: NoiseLike, space: Space, present: Mask) -> tuple[Vector, Factor | None]:
    """Return the deviations of a ``noise_std``, and the factor L of ``Whitening``. Collective."""
    if isinstance(noise_std, NoiseSource):
        noise_std = NoiseModel({"noise": noise_std})
    if isinstance(noise_std, NoiseModel):
        return noise_std._split(space, present)  # noqa: SLF001
    return completed(space, noise_std, "noise_std"), None


def _readings(residuals: ArrayLike, dimensions: int = 2) -> tuple[Vector, Mask]:
    """Return an array of at most so many dimensions, and a mask of its rows that hold no NaN."""
    if np.iscomplexobj(residuals):
        raise InputError("the residuals must be real; residuals.view(float) lists both parts")
    values = np.asarray(residuals, dtype=float)
    if not 1 <= values.ndim <= dimensions or not values.size:
        wanted = "a vector" if dimensions == 1 else "a vector, or a matrix of such columns"
        raise InputError(f"the residuals must be {wanted}, not of shape {values.shape}")
    if np.isinf(values).any():
        raise InputError("the residuals have an infinite value; mark missing readings with NaN")
    present = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
    if not present.any():
        raise InputError("every residual is missing (NaN)")
    return values, present

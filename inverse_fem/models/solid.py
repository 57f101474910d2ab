"""Hooke's law for an isotropic solid: σ = λ tr(ε) I + 2μ ε, with ε = (∇u + ∇uᵀ)/2.

Strain and stress are 3 × 3 tensors in every dimension, and the third direction of an axisymmetric
body is the hoop.

Elements *lock* if λ is far above μ: they cannot keep their volume at every point, and are then too
stiff in shear. So such a solid of quadratic simplices resists the change of volume at each
point only up to ``POINTWISE`` times μ. The rest of λ resists the mean change in each cell. That is
the stable pair P2/P0 with a grad-div term, after the pressure has been eliminated.

That costs a second quadrature rule. A solid at rest whose Poisson's ratio is not a plain number is
seldom so stiff, and goes without it; the ratio is checked where a fit ends.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.parallel import largest
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.forms import compile_expression, holds_ufl
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.models.terms import Arguments, Body, Expression, Term

PLANES = ("stress", "strain")
"""One of these vanishes across the plane of a 2D body."""

POINTWISE = 9.0
"""Up to this ratio λ/μ, which is a Poisson's ratio of 0.45, elements do not lock."""

_MODERATE = POINTWISE / (2 + 2 * POINTWISE)
"""This is that Poisson's ratio."""

_LOCKING = (
    "these elements lock, and are too stiff, at a Poisson's ratio of {ratio:.6g}; above 0.45, take "
    "degree 4, or degree 2 on triangles or tetrahedra{condition}"
)

_OFF_CENTRE = 3e-5
"""Two points this near to a cell's centre stand for it, since FFCx mistakes a one-point rule's
values for constants of the cell. They add about 1e-8 of λ to the pointwise stiffness."""


@dataclass(frozen=True)
class Solid:
    """A solid is a body that obeys Hooke's law.

    Attributes:
        shear: The shear modulus, which takes the place of Young's if it is given.
        loss: The imaginary part of whichever modulus is given.
        loss_factor: The ratio of that part to the real one, in place of ``loss``.
        degree: The degree of the displacement's elements.
        vibrates: Whether the solid has a frequency.
    """

    body: Body
    young: Term
    poisson: Term
    plane: str = "stress"
    shear: Term = None
    loss: Term = None
    loss_factor: Term = None
    degree: int = 2
    vibrates: bool = False

    def __post_init__(self) -> None:
        if self.plane not in PLANES:
            raise InputError(f"plane cannot be '{self.plane}'; {suggestion(self.plane, PLANES)}")
        if self.body.domain.dim == 1 or self.body.domain.dim != self.body.mesh.geometry.dim:
            raise InputError("an elastic body needs a flat 2D mesh or a 3D one")
        if isinstance(self.poisson, int | float) and not -1 < self.poisson <= 0.5:
            raise InputError(f"Poisson's ratio must lie between −1 and 0.5, not {self.poisson}")
        if isinstance(self.poisson, float) and self.poisson == 0.5 and not self._is_thin():
            raise InputError("Poisson's ratio must be below 0.5, except in plane stress")
        if self.loss is not None and self.loss_factor is not None:
            raise InputError("give either the loss or the loss_factor, and not both")

    def gradient(self, u: Expression) -> Expression:
        """Return ∇u as a 3 × 3 tensor. On the axis, the hoop strain u/r has the limit ∂u/∂r."""
        plain = ufl.grad(u)
        if self.body.domain.dim == 3:
            return plain
        hoop = 0
        if self.body.axisymmetric:
            on_axis = ufl.conditional(self.body.on_axis(), 1.0, 0.0)
            curvature = ufl.conditional(self.body.on_axis(), 0.0, 1 / self.body.x[0])
            hoop = curvature * u[0] + on_axis * plain[0, 0]
        rows = [[plain[i, 0], plain[i, 1], 0] for i in range(2)]
        return ufl.as_matrix([*rows, [0, 0, hoop]])

    def strain(self, at: Arguments) -> Expression:
        """Return ε. A thin plate contracts so that σ₃₃ = 0: ε₃₃ = −ν (ε₁₁ + ε₂₂)/(1 − ν)."""
        strain = ufl.sym(self.gradient(at.u))
        if not self._is_thin():
            return strain
        poisson = self.body.evaluate(self.poisson, at, "Poisson's ratio")
        across = -poisson / (1 - poisson) * ufl.tr(strain)
        return strain + ufl.diag(ufl.as_vector([0, 0, across]))

    def stress(self, at: Arguments) -> Expression:
        """Return the stress σ."""
        stress = self._pointwise_stress(at)
        if not self._averages_volume():
            return stress
        return stress + self._rest_of_lambda(at) * self._mean_swelling(at.u) * ufl.Identity(3)

    def work(self, at: Arguments, v: Expression) -> list[tuple[Expression, ufl.Measure]]:
        """Return the integrands of the stress's work on a virtual displacement v."""
        parts = [(ufl.inner(self._pointwise_stress(at), self.gradient(v)), ufl.dx)]
        if self._averages_volume():
            swellings = ufl.tr(self.gradient(at.u)) * ufl.tr(self.gradient(v))
            parts.append((self._rest_of_lambda(at) * swellings, _at_centres(self.body.domain.dim)))
        return parts

    def warn_of_locking(self) -> None:
        """Warn if a stated Poisson's ratio locks the elements."""
        ratio = max(self._stated_ratios(), default=0.0)
        if ratio > _MODERATE and self._can_lock():
            warnings.warn(_LOCKING.format(ratio=ratio, condition=""), stacklevel=3)

    def may_lock_in_a_fit(self) -> bool:
        """Return whether the elements can lock, at a ratio that is not known beforehand."""
        return self._can_lock() and not self._is_ratio_stated()

    def doubts_of_locking(self, model: WeakFormModel) -> tuple[str, ...]:
        """Say if the ratio at a model's present parameter locks the elements. Collective."""
        space = fem.functionspace(self.body.mesh, ("DG", 0))
        ratios = fem.Function(space)
        highest = 0.0
        for case in model.cases:
            at = Arguments(0.0, model.symbols.u, model.symbols.m, *case)
            poisson = self.body.evaluate(self.poisson, at, "Poisson's ratio")
            if holds_ufl(poisson):
                ratios.interpolate(compile_expression(Splitting().parts(poisson).real, space))
                highest = ratios.x.array.max(initial=highest)
        highest = float(largest(model.comm, highest))
        if highest <= _MODERATE:
            return ()
        condition = "" if self.vibrates else " with the ratio stated as a number"
        return (_LOCKING.format(ratio=highest, condition=condition),)

    def _shear_modulus(self, at: Arguments) -> Expression:
        """Return μ, which is complex if the solid has a loss."""
        body = self.body
        if self.shear is None:
            modulus = body.evaluate(self.young, at, "Young's modulus")
        else:
            modulus = body.evaluate(self.shear, at, "shear modulus")
        if self.loss is not None:
            modulus += 1j * body.evaluate(self.loss, at, "loss modulus")
        if self.loss_factor is not None:
            modulus *= 1 + 1j * body.evaluate(self.loss_factor, at, "loss factor")
        if self.shear is None:
            return modulus / (2 + 2 * body.evaluate(self.poisson, at, "Poisson's ratio"))
        return modulus

    def _pointwise_stress(self, at: Arguments) -> Expression:
        """Return σ without the part that comes from the cells' mean change of volume."""
        poisson = self.body.evaluate(self.poisson, at, "Poisson's ratio")
        strain = ufl.sym(self.gradient(at.u))
        if self._is_thin():
            swelling = 2 * poisson / (1 - poisson) * ufl.diag(ufl.as_vector([1, 1, 0]))
        elif self._averages_volume():
            swelling = ufl.min_value(_volume_ratio(poisson), POINTWISE) * ufl.Identity(3)
        else:
            swelling = _volume_ratio(poisson) * ufl.Identity(3)
        return self._shear_modulus(at) * (2 * strain + ufl.tr(strain) * swelling)

    def _rest_of_lambda(self, at: Arguments) -> Expression:
        """Return the part of λ that resists the cells' mean change of volume."""
        ratio = _volume_ratio(self.body.evaluate(self.poisson, at, "Poisson's ratio"))
        return self._shear_modulus(at) * (ratio - ufl.min_value(ratio, POINTWISE))

    def _mean_swelling(self, u: Expression) -> Expression:
        """Return tr(ε) at each cell's centre. Taylor's formula is exact, as u is quadratic."""
        jacobian = -ufl.inv(ufl.grad(self._reference_step))  # A sensor cannot read ufl.Jacobian.
        step = jacobian * self._reference_step
        swelling = ufl.div(u) + ufl.dot(ufl.grad(ufl.div(u)), step)
        if not self.body.axisymmetric:
            return swelling
        slope = ufl.grad(u[0])
        radial = u[0] + ufl.dot(slope + ufl.grad(slope) * step / 2, step)
        return swelling + radial / (self.body.x[0] + step[0])

    @cached_property
    def _reference_step(self) -> fem.Function:
        """Return the vector from each point to its cell's centre, in the reference cell."""
        dimension = self.body.domain.dim
        space = fem.functionspace(self.body.mesh, ("DG", 1, (dimension,)))
        vertices = space.element.interpolation_points
        step = fem.Function(space)
        step.x.array.reshape(-1, dimension)[space.dofmap.list] = vertices.mean(axis=0) - vertices
        return step

    def _ratios(self) -> list[Term]:
        """Return Poisson's ratio in each region, or the one for all."""
        return list(self.poisson.values()) if isinstance(self.poisson, Mapping) else [self.poisson]

    def _stated_ratios(self) -> list[float]:
        return [ratio for ratio in self._ratios() if isinstance(ratio, int | float)]

    def _is_ratio_stated(self) -> bool:
        return len(self._stated_ratios()) == len(self._ratios())

    def _averages_volume(self) -> bool:
        if self._is_thin() or self.degree != 2 or not self.body.mesh.ufl_cell().is_simplex:
            return False
        if self.vibrates and not self._is_ratio_stated():
            return True
        return any(ratio > _MODERATE for ratio in self._stated_ratios())

    def _can_lock(self) -> bool:
        """Return whether a high ratio would lock the elements."""
        return self.degree <= 3 and not self._is_thin() and not self._averages_volume()

    def _is_thin(self) -> bool:
        return self.body.domain.dim == 2 and self.plane == "stress" and not self.body.axisymmetric


def _at_centres(dimension: int) -> ufl.Measure:
    """Return the measure that takes an integrand at the centre of each simplex."""
    centre = np.full(dimension, 1 / (dimension + 1))
    offset = _OFF_CENTRE * np.arange(1, dimension + 1)
    rule = {
        "quadrature_rule": "custom",
        "quadrature_points": np.array([centre - offset, centre + offset]),
        "quadrature_weights": np.full(2, 0.5 / math.factorial(dimension)),
    }
    return ufl.dx(metadata=rule)


def _volume_ratio(poisson: Expression) -> Expression:
    """Return λ/μ."""
    return 2 * poisson / (1 - 2 * poisson)

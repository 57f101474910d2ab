"""Boundary conditions and point sources for the built-in models.

Each value is a term: a number, a UFL expression or a function, as ``models.terms`` describes.
A region is given by its name or its number.
"""

from dataclasses import dataclass
from typing import Any

STEFAN_BOLTZMANN = 5.670374419e-8
"""σ in W/(m² K⁴)."""


@dataclass(frozen=True)
class Dirichlet:
    """u = value on a region of the boundary. In a vector, None leaves a component free."""

    region: str | int
    value: Any = 0.0


@dataclass(frozen=True)
class Flux:
    """k ∂u/∂n = value, the flux into the domain. A boundary without a condition has none.

    With ``total``, the value is the whole inflow, which is spread evenly over the region.
    """

    region: str | int
    value: Any = 0.0
    total: bool = False


@dataclass(frozen=True)
class Robin:
    """k ∂u/∂n = transfer · (value − u), with the ambient temperature as value."""

    region: str | int
    value: Any = 0.0
    transfer: Any = 1.0


@dataclass(frozen=True)
class Radiation:
    """k ∂u/∂n = emissivity · σ (value⁴ − u⁴), with the surroundings' temperature as value.

    Temperatures are counted from ``absolute_zero``, which is −273.15 if they are in °C. The
    default σ is in SI units.
    """

    region: str | int
    value: Any
    emissivity: Any = 1.0
    absolute_zero: float = 0.0
    stefan_boltzmann: float = STEFAN_BOLTZMANN


@dataclass(frozen=True)
class LumpedCapacity:
    """k ∂u/∂n = −value ∂u/∂t: a well-conducting layer on the boundary, or a well's storage.

    The value is a capacity for each area; with ``total``, that of the whole region.
    """

    region: str | int
    value: Any
    total: bool = False


@dataclass(frozen=True)
class Traction:
    """σn = value, the force on each area. A single number acts along the outward normal.

    With ``total``, the value is the whole force, which is spread evenly over the region.
    """

    region: str | int
    value: Any = 0.0
    total: bool = False


@dataclass(frozen=True)
class PointSource:
    """An inflow at a point, such as a well; a pump that draws has a negative ``rate``.

    The rate is the whole inflow: over the thickness, and around the axis if there is one. The
    point may be a function of the experiment.
    """

    point: Any
    rate: Any = 1.0

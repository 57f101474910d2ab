"""Boundary conditions and point sources for the built-in models.

Each value is a term: a number, a UFL expression or a function, as ``models.terms`` describes.
A region is given by its name or its number.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from inverse_fem.models.terms import Term

STEFAN_BOLTZMANN = 5.670374419e-8
"""This is the Stefan–Boltzmann constant σ in W/(m² K⁴)."""


@dataclass(frozen=True)
class Dirichlet:
    """This condition holds u = value on a region of the boundary.

    Args:
        region: The region's name or number.
        value: The value of u. In a vector, None leaves a component free.
    """

    region: str | int
    value: Term = 0.0


@dataclass(frozen=True)
class Flux:
    """This condition sets k ∂u/∂n = value. What a velocity carries across comes on top.

    Args:
        region: The region's name or number.
        value: The flux into the domain.
        total: Whether the value is the whole inflow, which is spread evenly over the region.
    """

    region: str | int
    value: Term = 0.0
    total: bool = False


@dataclass(frozen=True)
class Robin:
    """This condition sets k ∂u/∂n = transfer · (value − u).

    Args:
        region: The region's name or number.
        value: The ambient temperature.
        transfer: The heat transfer coefficient.
    """

    region: str | int
    value: Term = 0.0
    transfer: Term = 1.0


@dataclass(frozen=True)
class Radiation:
    """This condition sets k ∂u/∂n = emissivity · σ (value⁴ − u⁴).

    Args:
        region: The region's name or number.
        value: The temperature of the surroundings.
        emissivity: The emissivity of the surface.
        absolute_zero: Temperatures are counted from this, which is −273.15 if they are in °C.
        stefan_boltzmann: The constant σ; by default in SI units.
    """

    region: str | int
    value: Term
    emissivity: Term = 1.0
    absolute_zero: float = 0.0
    stefan_boltzmann: float = STEFAN_BOLTZMANN


@dataclass(frozen=True)
class LumpedCapacity:
    """This condition sets k ∂u/∂n = −value ∂u/∂t, for a conducting layer or a well's storage.

    Args:
        region: The region's name or number.
        value: The capacity per area.
        total: Whether the value is the capacity of the whole region.
    """

    region: str | int
    value: Term
    total: bool = False


@dataclass(frozen=True)
class Inflow:
    """This condition lets the flow bring a value in: (vu − k∇u)·n = value v·n.

    It is the condition of the third kind, or Danckwerts's. Where the flow leaves, it is `Outflow`.

    Args:
        region: The region's name or number.
        value: The value of u in what flows in.
    """

    region: str | int
    value: Term = 0.0


@dataclass(frozen=True)
class Outflow:
    """This condition lets the flow carry u out, with k ∂u/∂n = 0, as an unstated boundary does.

    Args:
        region: The region's name or number.
    """

    region: str | int


@dataclass(frozen=True)
class Traction:
    """This condition loads an elastic body's boundary with σn = value.

    Args:
        region: The region's name or number.
        value: The force per area. A single number acts along the outward normal.
        total: Whether the value is the whole force, which is spread evenly over the region.
    """

    region: str | int
    value: Term = 0.0
    total: bool = False


@dataclass(frozen=True)
class PointSource:
    """A point source is an inflow at one point, such as a well.

    Args:
        point: The coordinates, or a function that returns them. They may depend on the
            experiment, the time and unknown numbers, as in ``lambda m: [m.x, m.y]``.
        rate: The whole inflow, over the thickness and around the axis if there is one. It is
            negative for a pump that draws.
    """

    point: Term
    rate: Term = 1.0

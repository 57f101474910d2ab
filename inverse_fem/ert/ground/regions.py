"""What the user knows of the ground: layers and regions, and how a command spells them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_range, suggestion
from inverse_fem.ert.ground.meshed import Floats

type Layer = float | str | ArrayLike
"""The base of a layer is a depth, or points on it; or either as text, such as "0,-3;50,-5"."""

RANGES = ("x", "y", "z", "depth")
"""A region may be limited in each of these coordinates."""

_KEYS = (*RANGES, "outline", "water", "name", "resistivity", "uniform")


@dataclass(frozen=True)
class Region:
    """A region is a known part of the ground, whose border the mesh follows.

    The image need not be smooth across that border. The region is where all its limits hold, and
    a later region covers an earlier one. As text it is written like ``"x=10..20 depth=..3
    resistivity=30"``, ``"outline=0,-1;8,-1;4,-5 uniform"`` or ``"water=0 resistivity=25"``.

    Args:
        name: What messages call it. Without any limit, this is a region of the user's own mesh.
        x: The lowest and highest x, in m. Under a line, x is that of the section.
        y: The lowest and highest y, in 3D.
        z: The lowest and highest height.
        depth: The least and greatest depth, straight down from the ground.
        outline: The corners of a polygon: x and height under a line, and x and y in 3D.
        water: The height of a water level. The region is the water above lower ground, and the
            electrodes there lie on its bed.
        resistivity: The known resistivity in Ω m, which is then not fitted.
        uniform: Whether one resistivity is fitted for the whole region.

    Example:
        ```python
        lake = ifem.Region("lake", water=0.0, resistivity=25.0)
        wall = ifem.Region(x=(10, 12), depth=(0, 3), uniform=True)
        ```
    """

    name: str | None = None
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None
    depth: tuple[float, float] | None = None
    outline: ArrayLike | None = None
    water: float | None = None
    resistivity: float | None = None
    uniform: bool = False

    def __post_init__(self) -> None:
        for key, limits in self.ranges.items():
            if np.shape(limits) != (2,) or not limits[0] < limits[1]:
                raise InputError(f"a region's {key} is a lower and a higher limit, not {limits}")
        if self.outline is not None:
            corners = _rows(self.outline, "a region's outline")
            if corners.shape[1] != 2 or len(np.unique(corners, axis=0)) < 3:
                raise InputError("a region's outline needs three or more corners of two numbers")
            object.__setattr__(self, "outline", corners)
        if self.resistivity is not None:
            require_range("a region's resistivity", self.resistivity)
        if self.water is not None and not np.isfinite(self.water):
            raise InputError(f"a water level is a height in m, not {self.water}")
        if self.water is not None and (self.ranges or self.outline is not None):
            raise InputError("water fills all that is below its level, and takes no other limit")
        if self.name is None and not self.has_limits:
            raise InputError("a region needs x, y, z, depth, outline or water, or a mesh's name")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return the limits of each coordinate that has any."""
        return {key: getattr(self, key) for key in RANGES if getattr(self, key) is not None}

    @property
    def has_limits(self) -> bool:
        """Return whether the region says where it is, and is not just a name in a mesh."""
        return bool(self.ranges) or self.outline is not None or self.water is not None


def as_regions(given: Region | str | Sequence[Region | str] | None) -> list[Region]:
    """Return the regions, of which any may be given as text."""
    listed = [given] if isinstance(given, Region | str) else list(given or ())
    for region in listed:
        if not isinstance(region, Region | str):
            raise InputError(f"a region is a Region or text such as 'x=10..20', not {region!r}")
    return [_parse_region(region) if isinstance(region, str) else region for region in listed]


def as_layers(given: Layer | Sequence[Layer] | None, dim: int) -> list[float | Floats]:
    """Return the base of each layer, as a depth or as rows of ``dim`` coordinates."""
    if given is None:
        return []
    listed: Any = [given] if np.isscalar(given) else given
    bases: list[float | Floats] = []
    for layer in listed:
        rows = _rows(layer, "the base of a layer")
        if rows.size == 1:
            require_range("the depth of a layer's base", rows.item())
            bases.append(rows.item())
        elif rows.shape[1] == dim and len(rows) > 1:
            bases.append(rows)
        else:
            point = "x and height" if dim == 2 else "x, y and height"
            raise InputError(
                f"the base of a layer is one depth, or two or more points of {point}, not {layer!r}"
            )
    return bases


def _parse_region(text: str) -> Region:
    settings: dict[str, Any] = {}
    for word in text.split():
        key, _, value = word.partition("=")
        if key not in _KEYS:
            raise InputError(f"the region '{text}' has no key '{key}'; {suggestion(key, _KEYS)}")
        if key in settings:
            raise InputError(f"the region '{text}' gives {key} twice")
        try:
            settings[key] = _parse_value(key, value)
        except ValueError:
            raise InputError(
                f"cannot read '{word}' in the region '{text}'; write it without blanks, like "
                "x=10..20, depth=..3, outline=0,-1;8,-1;4,-5, water=0, resistivity=30 or uniform"
            ) from None
    return Region(**settings)


def _parse_value(key: str, value: str) -> object:
    if key in RANGES:
        low, high = value.split("..")
        return (float(low or "-inf"), float(high or "inf"))
    if key == "uniform":
        return bool(["false", "true"].index(value.lower() or "true"))
    return value if key in ("name", "outline") else float(value)


def _rows(given: Any, what: str) -> Floats:
    """Return finite numbers as rows; text has commas within a row, and semicolons between."""
    listed = [row.split(",") for row in given.split(";")] if isinstance(given, str) else given
    try:
        rows = np.atleast_2d(np.asarray(listed, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of one length, not {given!r}") from None
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise InputError(f"{what} must be rows of finite numbers, not {given!r}")
    return rows

"""Values of the parameter in a problem file: its start, its truth and its bounds."""

import numpy as np

from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.io.settings import Settings
from inverse_fem.study.setup import formula


def parameter_value(
    table: Settings, key: str, space: Space, fill: Vector | None = None
) -> Vector | None:
    """A number, a formula, or a table of them by unknown; None if the key is absent.

    Unknowns that a table leaves out take their entries from ``fill``, if that is given.
    """
    value = table.value(key, None)
    if value is None:
        return None
    if not isinstance(space, ProductSpace):
        return _evaluate(table, key, space)
    if not isinstance(value, dict):
        return np.concatenate([_evaluate(table, key, part) for part in space.parts.values()])
    named, pieces = table.table(key), []
    for name, (part, default) in zip(
        space.parts, space.split(np.zeros(space.size) if fill is None else fill), strict=True
    ):
        given = named.value(name) if fill is None else named.value(name, None)
        pieces.append(default if given is None else _evaluate(named, name, part))
    return np.concatenate(pieces)


def _evaluate(table: Settings, key: str, space: Space) -> Vector:
    """In x, y, z on a mesh; without one, in the entry's number n and in x = (n − 1)/size."""
    mesh = getattr(space, "mesh", None)
    parsed = formula(table, key, variables="nx" if mesh is None else "xyz"[: mesh.geometry.dim])
    assert parsed is not None
    if not parsed.names:
        return np.full(space.size, float(parsed.numpy()))
    if mesh is None:
        at = {"n": space.keys + 1.0, "x": space.keys / space.dimension}
    else:
        at = dict(zip("xyz", space.points.T, strict=False))  # type: ignore[attr-defined]
    with together(space.comm):
        return np.array(parsed.numpy(**at))

"""The switch that turns every shortcut off. docs/solvers.md lists the shortcuts.

A shortcut changes only the time that a result takes, and has a plain path beside it. Code asks
``shortcuts_allowed`` where it uses a shortcut, so the switch also reaches objects made earlier.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from inverse_fem.core.errors import InputError

VARIABLE = "INVERSE_FEM_SHORTCUTS"
"""This environment variable turns the shortcuts off if it is 0."""

_open_blocks = 0
"""This is the number of ``no_shortcuts`` blocks that have begun and not ended."""


def shortcuts_allowed() -> bool:
    """Return whether shortcuts may be taken at this moment."""
    setting = os.environ.get(VARIABLE, "")
    if setting not in ("", "0", "1"):
        raise InputError(f"the environment variable {VARIABLE} must be 0 or 1, not {setting!r}")
    return setting != "0" and _open_blocks == 0


@contextmanager
def no_shortcuts() -> Iterator[None]:
    """Compute everything inside the block in the plainest way, to check a result.

    Matrices are assembled and factorised for each use, experiments share nothing, and each solve
    starts from the state's guess. That takes many times as long. The block also governs models
    that were made before it. Every rank must enter it.

    Example:
        ```python
        def slope(x, h):
            return np.cos(x) * h

        model = ifem.ArrayModel(np.sin, slope, slope, parameters=3, data=3)
        with ifem.no_shortcuts():
            plain = model(0.5)
        assert np.allclose(plain, model(0.5))
        ```
    """
    global _open_blocks
    _open_blocks += 1
    try:
        yield
    finally:
        _open_blocks -= 1

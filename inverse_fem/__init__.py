"""PDE inverse problems on finite elements.

The names in ``__init__.pyi`` are the public API; the submodules are not. They load on first use,
so the command line starts quickly and NumPy models work without DOLFINx.
"""

from typing import Any

import lazy_loader

from inverse_fem import _startup

__version__ = "0.3.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    try:
        return _load(name)
    except ModuleNotFoundError as error:
        raise _startup.explain(error) from None

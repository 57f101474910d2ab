"""Arrays that are known to hold an unknown's own values, where a plain array holds a vector."""

from typing import Any

import numpy as np

_KEEPING_THE_UNITS = {
    np.add,
    np.subtract,
    np.multiply,
    np.divide,
    np.positive,
    np.negative,
    np.absolute,
    np.maximum,
    np.minimum,
    np.rint,
}
"""Values that went through these are still values. Their logarithms, for one, are not."""


class Values(np.ndarray):
    """This array holds an unknown's values, never their logarithms.

    It is whole on every rank, and in the declared order. Copies, multiples and sums of such an
    array are again of this kind.
    """

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if return_scalar or not plain.ndim:
            return plain[()]
        if context is None or plain.shape != self.shape or plain.dtype != self.dtype:
            return plain
        operation = context[0]
        is_value = operation in _KEEPING_THE_UNITS or operation.__name__ == "clip"
        return plain.view(Values) if is_value else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))

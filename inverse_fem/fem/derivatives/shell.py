"""A linearisation as a PETSc shell matrix."""

import numpy as np
from petsc4py import PETSc

from inverse_fem.core.errors import require_kind
from inverse_fem.core.model import Linearization
from inverse_fem.core.spaces import Space, Vector


def as_petsc_matrix(linearization: Linearization) -> PETSc.Mat:
    """Wrap the derivative J as a PETSc shell matrix. Collective.

    Where every rank holds the whole of a vector, as with sensor data, rank 0 owns it in PETSc.

    Args:
        linearization: The result of ``model.linearize(x)``.

    Returns:
        A matrix that applies J to coefficient vectors. ``multTranspose`` is the plain transpose.
    """
    require_kind("the argument", linearization, Linearization, "model.linearize(x)")
    shell = _Shell(linearization)
    model = linearization.model
    spaces = (model.data_space, model.parameter_space)
    sizes = [(shell.owned(space), space.dimension) for space in spaces]
    matrix = PETSc.Mat().createPython(sizes, shell, comm=model.comm)
    matrix.setUp()
    return matrix


class _Shell:
    """PETSc calls this object's ``mult`` and ``multTranspose``."""

    def __init__(self, linearization: Linearization) -> None:
        self._linearization = linearization
        self._model = linearization.model

    def owned(self, space: Space) -> int:
        """Return how many of a space's entries this rank owns in PETSc."""
        return space.size if space.comm.size > 1 or self._model.comm.rank == 0 else 0

    def _read(self, vector: PETSc.Vec, space: Space) -> Vector:
        values = np.array(vector.array_r)
        return values if space.comm.size > 1 else np.asarray(self._model.comm.bcast(values))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        image = self._linearization.apply(self._read(x, self._model.parameter_space))
        y.array_w[:] = image[: y.local_size]

    def multTranspose(self, _: PETSc.Mat, y: PETSc.Vec, x: PETSc.Vec) -> None:
        image = self._linearization.transpose(self._read(y, self._model.data_space))
        x.array_w[:] = image[: x.local_size]

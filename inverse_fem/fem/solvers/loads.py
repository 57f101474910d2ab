"""Many loads on one matrix."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, fixed_dofs, owned_size


class LoadSolver:
    """This solves a(u, v) = ℓ(v) for many loads ℓ, with one factorisation. Collective.

    The matrix is assembled and factorised again only when a function or a constant in the form
    has changed. In 3D, factors serve up to 250,000 unknowns, and multigrid beyond that.

    Args:
        form: The bilinear form a.
        bcs: The solutions vanish where these conditions hold.

    Attributes:
        counts: The loads that were solved for, as ``forward``, and the ``factorizations``.

    Example:
        ```python
        import ufl
        from dolfinx import fem

        mesh = ifem.box_mesh(MPI.COMM_SELF, [4]).mesh
        space = fem.functionspace(mesh, ("Lagrange", 1))
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        solver = ifem.LoadSolver(u * v * ufl.dx)
        inverse = solver.solve(np.eye(5))
        assert np.allclose(inverse, inverse.T)
        ```
    """

    def __init__(self, form: ufl.Form, bcs: Sequence[fem.DirichletBC] = ()) -> None:
        arguments = form.arguments() if isinstance(form, ufl.Form) else ()
        spaces = [argument.ufl_function_space() for argument in arguments]
        if len(spaces) != 2 or spaces[0] != spaces[1]:
            raise InputError("the form must be bilinear, with one space for both of its arguments")
        self.counts = SolveCounts()
        self._size = owned_size(spaces[0])
        self._fixed = fixed_dofs(spaces[0], bcs)
        self._matrix = FormMatrix(form, bcs)
        self._solver = LinearSolver(
            self._matrix, spaces[0], "loads", counts=self.counts, many_loads=True
        )

    def solve(self, loads: ArrayLike) -> Vector:
        """Solve for each load. Collective.

        Args:
            loads: A row for each load, with the entries of its assembled vector that this rank
                owns; or one such vector.

        Returns:
            The owned entries of the solutions, in the shape of ``loads``.
        """
        with together(self._matrix.comm):
            rows = np.array(loads, dtype=float)
            if rows.ndim not in (1, 2) or rows.shape[-1] != self._size:
                raise InputError(
                    f"a load has {self._size} entries here; got the shape {rows.shape}"
                )
        rows[..., self._fixed] = 0.0
        self._matrix.refresh()
        self.counts.forward += len(np.atleast_2d(rows))
        return self._solver.solve(rows)

"""A forward model of readings between poles, whose derivative comes from the poles' fields.

A unit source at pole i gives the field uᵢ, and Gᵢⱼ = uᵢ(xⱼ) is symmetric. A reading is a sparse
sum of such transfers. By reciprocity δGᵢⱼ = −a(δσ; uᵢ, uⱼ), so the derivative needs no solve.
"""

from collections.abc import Iterable, Iterator, Sequence

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy import sparse

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import stretch, together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ArraySpace, Space, Vector, VectorLike
from inverse_fem.fem.domains.points import as_coordinates
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.reciprocity.derivative import FieldReader, KeptFields, KeptJacobian, WaveFields
from inverse_fem.fem.reciprocity.matrices import SplitMatrix, WaveForm
from inverse_fem.fem.reciprocity.products import Indices
from inverse_fem.fem.reciprocity.readings import Transfers
from inverse_fem.fem.reciprocity.waves import PLANAR, Wave
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import fixed_dofs

DENSE_LIMIT = 100_000_000
"""A Jacobian is kept if it has no more entries than this, or takes less room than the fields."""

_LOADS_AT_ONCE = 64
"""The solver gets this many loads at a time, which bounds the memory for them."""

_ON_THE_BOUNDARY = 1e-6
"""A pole may lie this share of the mesh's size outside it."""


class ReciprocalModel(ForwardModel):
    """This model maps a coefficient on the cells to readings between poles. Collective.

    The field of a pole solves σa(u, v) + b(u, v) = v(pole) for symmetric forms a and b. One
    factorisation for each wave serves all poles, and the derivative needs no further solve.
    The forms are assembled once, so later changes of their constants have no effect.

    Args:
        form: The function ``form(u, v, k)`` that returns a, for the wavenumber k. On each cell,
            and on its facets in the boundary, σ multiplies it.
        space: The scalar Lagrange space of the fields, on a mesh of ``MPI.COMM_SELF``.
        poles: The points where the sources and the sensors are.
        sources: A dense or sparse matrix with a row for each reading: the strength of each pole.
        sensors: Another such matrix: the weight of the field at each pole in that reading.
        fixed_form: A function like ``form`` that returns b, which σ does not multiply.
        bcs: The fields vanish where these conditions hold.
        parameter_of_cell: The entry of σ that each cell takes. By default each has its own.
        parameter_space: The space of σ. By default it is Euclidean.
        waves: The 2D problems whose weighted sum is the field; see `point_source_waves`.
        comm: The ranks that share the waves and the poles. Each holds the whole mesh.

    Example:
        ```python
        import ufl
        from dolfinx import fem

        def conduction(u, v, k):
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

        def cooling(u, v, k):
            return u * v * ufl.ds

        mesh = ifem.box_mesh(MPI.COMM_SELF, [4]).mesh
        space = fem.functionspace(mesh, ("Lagrange", 1))
        model = ifem.ReciprocalModel(
            conduction, space, [0.0, 1.0], [[1, 0]], [[0, 1]], fixed_form=cooling
        )
        assert np.allclose(model(1.0), 1 / 3)
        ```
    """

    def __init__(
        self,
        form: WaveForm,
        space: fem.FunctionSpace,
        poles: ArrayLike,
        sources: ArrayLike | sparse.sparray,
        sensors: ArrayLike | sparse.sparray,
        *,
        fixed_form: WaveForm | None = None,
        bcs: Sequence[fem.DirichletBC] = (),
        parameter_of_cell: ArrayLike | None = None,
        parameter_space: Space | None = None,
        waves: Sequence[Wave] = PLANAR,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        _require_plain_space(space)
        owners = _owners(parameter_of_cell, len(space.dofmap.list), parameter_space)
        points = as_coordinates(poles, space.mesh.geometry.dim, "the poles")
        transfers = Transfers(sources, sensors, len(points))
        super().__init__(
            parameter_space or ArraySpace(int(owners.max()) + 1),
            ArraySpace(transfers.count),
            positive=True,
            comm=comm,
        )
        self.waves = tuple(Wave(*wave) for wave in waves)
        if not self.waves:
            raise InputError("a model needs at least one wave")

        at_poles = Points(space.mesh, points, _ON_THE_BOUNDARY).values(space).matrix
        is_free = np.ones(at_poles.shape[1])
        is_free[fixed_dofs(space, bcs)] = 0
        self._loads = sparse.csr_array(at_poles * is_free)
        self._shares = self._share_out()
        self._parts: dict[int, Vector] = {}
        self._fixed_entries: dict[int, Vector] = {}
        with together(comm):
            self._split = SplitMatrix(space, owners, bcs)
            for index in self._shares:
                wavenumber = self.waves[index].wavenumber
                self._parts[index] = self._split.assemble(form, wavenumber)
                if fixed_form is not None:
                    fixed_parts = self._split.assemble(fixed_form, wavenumber)
                    self._fixed_entries[index] = self._split.summed(fixed_parts)
        self._solver = LinearSolver(
            self._split.matrix, space, "poles", counts=self.counts, many_loads=True
        )
        weights = [wave.weight for wave in self.waves]
        self._reader = FieldReader(self._loads, transfers, self._split, self._parts, weights)

    def _share_out(self) -> dict[int, range]:
        """Return the poles that this rank solves for, by wave."""
        count = self._loads.shape[0]
        jobs = stretch(self.comm, len(self.waves) * count)
        shares = {
            index: range(max(jobs.start - index * count, 0), min(jobs.stop - index * count, count))
            for index in range(len(self.waves))
        }
        return {index: poles for index, poles in shares.items() if poles}

    def fields(self, coefficient: Vector) -> Iterator[WaveFields]:
        """Solve for the waves that this rank has a share in, one by one. Collective.

        Args:
            coefficient: The vector σ.

        Yields:
            The fields of each such wave. Every rank must take them all.
        """
        if not np.all((coefficient > 0) & np.isfinite(coefficient)):
            raise SolveError("the coefficient is not positive and finite")
        count = self._loads.shape[0]
        factorizations = self.counts.factorizations
        solved = (self._solve(index, coefficient) for index in self._shares)
        if self.comm.size > 1:
            with together(self.comm):
                solved = (wave for wave in list(solved))
        self.counts.forward += count
        yield from self._completed(solved) if self.comm.size > 1 else solved
        self.counts.factorizations = factorizations + len(self.waves)

    def _solve(self, index: int, coefficient: Vector) -> WaveFields:
        """Return one wave's fields, with zeros for the poles of other ranks."""
        entries = self._split.summed(self._parts[index], coefficient)
        self._split.set_entries(entries + self._fixed_entries.get(index, 0.0))
        count, size = self._loads.shape
        poles = self._shares[index]
        values = np.zeros((size, count))
        for start in poles[::_LOADS_AT_ONCE]:
            batch = slice(start, min(start + _LOADS_AT_ONCE, poles.stop))
            values[:, batch] = self._solver.solve(self._loads[batch].toarray()).T
        return WaveFields(index, values, (poles.start / count, poles.stop / count))

    def _completed(self, solved: Iterable[WaveFields]) -> list[WaveFields]:
        """Fill in the other ranks' poles, in the waves that several ranks share. Collective."""
        by_index = {wave.index: wave for wave in solved}
        shared = [index for index, wave in by_index.items() if wave.share != (0, 1)]
        for index in sorted(set().union(*self.comm.allgather(shared))):
            values = by_index[index].values if index in shared else np.zeros(self._loads.T.shape)
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return list(by_index.values())

    def __call__(self, parameter: VectorLike) -> Vector:
        """Evaluate the readings, without the work for their derivative. Collective.

        Args:
            parameter: A number or an array for σ.
        """
        coefficient = self.parameter_space.vector(parameter, "the parameter")
        local = sum(map(self._reader.readings, self.fields(coefficient)))
        return total(self.comm, local + np.zeros(self.data_space.size))

    def linearize(self, parameter: Vector) -> Linearization:
        return self.linearize_fields(self.fields(parameter))

    def linearize_fields(self, fields: Iterable[WaveFields]) -> Linearization:
        """Return the linearisation that some fields give. Collective.

        Args:
            fields: What `fields` yields for one σ.
        """
        entries = self.data_space.size * self.parameter_space.size
        field_values = len(self.waves) * np.prod(self._loads.shape)
        if entries > max(DENSE_LIMIT, 2 * field_values) or not shortcuts_allowed():
            return KeptFields(self, self._reader, fields)
        return KeptJacobian(self, self._reader, fields)

    def sensitivity(self, linearization: Linearization, weights: Vector) -> Vector:
        """Return Σᵢ |wᵢJᵢₚ| for each parameter p, which says how much the data see it. Collective.

        Args:
            linearization: A linearisation of this model.
            weights: The weight w of each reading.
        """
        assert isinstance(linearization, KeptJacobian | KeptFields)
        sums = np.zeros(self.parameter_space.size)
        for parameters, columns in linearization.columns():
            sums[parameters] = np.abs(columns) @ np.abs(weights)
        return sums


def _require_plain_space(space: fem.FunctionSpace) -> None:
    element = space.ufl_element()
    if space.value_shape or element.is_mixed or element.element_family != basix.ElementFamily.P:
        raise InputError("the fields of poles need a scalar Lagrange space")
    if space.mesh.comm.size > 1:
        raise InputError("every rank must hold the whole mesh; make it on MPI.COMM_SELF")


def _owners(given: ArrayLike | None, cell_count: int, space: Space | None) -> Indices:
    """Return the parameter of each cell, after checking it."""
    owners = np.arange(cell_count) if given is None else np.asarray(given)
    if owners.shape != (cell_count,) or owners.dtype.kind not in "iu" or owners.min() < 0:
        raise InputError(f"parameter_of_cell needs an index from 0 for each of {cell_count} cells")
    if space is not None and owners.max() >= space.size:
        raise InputError(f"the cells use {owners.max() + 1} parameters; the space has {space.size}")
    return owners.astype(np.intp)

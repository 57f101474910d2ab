"""A shortcut: the derivatives of every time step are kept between sweeps, if they fit in memory."""

from collections.abc import Callable, Hashable, Sequence

from inverse_fem.core.parallel import total
from inverse_fem.fem.derivatives.stage import Derivatives
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.linear import LinearSolver

BUDGET = 400e6
"""The copies of the matrices may take this many bytes on each rank."""

_ENTRY_BYTES = 12
"""Each entry of a sparse matrix takes this many bytes."""

_FACTORISED_ENTRY_BYTES = 130
"""Each entry of a matrix takes about this many bytes together with its factors."""

_MATRIX_BYTES = 5_000
"""A PETSc matrix takes this many bytes, however small it is."""

_SOLVER_BYTES = 50_000
"""A matrix with a solver takes this many bytes, however small it is."""

type Keys = Callable[[LinearMap], Sequence[Hashable]]
"""This gives a map a key for each step. Steps with the same key have the same values."""


def store_steps(
    experiments: Sequence[Derivatives], keys: Keys, most_copies: float
) -> list[list[Derivatives]] | None:
    """Give each step derivatives of its own, with one copy of a map for each key. Collective.

    Returns:
        The derivatives by step and experiment, not yet assembled. It is None if they would not
        fit in memory, or if a map would reach ``most_copies``.
    """
    copies = _Copies(experiments, keys)
    if copies.most >= most_copies:
        return None
    comm = experiments[0].equation.comm
    if total(comm, copies.bytes_needed()) > BUDGET * comm.size:
        return None
    if copies.most == 1:
        return [list(experiments)] * copies.step_count
    return [
        [copies.of_step(derivatives, step_index) for derivatives in experiments]
        for step_index in range(copies.step_count)
    ]


class _Copies:
    """Makes one copy of a map for each of its keys. Maps are looked up by their ``id``."""

    def __init__(self, experiments: Sequence[Derivatives], keys: Keys) -> None:
        self._maps = {
            id(linear_map): linear_map
            for derivatives in experiments
            for linear_map in derivatives.maps()
        }
        self._factorised = {id(derivatives.equation.solver.matrix) for derivatives in experiments}
        self._keys = {map_id: keys(linear_map) for map_id, linear_map in self._maps.items()}
        self._counts = {map_id: len(set(by_step)) for map_id, by_step in self._keys.items()}
        self._copied_maps: dict[tuple[int, Hashable], LinearMap] = {}
        self._copied_solvers: dict[tuple[int, Hashable], LinearSolver] = {}
        self.most = max(self._counts.values())
        self.step_count = len(next(iter(self._keys.values())))

    def bytes_needed(self) -> float:
        """Estimate the memory that the copies add on this rank."""
        needed = 0.0
        for map_id, linear_map in self._maps.items():
            if map_id in self._factorised:
                size = _FACTORISED_ENTRY_BYTES * linear_map.entries() + _SOLVER_BYTES
            else:
                size = _ENTRY_BYTES * linear_map.entries() + _MATRIX_BYTES
            needed += (self._counts[map_id] - 1) * size
        return needed

    def of_step(self, derivatives: Derivatives, step_index: int) -> Derivatives:
        """Return an experiment's derivatives with the copies for one step."""
        solver = self._solver(derivatives, step_index)
        return derivatives.replacing(lambda linear_map: self._map(linear_map, step_index), solver)

    def _map(self, original: LinearMap, step_index: int) -> LinearMap:
        if self._counts[id(original)] == 1:
            return original
        key = (id(original), self._keys[id(original)][step_index])
        if key not in self._copied_maps:
            self._copied_maps[key] = original.copy()
        return self._copied_maps[key]

    def _solver(self, derivatives: Derivatives, step_index: int) -> LinearSolver:
        original = derivatives.equation.solver
        matrix = original.matrix
        if self._counts[id(matrix)] == 1:
            return original
        key = (id(matrix), self._keys[id(matrix)][step_index])
        if key not in self._copied_solvers:
            self._copied_solvers[key] = derivatives.equation.new_solver(matrix.copy())
        return self._copied_solvers[key]

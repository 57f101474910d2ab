"""The derivatives of every time step, kept between sweeps if they fit in memory."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from inverse_fem.core.parallel import total
from inverse_fem.fem.derivatives.stage import Derivatives
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix

BUDGET = 400e6
"""Bytes on each rank."""

_BYTES, _FACTOR_BYTES = 12, 130
"""For each entry of a matrix, and of one that is factorised."""

_OVERHEAD = 5_000
"""The bytes that a PETSc matrix takes however small it is; with a solver, ten times as many."""

type Keys = Callable[[LinearMap], Sequence[Hashable]]
"""For a map, a key for each step. Steps with the same key have the same values."""


def stored(
    experiments: Sequence[Derivatives], keys: Keys, most: float
) -> list[list[Derivatives]] | None:
    """Those of each step, where a map has one twin for each of its keys. Collective.

    None if they do not fit, or if a map would have more than ``most`` twins.
    """
    maps = {id(each): each for own in experiments for each in own.maps()}
    factorised = {id(own.equation.solver.matrix) for own in experiments}
    keyed = {name: keys(each) for name, each in maps.items()}
    counts = {name: len(set(each)) for name, each in keyed.items()}

    size = 0.0
    for name, each in maps.items():
        entry, overhead = (_FACTOR_BYTES, 10) if name in factorised else (_BYTES, 1)
        size += (counts[name] - 1) * (entry * each.entries() + overhead * _OVERHEAD)
    comm = experiments[0].equation.comm
    if max(counts.values()) >= most or total(comm, size) > BUDGET * comm.size:
        return None

    made: dict[tuple[int, Hashable], Any] = {}

    def twin(each: LinearMap, step: int, make: Callable[[], Any]) -> Any:
        key = (id(each), keyed[id(each)][step])
        if key not in made:
            made[key] = make()
        return made[key]

    def of_step(own: Derivatives, step: int) -> Derivatives:
        def other(each: LinearMap) -> LinearMap:
            return each if counts[id(each)] == 1 else twin(each, step, each.copy)  # type: ignore[no-any-return]

        solver: LinearSolver = own.equation.solver
        matrix: Matrix = solver.matrix
        if counts[id(matrix)] > 1:
            solver = twin(matrix, step, lambda: own.equation.new_solver(matrix.copy()))
        return own.replacing(other, solver)

    steps = len(next(iter(keyed.values())))
    if max(counts.values()) == 1:
        return [list(experiments)] * steps
    return [[of_step(own, step) for own in experiments] for step in range(steps)]

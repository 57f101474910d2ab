"""Our 2D factors against MUMPS, on meshes of about 40,401 unknowns that are hard to order.

Run ``python -m benchmarks.factors``, alone or under ``mpirun``. It prints the table of
docs/solvers.md, and fails if ours are the slower to refactorise or to solve.
"""

import inverse_fem  # noqa: F401  # isort: skip
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.spatial import Delaunay

from inverse_fem.core.parallel import largest
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import mesh_from_arrays
from inverse_fem.fem.solvers.factors import Factors, Redundant
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.solvers.frontal.part import Part
from inverse_fem.fem.solvers.ksp import Ksp, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, owned_size

COMM = MPI.COMM_WORLD

REPEATS = 5
"""Each time is the least of so many, taken in turns with the other factors'."""

type Mapping = Callable[[Vector, Vector], tuple[Vector, Vector]]


def flat(s: Vector, t: Vector) -> tuple[Vector, Vector]:
    """Map the unit square to a layer that is 100 times as long as thick."""
    return 100 * s, t


def dipping(s: Vector, t: Vector) -> tuple[Vector, Vector]:
    """Map the unit square to that layer with a dip of 5%."""
    return 100 * s, t - 5 * s


def pipe_wall(s: Vector, t: Vector) -> tuple[Vector, Vector]:
    """Map the unit square to half of a pipe's wall, whose thickness is 1% of its radius."""
    radius = 1 + 0.01 * t
    return radius * np.cos(np.pi * s), radius * np.sin(np.pi * s)


def well(s: Vector, t: Vector) -> tuple[Vector, Vector]:
    """Map the unit square to a quadrant round a well, with cells that grow 10,000-fold."""
    radius = 1e4**s
    return radius * np.cos(np.pi / 2 * t), radius * np.sin(np.pi / 2 * t)


def grid(mapping: Mapping, across: int, up: int, cell: str = "triangle") -> mesh.Mesh:
    """Return a mapped grid with so many cells along each side."""
    made = mesh.create_unit_square(COMM, across, up, mesh.CellType[cell])
    points = made.geometry.x
    points[:, :2] = np.column_stack(mapping(points[:, 0], points[:, 1]))
    return made


def disc(count: int, grading: float) -> mesh.Mesh:
    """Return a Delaunay mesh of a spiral of points, which crowd the centre if grading > 0.5."""
    index = np.arange(1, count + 1)
    radius = (index / count) ** grading
    angle = np.pi * (3 - np.sqrt(5)) * index
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    return mesh_from_arrays(COMM, points, Delaunay(points).simplices, "triangle").mesh


def scattered(count: int, length: float) -> mesh.Mesh:
    """Return a Delaunay mesh of random points in a strip, with long slivers along its sides."""
    points = np.random.default_rng(0).random((count, 2)) * [length, 1]
    return mesh_from_arrays(COMM, points, Delaunay(points).simplices, "triangle").mesh


def system(
    domain: mesh.Mesh, degree: int = 1, shape: tuple[int, ...] = (), drift: float = 0.0
) -> tuple[Matrix, fem.FunctionSpace, bool]:
    """Return the matrix of diffusion, reaction and drift, its space, and if it is symmetric."""
    element = basix.ufl.element("Lagrange", domain.basix_cell(), degree, shape=shape)
    space = fem.functionspace(domain, element)
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    source = u + fem.Constant(domain, drift) * u.dx(0)
    form = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(source, v)) * ufl.dx
    return assemble_matrix(form), space, not drift


def cases() -> Iterator[tuple[str, tuple[Matrix, fem.FunctionSpace, bool]]]:
    """Yield each case's name and system."""
    yield "Flat layer", system(grid(flat, 200, 200))
    yield "Layer that dips 5%", system(grid(dipping, 200, 200))
    yield "Thin pipe wall", system(grid(pipe_wall, 200, 200))
    yield "Graded well", system(grid(well, 200, 200))
    yield "Pipe wall of 2,000 by 19 cells", system(grid(pipe_wall, 2000, 19))
    yield "Unstructured disc", system(disc(40_401, 0.5))
    yield "Graded unstructured disc", system(disc(40_401, 2.0))
    yield "Random points in a strip", system(scattered(40_401, 30))
    yield "Quadrilaterals", system(grid(dipping, 200, 200, "quadrilateral"))
    yield "Degree 2", system(grid(dipping, 100, 100), degree=2)
    yield "Degree 2, unstructured", system(disc(10_150, 0.5), degree=2)
    yield "Vector", system(grid(dipping, 141, 141), shape=(2,))
    yield "Unsymmetric", system(grid(dipping, 200, 200), drift=1.0)


def ours(matrix: Matrix, space: fem.FunctionSpace, symmetric: bool) -> Factors:
    """Return our factors, ordered but not yet made."""
    return Frontal(Part(matrix, space), symmetric)


def mumps(matrix: Matrix, symmetric: bool) -> Factors:
    """Return MUMPS's factors, in the minimum-fill order that the fallback asks for."""
    options = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 2,
    }
    return Ksp(matrix, options, UserOptions("ifem_state_", {}))


def seconds(task: Callable[[], object]) -> float:
    """Return the processor time of the slowest rank, which other programs disturb least."""
    COMM.Barrier()
    start = time.process_time()
    task()
    return float(largest(COMM, time.process_time() - start))


def measure(make: Callable[[], Factors], matrix: Matrix, load: Vector) -> tuple[Vector, Vector]:
    """Return the times to order and factorise, to refactorise and to solve, and the solution."""
    made: list[Factors] = []
    first = seconds(lambda: made.append(make())) + seconds(made[0].factorize)
    matrix.mat.scale(1.0)
    matrix.mat.assemble()  # PETSc refactorises only a matrix that it takes to have changed
    matrix.version += 1
    again = seconds(made[0].factorize)
    solve = min(seconds(lambda: made[0].solve(load, False)) for _ in range(3))
    return np.array([first, again, solve]), made[0].solve(load, False)


def compare(matrix: Matrix, space: fem.FunctionSpace, symmetric: bool) -> tuple[Vector, Vector]:
    """Return our three times and MUMPS's, which on several ranks are the better of two ways."""
    makers = [partial(ours, matrix, space, symmetric), partial(mumps, matrix, symmetric)]
    if COMM.size > 1:
        makers.append(partial(Redundant, matrix, partial(mumps, symmetric=symmetric)))
    load = matrix @ np.random.default_rng(COMM.rank).normal(size=owned_size(space))
    least = np.full((len(makers), 3), np.inf)
    for _ in range(REPEATS):
        for index, make in enumerate(makers):
            times, solution = measure(make, matrix, load)
            residual = (matrix @ solution - load) / matrix.diagonal()
            if largest(COMM, np.abs(residual).max()) > 1e-8:
                raise RuntimeError(f"{make.func.__name__} gave a wrong solution")
            least[index] = np.minimum(least[index], times)
    return least[0], least[1:].min(axis=0)


def say(*cells: str) -> None:
    """Print a row of a Markdown table, on rank 0."""
    if COMM.rank == 0:
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    """Print the table, and return the exit status."""
    say("Mesh", "Order and factorise", "Refactorise", "Solve")
    say(*["---"] * 4)
    is_slower = False
    for name, case in cases():
        our_times, mumps_times = compare(*case)
        ratios = our_times / mumps_times
        pairs = zip(our_times, ratios, strict=True)
        say(name, *(f"{1e3 * taken:.1f} ms ({ratio:.2f})" for taken, ratio in pairs))
        is_slower |= bool(ratios[1:].max() > 1)
    return int(is_slower)


if __name__ == "__main__":
    sys.exit(main())

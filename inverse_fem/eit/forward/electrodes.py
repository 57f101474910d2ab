"""The complete electrode model, and its derivative from the stored electrode fields.

The potential u and the electrode potentials U satisfy, for all v and each electrode e,

    ∫σ∇u·∇v + Σₑ∫ₑ(u − Uₑ)v/zₑ = 0,        ∫ₑ(Uₑ − u)/zₑ = Iₑ.

The first equation is solved once for each electrode held at 1 V. The second then gives the
resistance matrix R, with U = RI. By reciprocity the same fields are the adjoint ones:
δRᵢⱼ = −∫δσ∇uᵢ·∇uⱼ, where uᵢ is the potential for a unit current into electrode i.

A 2D mesh also serves an upright tank whose electrodes are shorter than its water is deep. If σ
does not vary with height, each vertical wave cos(kz) of the current gives a 2D problem with the
further term k²∫σuv, and R is a weighted sum over the waves. Geophysicists call this 2.5D.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from inverse_fem import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.fem.reciprocity.products import FieldProducts, Pairs
from inverse_fem.fem.reciprocity.waves import PLANAR, Wave
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, assemble_matrix, assign

# A batch of derivatives for this many cells stays in the processor's cache.
_CELLS_AT_ONCE = 256

type Cells = NDArray[np.intp]


def pack(symmetric: Vector) -> Vector:
    """Return the upper triangle of a matrix, or of each matrix in a stack, row by row."""
    rows, columns = np.triu_indices(symmetric.shape[-1])
    return symmetric[..., rows, columns]


def unpack(packed: Vector) -> Vector:
    """Return the symmetric matrix with this upper triangle."""
    size = int(np.sqrt(2 * len(packed)))
    matrix = np.empty((size, size))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = packed
    matrix[columns, rows] = packed
    return matrix


def reading_rows(meters: Vector, drives: Vector) -> Vector:
    """Return the matrix from a packed R to ``meters[i] @ R @ drives[i]`` for each reading i."""
    rows, columns = np.triu_indices(meters.shape[1])
    both = meters[:, rows] * drives[:, columns] + meters[:, columns] * drives[:, rows]
    return np.asarray(both * np.where(rows == columns, 0.5, 1.0))


@dataclass(frozen=True, eq=False)
class Readout:
    """A readout gives data as ``rows`` times the packed R.

    With a ``gauge``, the data are divided by ``gauge`` times the packed R. That makes them blind
    to a factor on the whole conductivity.
    """

    rows: Vector
    gauge: Vector | None = None

    def at(self, resistance: Vector) -> tuple[Vector, Vector]:
        """Return the data, and their derivative by the packed R."""
        packed = pack(resistance)
        if self.gauge is None:
            return self.rows @ packed, self.rows
        size = self.gauge @ packed
        value = self.rows @ packed / size
        return value, (self.rows - np.outer(value, self.gauge)) / size

    def mixed(self, matrix: Vector) -> "Readout":
        """Return the readout of ``matrix`` times this one's data."""
        return replace(self, rows=matrix @ self.rows)


class ElectrodeSolver:
    """This solves the electrode model on one body, with one factorisation for each σ. Collective.

    Attributes:
        waves: The vertical waves that R sums. Each costs a factorisation of its own.
        pairs: The two electrodes of each entry of the packed R.
    """

    def __init__(self, body: Body, contact_impedance: ArrayLike) -> None:
        self.body = body
        self.counts = SolveCounts()
        self.waves: Sequence[Wave] = PLANAR
        self.pairs = Pairs.triangle(body.electrodes)

        space = body.nodes.function_space
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        self._sigma = fem.Function(body.cells.function_space)
        self._admittance = fem.Function(body.cells.function_space)
        self._wavenumber = fem.Constant(body.mesh, 0.0)
        # With the midpoint rule, the derivative by σ needs only each cell's mean of u.
        midpoint = ufl.dx(degree=1)
        energy = ufl.inner(ufl.grad(u), ufl.grad(v)) + self._wavenumber**2 * u * v
        self._matrix = FormMatrix(
            self._sigma * energy * midpoint + self._admittance * u * v * body.surface
        )
        self._solver = LinearSolver(self._matrix, space, "electrodes", counts=self.counts)

        w = ufl.TestFunction(fem.functionspace(body.mesh, ("DG", 0, (body.dim,))))
        self._gradient = assemble_matrix(ufl.inner(ufl.grad(u), w) * ufl.dx)
        self.set_contact_impedance(contact_impedance)

    def set_contact_impedance(self, impedance: ArrayLike) -> None:
        """Use this z from now on: one for all electrodes, or one for each. Collective."""
        count = self.body.electrodes
        values = np.asarray(impedance, dtype=float).ravel()
        if len(values) not in (1, count) or not np.all((values > 0) & np.isfinite(values)):
            raise InputError(f"the contact impedance must be one positive number, or {count}")
        self.contact_impedance = np.resize(values, count)
        assign(self._admittance, self.body.spread(1 / self.contact_impedance))

    def solve(self, conductivity: Vector, waves: Sequence[Wave] | None = None) -> "Fields":
        """Return the fields for a conductivity on the owned cells. Collective.

        The ``waves`` are the solver's unless others are given.
        """
        if anywhere(self.body.comm, ~np.all((conductivity > 0) & np.isfinite(conductivity))):
            raise SolveError("the conductivity is not positive and finite")
        assign(self._sigma, conductivity)

        resistance = np.zeros((self.body.electrodes, self.body.electrodes))
        potentials = []
        for wave in waves or self.waves:
            part, unit_potentials = self._solve_wave(wave.wavenumber)
            resistance += wave.weight * part
            potentials.append((wave, unit_potentials))
        return Fields(self, (resistance + resistance.T) / 2, potentials)

    def _solve_wave(self, wavenumber: float) -> tuple[Vector, Vector]:
        """Return R, and the potential for a unit current into each electrode (rows)."""
        body = self.body
        count = body.electrodes
        self._wavenumber.value = wavenumber
        self._matrix.refresh()
        loads = body.footprints / self.contact_impedance[:, None]
        # The solver checks new factors on a single load before it takes a block.
        held = np.vstack([self._solver.solve(loads[0]), self._solver.solve(loads[1:])])
        self.counts.forward += count

        # Row e of ``held`` is the potential with electrode e at 1 V and the others at 0 V.
        coupling = total(body.comm, loads @ held.T)
        admittance = np.diag(body.areas / self.contact_impedance) - coupling
        centring = np.eye(count) - 1 / count
        if wavenumber == 0:
            # A common potential drives no current: lift that null vector, then project it out.
            admittance = centring @ admittance @ centring + np.trace(admittance) / count**2
        voltages = np.linalg.solve(admittance, centring)
        return centring @ voltages, voltages.T @ held

    def gradients(self, potentials: Vector) -> Vector:
        """Return ∇u of each row, indexed by row, cell and axis. Collective."""
        integrals = np.array([self._gradient @ row for row in potentials])
        shape = (len(potentials), len(self.body.volumes), self.body.dim)
        return integrals.reshape(shape) / self.body.volumes[:, None]


class Fields:
    """The fields of one conductivity give R and its derivative, with no further solve."""

    def __init__(
        self, solver: ElectrodeSolver, resistance: Vector, potentials: list[tuple[Wave, Vector]]
    ) -> None:
        self.resistance = resistance
        self._solver = solver
        self._potentials = potentials
        self._body = solver.body

    @cached_property
    def _products(self) -> FieldProducts:
        """Return ∫∇uᵢ·∇uⱼ on each cell. Collective on first use.

        Each wave has axes of its own, and kuᵢ is its vertical slope.
        """
        axes = []
        for (wavenumber, weight), potentials in self._potentials:
            scale = np.sqrt(weight * self._body.volumes)
            gradients = self._solver.gradients(potentials)
            axes += [scale * axis for axis in np.moveaxis(gradients, 2, 0)]
            if wavenumber:
                means = np.array([self._body.average(row) for row in potentials])
                axes.append(scale * wavenumber * means)
        return FieldProducts(np.array(axes))

    def tangent(self, change: Vector) -> Vector:
        """Return the packed δR for a δσ on the cells. Collective."""
        changed = np.flatnonzero(change)
        products = self._products
        if 2 * len(changed) < len(change):  # most cells are unchanged, so skip them
            products = products.on(changed)
            change = change[changed]
        return -pack(total(self._body.comm, products.over_cells(change)))

    def transpose(self, dual: Vector) -> Vector:
        """Apply the transpose of `tangent`."""
        return -self._products.over_fields(np.triu(unpack(dual)))

    def by_cell(
        self, cells: Cells | None = None, precision: type = np.float64
    ) -> Iterator[tuple[Cells, Vector]]:
        """Yield some owned cells in batches, with the derivative of the packed R by σ on each."""
        cells = np.arange(self._body.cells.size) if cells is None else cells
        products = self._products  # collective, so also on a rank without such cells
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            batch = cells[start : start + _CELLS_AT_ONCE]
            yield batch, products.on(batch, precision, -1.0).of_pairs(self._solver.pairs)

    def sensitivity(
        self, rows: Vector, precision: type = np.float64, cells: Cells | None = None
    ) -> Vector:
        """Return ``rows`` times the derivative of the packed R by σ on all owned cells, or some."""
        rows = rows.astype(precision, copy=False)
        count = self._body.cells.size if cells is None else len(cells)
        result: Vector = np.empty((len(rows), count), precision)
        for batch, (_, slopes) in enumerate(self.by_cell(cells, precision)):
            start = batch * _CELLS_AT_ONCE
            result[:, start : start + _CELLS_AT_ONCE] = rows @ slopes
        return result


def short_electrodes(depth: float, height: float, count: int) -> tuple[Wave, ...]:
    """Return the first waves of electrodes of some height, halfway up water of some depth.

    They are the terms of the cosine series of a current that is even over that height.
    """
    orders = np.arange(1, count + 1)
    weights = 2 * np.sinc(orders * height / depth) ** 2
    wavenumbers = 2 * np.pi * orders / depth
    waves = map(Wave, wavenumbers.tolist(), weights.tolist())
    return (*PLANAR, *waves)

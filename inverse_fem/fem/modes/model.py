"""Natural frequencies from a stiffness form and a mass form."""

import warnings
import zlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.boundary import Conditions, bind_conditions, write_conditions
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.domains.faceting import share_cut_off
from inverse_fem.fem.equation import highest_degree, is_affine_in
from inverse_fem.fem.forms import Variable, differentiate, fix_quadrature, inputs_of
from inverse_fem.fem.forms.regions import require_regions
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.geometry.mapped import Geometry, bind_geometry
from inverse_fem.fem.geometry.quality import distortion
from inverse_fem.fem.modes.frequencies import FrequencyLinearization, FrequencyModel, Modes, Pairs
from inverse_fem.fem.modes.pencil import Pencil, load_slepc
from inverse_fem.fem.modes.spectrum import Spectrum, lowest_modes
from inverse_fem.fem.solvers.garbage import collect_garbage, watch
from inverse_fem.fem.solvers.matrices import FormMatrix, FormVector, assign
from inverse_fem.fem.spaces import FieldSpace, mesh_fineness
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.fem.unknowns.coefficients import Coefficient

_FACETED = 1e-3
"""Flat facets are doubted if they misplace more than this share of the body."""


class EigenModel(FrequencyModel):
    """Computes the frequencies f at which stiffness(u, m, v) = (2πf)² mass(u, m, v). Collective.

    Modes are numbered from the lowest, a repeated one as often as it occurs. Rigid motions and
    other modes of zero frequency are left out. A negative eigenvalue is a ``SolveError``.

    Args:
        stiffness: Returns a form that is linear and symmetric in u and v.
        mass: Returns another such form, which is never negative for v = u.
        state_space: The function space of u: scalar, vector or mixed.
        parameter_space: The space of m; or a dict of spaces, and m is then a named tuple.
        modes: How many of the lowest modes are the data, or a list of their numbers from 1.
        bcs: Dirichlet conditions. The modes vanish there, whatever their values.
        geometry: How the unknown moves the mesh, as for ``StationaryModel``.
        initial: The default initial guess for m; 0, or 1 where m is positive.
        positive: Whether m must stay positive; or a dict that says so for each unknown.

    Attributes:
        states: The space of u.
        free: Its part that the conditions leave free.

    Example:
        ```python
        import ufl
        from dolfinx import fem

        def stiffness(u, modulus, v):
            return modulus * u.dx(0) * v.dx(0) * ufl.dx

        def mass(u, modulus, v):
            return u * v * ufl.dx

        mesh = ifem.box_mesh(MPI.COMM_WORLD, [40]).mesh
        space = fem.functionspace(mesh, ("Lagrange", 2))
        bar = ifem.EigenModel(stiffness, mass, space, ifem.ScalarSpace(mesh), modes=3)
        assert np.allclose(bar(4.0), [1.0, 2.0, 3.0])
        ```
    """

    def __init__(
        self,
        stiffness: Callable[..., ufl.Form],
        mass: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        modes: Modes,
        bcs: Conditions = (),
        geometry: Geometry = None,
        initial: VectorLike | None = None,
        positive: bool | Mapping[str, bool] = False,
    ) -> None:
        load_slepc()
        self.states = FieldSpace(state_space)
        self.mesh = state_space.mesh
        watch(self.mesh)
        self.geometry = geometry
        self.unknowns, self._spreading = bind_geometry(
            geometry, parameter_space, self.mesh, None, highest_degree(state_space)
        )
        super().__init__(self.unknowns.space, modes, initial, positive, self.mesh.comm)

        self._u = Variable(state_space)
        written = write_conditions(bcs, state_space, self.unknowns.symbol, 0.0)
        conditions, _ = bind_conditions(written, state_space, self._spreading)
        self._forms = [
            self._form(stiffness, "the stiffness"),
            self._form(mass, "the mass"),
        ]
        self.free = FieldSpace(state_space, bcs=conditions)

        used = [item for form in self._forms for item in inputs_of(form) if item is not self._u]
        used += self.unknowns.further_inputs()
        self.unknowns.seal(used)
        self.notes = self._spreading.notes()
        self._user_inputs = [item for item in used if not isinstance(item, Coefficient)]
        self._nodes = zlib.crc32(self.mesh.geometry.x)
        self._checked_mass: int | None = None
        self._share_cut_off = share_cut_off(self.mesh)

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        spectrum = self.spectrum(x)
        coupling = partial(self._coupling, x, Snapshot(self._user_inputs), spectrum)
        return FrequencyLinearization(self, x, spectrum.eigenvalues, spectrum.errors, coupling)

    def shapes(self, parameter: VectorLike) -> list[fem.Function]:
        spectrum = self.spectrum(self.parameter_space.vector(parameter, "the parameter"))
        return [self.free.function(spectrum.vectors[mode - 1]) for mode in self.modes]

    def displacement(self, parameter: VectorLike) -> fem.Function | None:
        """Return how far the model's geometry moves each node of the mesh. Collective.

        Args:
            parameter: The value of m.

        Returns:
            A vector field on the mesh as it was given; None if the model has no geometry.
        """
        moves = self._spreading.displacement
        if moves is None:
            return None
        self.unknowns.assign(self.parameter_space.vector(parameter, "the parameter"))
        return moves.copy_as_function()

    def doubts_at(self, parameter: Vector) -> tuple[str, ...]:
        moves = self.displacement(parameter)
        doubts = () if moves is None else distortion(moves)
        if self._share_cut_off > _FACETED:
            doubts += (
                "the mesh's boundary looks curved, and if the body's is, the flat facets misplace "
                f"about {self._share_cut_off:.2%} of the body. The values may be off by as much, "
                "which the limits do not allow for. Mesh that boundary more finely, or give "
                "curved cells from Python; those of a mesh file are made straight",
            )
        return doubts

    def fineness(self) -> dict[str, float]:
        return {"mesh": mesh_fineness(self.states.function_space)}

    def _form(self, function: Callable[..., ufl.Form], name: str) -> ufl.Form:
        """Return a user's form for the function u, checked and with its quadrature fixed."""
        if not callable(function) or isinstance(function, ufl.Form):
            raise InputError(f"{name} must be a function of (u, m, v) that returns a form")
        space = self.states.function_space
        form = function(self._u, self.unknowns.symbol, ufl.TestFunction(space))
        if not isinstance(form, ufl.Form):
            raise InputError(f"{name} must return a UFL form; is a measure such as ufl.dx missing?")
        if any(len(ufl.Form([term]).arguments()) != 1 for term in form.integrals()):
            raise InputError(f"each term of {name} needs the test function v, and no other")
        if Splitting().applies_to(form):
            raise InputError(f"{name} must be real; damped modes are not supported")
        require_regions(form, self.mesh, name)
        form = fix_quadrature(self._spreading.form(form, name), highest_degree(space))
        if differentiate(form, self._u) is None or not is_affine_in(form, self._u):
            raise InputError(f"{name} must be linear in u")
        at_rest = ufl.replace(form, {self._u: ufl.zero(self._u.ufl_shape)})
        if not ufl.algorithms.expand_derivatives(at_rest).empty():
            raise InputError(f"{name} has a term without u; free vibrations have no load")
        return form

    def spectrum(self, x: Vector) -> Spectrum:
        """Return all modes up to the last reading's, for a vector ``x`` of m. Collective."""
        if anywhere(self.comm, zlib.crc32(self.mesh.geometry.x) != self._nodes):
            raise InputError("the mesh has moved since the model was made; make the model anew")
        collect_garbage(self.comm)
        self.unknowns.assign(x)
        self.counts.forward += 1
        stiffness, mass = self._matrices
        stiffness.refresh()
        mass.refresh()
        pencil = Pencil(self.free.restrict(stiffness), self.free.restrict(mass), self.counts)
        if self._checked_mass != mass.version:
            pencil.require_positive_mass()
            self._checked_mass = mass.version
        return lowest_modes(pencil, int(self.modes.max()))

    @cached_property
    def _matrices(self) -> list[FormMatrix]:
        """Return K and M, not yet assembled. Collective on first use, which compiles them."""
        return [FormMatrix(differentiate(form, self._u)) for form in self._forms]

    def _coupling(self, x: Vector, inputs: Snapshot, spectrum: Spectrum, pairs: Pairs) -> Vector:
        """Return the derivative of stiffness − λ mass between each pair of modes, as rows."""
        with inputs.applied():
            self.unknowns.assign(x)
            v, eigenvalue, derivatives = self._derivatives
            rows: dict[int, list[Vector]] = {index: [] for index in derivatives}
            for first, second in pairs:
                assign(self._u, self.free.expand(spectrum.vectors[first]))
                assign(v, self.free.expand(spectrum.vectors[second]))
                eigenvalue.value = spectrum.eigenvalues[first]
                for index, assemble in derivatives.items():
                    rows[index].append(assemble())

            gradients = self.unknowns.gradients(len(pairs))
            for index, duals in rows.items():
                gradients.add(index, 0, np.array(duals))
            return self.unknowns.pull_back(x, gradients)

    @cached_property
    def _derivatives(self) -> tuple[fem.Function, fem.Constant, dict[int, FormVector]]:
        """Return v, λ and each coefficient's derivative of stiffness − λ mass. Collective."""
        coefficients = self.unknowns.coefficients
        self.derivative_flaw = self._spreading.flaw(coefficients)
        if self.derivative_flaw:
            warnings.warn(self.derivative_flaw, stacklevel=2)

        v = Variable(self.states.function_space)
        eigenvalue = fem.Constant(self.mesh, 0.0)
        stiffness, mass = (ufl.replace(form, {form.arguments()[0]: v}) for form in self._forms)
        difference = stiffness - eigenvalue * mass
        derivatives = {}
        for index, coefficient in enumerate(coefficients):
            form = differentiate(difference, coefficient)
            if form is not None:
                derivatives[index] = FormVector(form)
        return v, eigenvalue, derivatives

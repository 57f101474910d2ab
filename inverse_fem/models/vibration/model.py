"""The built-in model of an elastic body's resonances: ∫ Cε(u) : ε(v) = (2πf)² ∫ ρ u·v."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from inverse_fem.core.errors import InputError, require_count, require_range, suggestion
from inverse_fem.core.spaces import ProductSpace, Space, VectorLike
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import as_numbers
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.modes.frequencies import FrequencyModel, Modes
from inverse_fem.fem.spaces import ScalarSpace
from inverse_fem.fem.unknowns.binding import UnknownSpace
from inverse_fem.fem.unknowns.kinds import as_unknown
from inverse_fem.models.conditions import Dirichlet
from inverse_fem.models.terms import Term
from inverse_fem.models.vibration import block, meshed
from inverse_fem.models.vibration.crystal import CONSTANTS, MODULI, VOIGT, require_complete
from inverse_fem.models.vibration.specimen import Specimen

_INERTIA = ("density", "mass")
"""One of these two states the body's inertia."""

_POSITIVE = (*VOIGT[:6], "young", *_INERTIA)
"""These terms are positive in any stable solid."""

_CELLS = 4
"""The mesh that carries a cube's mode shapes has this many cells along each edge."""


def resonance_model(
    body: TaggedMesh | Mesh | Sequence[float],
    unknowns: Sequence[str] | Mapping[str, float | UnknownSpace],
    *,
    modes: Modes,
    symmetry: str = "isotropic",
    density: Term = None,
    mass: Term = None,
    boundary: Sequence[Dirichlet] = (),
    geometry: Geometry = None,
    degree: int | None = None,
    accuracy: float | None = None,
    initial: VectorLike | None = None,
    positive: bool | Mapping[str, bool] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **constants: Term,
) -> FrequencyModel:
    """Build the model of an elastic body's natural frequencies, in 3D. Collective.

    The crystal's axes are x, y and z, and a hexagonal axis is z. The model chooses a fine enough
    discretisation for its initial guess, and ``solve`` checks that at the fitted constants.

    Args:
        body: A mesh, or the three edges of a rectangular block.
        unknowns: Their names; or a dict with the initial guess or the space of each. One that is
            named like a constant, or "density", takes that place. Terms read any other.
        modes: How many of the lowest modes are the data, or a list of their numbers from 1.
        symmetry: "isotropic", with two of c11, c12 and c44, or with young and poisson; "cubic",
            with all three; "hexagonal", with c11, c12 or c66, c13, c33 and c44; or
            "orthorhombic", with all nine.
        density: The mass of a unit of volume.
        mass: The mass of the whole body, in place of its density.
        boundary: The supports, as ``Dirichlet`` conditions. Without any, the body is free.
        geometry: A map of the mesh that depends on the unknowns, as for ``EigenModel``.
        degree: The degree of the mesh's elements, or of the polynomials on a block that is
            given by its edges, in place of the automatic choice.
        accuracy: The relative error of the frequencies that the automatic choice allows. By
            default it is 5e-5 for a free block of one material, and else 3e-4.
        initial: The initial guess. Constants that it leaves out start isotropic.
        positive: Which unknowns must stay positive; by default those that are so in any solid.
        comm: The ranks that share a block that is given by its edges.
        constants: The constants that are not unknown, each a number or any other term.

    Returns:
        The model from the unknowns to the frequencies, with ``shapes`` as an ``EigenModel`` has.

    Example:
        ```python
        edges = [7.753e-3, 9.057e-3, 13.199e-3]
        start = {"c11": 170.4e9, "c44": 44.93e9}
        titanium = ifem.resonance_model(edges, start, density=4401.7, modes=2)
        assert np.allclose(titanium(start), [108867, 136003], rtol=1e-4)
        ```
    """
    domain = _domain(body, comm)
    spaces, starts = _spaces(unknowns, domain)
    terms = _terms(symmetry, {"density": density, "mass": mass, **constants}, spaces)
    for condition in boundary:
        if not isinstance(condition, Dirichlet):
            raise InputError(f"{condition!r} is no support; free vibrations have no load")
    if not isinstance(positive, bool):
        positive = {name: name in _POSITIVE for name in spaces} | dict(positive or {})
    if initial is None or isinstance(initial, Mapping):
        initial = _initial(spaces, terms, starts | dict(initial or {}), positive)
    specimen = Specimen(
        domain=domain,
        spaces=spaces,
        symmetry=symmetry,
        terms=terms,
        supports=tuple(boundary),
        geometry=geometry,
        initial=ProductSpace(spaces).vector(initial, "the initial guess"),
        positive=positive,
    )

    states_elements = degree is not None and isinstance(body, TaggedMesh | Mesh)
    is_block = not states_elements and block.is_plain_block(specimen)
    kind = block.BlockModel if is_block else meshed.MeshedModel
    if degree is not None:
        require_count("degree", degree)
        if accuracy is not None:
            raise InputError("give degree or accuracy, not both: the accuracy chooses the degree")
        return kind(specimen, modes, degree)

    if accuracy is None:
        accuracy = block.ACCURACY if is_block else meshed.ACCURACY
    require_range("accuracy", accuracy, 0.0, 1.0)
    model, error = kind(specimen, modes).refined_to(accuracy)
    if error is None:
        model.notes += ("the mesh is too large for an estimate of the frequencies' error",)
    elif error > accuracy:
        model.notes += (f"refinement stopped with an error of {error:.2%} in the frequencies",)
    return model


def _domain(body: TaggedMesh | Mesh | Sequence[float], comm: MPI.Comm) -> TaggedMesh:
    """Return the body as a mesh with regions."""
    if isinstance(body, Mesh):
        no_regions = {body.topology.dim: (), body.topology.dim - 1: ()}
        body = TaggedMesh(body, no_regions, {}, lambda _dim: {})
    if isinstance(body, TaggedMesh):
        if body.dim != 3:
            raise InputError("resonance_model needs a 3D mesh; use EigenModel in 1D and 2D")
        return body
    edges = as_numbers(body, "the body", "a mesh, or the three edges of a block")
    if edges.shape != (3,) or not np.all(np.isfinite(edges) & (edges > 0)):
        raise InputError(f"a block needs three positive edges, not {body}")
    cells = np.ceil(_CELLS * np.sqrt(edges / np.cbrt(edges.prod())) - 0.5).clip(1).astype(int)
    return box_mesh(comm, cells.tolist(), edges.tolist(), "tensor")


def _spaces(
    unknowns: Sequence[str] | Mapping[str, float | UnknownSpace], domain: TaggedMesh
) -> tuple[dict[str, Space], dict[str, Any]]:
    """Return each unknown's space, and the initial guesses that stand in place of spaces."""
    if isinstance(unknowns, str):
        unknowns = [unknowns]
    if not isinstance(unknowns, Mapping | Sequence) or not all(type(n) is str for n in unknowns):
        raise InputError("unknowns must be names such as ['c11', 'c44'], or a dict by name")
    named = unknowns if isinstance(unknowns, Mapping) else dict.fromkeys(unknowns)
    spaces: dict[str, Space] = {}
    starts = {}
    for name, value in named.items():
        if isinstance(value, fem.FunctionSpace | Space):
            spaces[name] = as_unknown(value)
            continue
        spaces[name] = ScalarSpace(domain.mesh)
        if value is not None:
            starts[name] = value
    return spaces, starts


def _terms(
    symmetry: str, given: Mapping[str, Term], unknowns: Mapping[str, Any]
) -> dict[str, Term]:
    """Return the term of each stated constant, and of the density or the mass."""
    terms = {name: term for name, term in given.items() if term is not None}
    known = (*CONSTANTS, *_INERTIA)
    for name, term in terms.items():
        if name not in known:
            raise InputError(f"no constant is called '{name}'; {suggestion(name, known)}")
        if name in unknowns and isinstance(term, Real | fem.Constant):
            raise InputError(f"{name} is both unknown and given; put its guess into initial")
        if name in _POSITIVE and isinstance(term, Real):
            require_range(name, term)
    for name in unknowns:
        if name in known:
            terms.setdefault(name, _reader(name))
    require_complete(symmetry, [name for name in terms if name in CONSTANTS])
    if sum(name in terms for name in _INERTIA) != 1:
        raise InputError("give either the density or the mass of the body")
    return terms


def _reader(name: str) -> Callable[[Any], Any]:
    return lambda m: getattr(m, name)


def _initial(
    spaces: Mapping[str, Space],
    terms: Mapping[str, Term],
    starts: Mapping[str, Any],
    positive: bool | Mapping[str, bool],
) -> dict[str, Any]:
    """Complete the initial guess with an isotropic solid that is as stiff as the stated moduli."""
    stated = {**terms, **starts}
    shear_moduli = [
        float(value) / MODULI[name]
        for name, value in stated.items()
        if name in MODULI and isinstance(value, Real) and float(value) > 0
    ]
    shear_modulus = float(np.mean(shear_moduli or [1.0]))
    usual = {name: factor * shear_modulus for name, factor in MODULI.items()} | {"poisson": 0.25}
    guesses = {}
    for name, space in spaces.items():
        is_positive = positive if isinstance(positive, bool) else positive[name]
        guesses[name] = usual.get(name, float(is_positive or space.logarithmic))
    return guesses | dict(starts)

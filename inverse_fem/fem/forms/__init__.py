"""Preparing, compiling and inspecting UFL forms.

``regions`` makes measures mean what they say, and ``snapshot`` keeps the values of a form's
inputs. ``scalars`` takes an expression apart, so that ``discontinuities`` can search it for jumps.
``spreading`` replaces a jump that moves with the unknown by a mean, weighted by ``shares``.
"""

import fcntl
import inspect
import math
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, jit
from mpi4py import MPI
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type

from inverse_fem.core.atomic import naming
from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms.regions import require_ghost_cells, unify_regions

type Input = fem.Function | fem.Constant
"""An input of a form is a function or a constant in it, whose values may change."""

type Expression = ufl.core.expr.Expr
"""This is any UFL expression."""

_SEVERAL_POINTS = 2
"""The least quadrature degree whose rule has more than one point.

FFCx takes whatever a one-point rule evaluates for constant in the cell, and may use that value in
the form's other rules too. So a term that varies gets no such rule beside other terms.
"""

_MANY_TERMS = 300
"""FFCx writes a loop for each pair of the two arguments' derivatives, and this many are slow.

GCC's time under -O2 grows much faster than their number. Complex elasticity in 3D has 324 for each
rule, and compiles in 25 s. Under -O1 it takes 4 s, and 0.05 ms more to assemble each cell.
"""

_ROOM_TO_COMPILE = 2_000_000
"""With fewer free bytes than this, a failed compilation is put down to the disk."""


class Variable(fem.Function):  # type: ignore[misc]
    """The model sets this function, and not the user: it is a state or an unknown."""

    def __float__(self) -> float:
        """Refuse to be a number. UFL's own conversion would never return."""
        raise InputError(
            "a state or an unknown is a UFL expression here, and cannot be turned into a number; "
            "use UFL's functions on it, such as ufl.exp in place of math.exp"
        )


class Precomputed(fem.Constant):  # type: ignore[misc]
    """This constant is the value of a ``form``, and does not follow changes of its ``sources``."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, value: float, form: ufl.Form) -> None:
        super().__init__(mesh, value)
        self.form = form
        self.sources = inputs_of(form)


class SymmetryAxis(fem.Constant):  # type: ignore[misc]
    """This constant is the x of an axisymmetric body's axis, which no geometry may cross."""


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile a form, safely against mixed measures and killed compilations. Collective."""
    mesh = form.ufl_domains()[0].ufl_cargo()
    require_real(form)
    form = unify_regions(form)
    require_ghost_cells(form, mesh.topology)
    with _cache(mesh.comm, form.signature()[:24]) as options:
        return fem.form(form, jit_options=options | compiler_flags(form))


def compiler_flags(form: ufl.Form) -> dict[str, list[str]]:
    """Return the option that has a matrix of very many terms optimised less, or else no option."""
    dimension = form.ufl_domains()[0].topological_dimension
    sizes = [dimension * math.prod(argument.ufl_shape) for argument in form.arguments()]
    if math.prod(sizes) < _MANY_TERMS:
        return {}
    flags = jit.get_options()["cffi_extra_compile_args"]
    return {"cffi_extra_compile_args": ["-O1" if flag == "-O2" else flag for flag in flags]}


def compile_complex_form(form: ufl.Form) -> fem.Form:
    """Compile a form of complex inputs, which DOLFINx assembles without PETSc. Collective."""
    mesh = form.ufl_domains()[0].ufl_cargo()
    form = unify_regions(form)
    with _cache(mesh.comm, form.signature()[:24]) as options:
        return fem.form(form, dtype=np.complex128, jit_options=options)


def compile_expression(expression: Expression, space: fem.FunctionSpace) -> fem.Expression:
    """Compile an expression that is to be interpolated into a space. Collective."""
    return compile_at(expression, space.element.interpolation_points, space.mesh.comm)


def compile_at(expression: Expression, points: Vector, comm: MPI.Comm) -> fem.Expression:
    """Compile an expression for some points of the reference cell. Collective."""
    require_real(expression)
    with _cache(comm, "expressions") as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)


@contextmanager
def _cache(comm: MPI.Comm, name: str) -> Iterator[dict[str, Any]]:
    """Open a cache folder, and remove half-made entries, on which FFCx would wait in vain.

    Whoever compiles holds the folder's lock, and a killed process loses its locks. So an
    unfinished entry seen under the lock has no live owner.
    """
    if np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        raise InputError("this PETSc has complex scalars; inverse_fem needs a build with real ones")
    folder = Path(jit.get_options()["cache_dir"]) / "inverse_fem" / name
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((folder / "lock").open("w"))
                with suppress(OSError):  # some cluster file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink(missing_ok=True)
        try:
            with naming(folder):
                yield {"cache_dir": folder}
        except Exception as error:
            if not any(map(shutil.which, ("cc", "gcc", "clang"))):
                raise InputError("compiling forms needs a C compiler; install gcc") from error
            if shutil.disk_usage(folder).free < _ROOM_TO_COMPILE:
                advice = "make room, or name another folder in XDG_CACHE_HOME"
                raise InputError(f"no room is left to compile in {folder}; {advice}") from error
            raise


def fix_quadrature(form: ufl.Form, highest: int) -> ufl.Form:
    """Give each integral an explicit quadrature degree: UFL's estimate, up to ``highest``.

    Left alone, UFL estimates a new degree for each derivative of the form, and the tangent is
    then not that of the discrete residual.
    """
    require_real(form)
    form = unify_regions(form)
    integrals = []
    for integral in form.integrals():
        metadata = dict(integral.metadata())
        if "quadrature_degree" not in metadata and "quadrature_points" not in metadata:
            integrand = expand_derivatives(integral.integrand())
            estimate = estimate_total_polynomial_degree(integrand)
            varies = estimate > 0 or extract_type(integrand, ufl.classes.Condition)
            if varies and len(form.integrals_by_type(integral.integral_type())) > 1:
                estimate = max(estimate, _SEVERAL_POINTS)
            metadata["quadrature_degree"] = min(estimate, highest)
        integrals.append(integral.reconstruct(metadata=metadata))
    return ufl.Form(integrals)


def differentiate(form: ufl.Form, function: fem.Function) -> ufl.Form | None:
    """Return ∂form/∂function, or None if it vanishes. The result is kept with the form."""
    known = form._cache  # noqa: SLF001  (UFL's place for what others derive from a form)
    key = ("inverse_fem.differentiate", function.count())
    if key not in known:
        terms = [term for term in form.integrals() if involves(inputs_of(term), [function])]
        if terms:
            known[key] = expand_derivatives(ufl.derivative(ufl.Form(terms), function))
        else:
            known[key] = ufl.Form([])
    return None if known[key].empty() else known[key]


def same(first: ufl.Form, second: ufl.Form) -> bool:
    """Return whether two forms assemble alike. ``Form.equals`` trips over new index names."""

    def inputs(form: ufl.Form) -> list[int]:
        regions = [integral.subdomain_data() for integral in form.integrals()]
        return [id(item) for item in (*form.coefficients(), *form.constants(), *regions)]

    return first.signature() == second.signature() and inputs(first) == inputs(second)


def inputs_of(item: ufl.Form | ufl.Integral | Expression) -> list[Input]:
    """List the functions and the constants in a form, an integral or an expression."""
    return [*extract_coefficients(item), *extract_constants(item)]


def values_of(item: Input) -> Any:
    """Return the array of a function or a constant, which may be written to."""
    return item.x.array if hasattr(item, "x") else item.value


def involves(inputs: Iterable[Input], wanted: Iterable[Input]) -> bool:
    """Return whether two lists of functions and constants share one."""
    return not set(map(id, inputs)).isdisjoint(map(id, wanted))


def reshaped(components: Sequence[Expression], shape: tuple[int, ...]) -> Expression:
    """Return the UFL tensor with these components, the last index running fastest."""
    if not shape:
        return components[0]
    size = len(components) // shape[0]
    starts = range(0, len(components), size)
    return ufl.as_tensor([reshaped(components[i : i + size], shape[1:]) for i in starts])


def components(expression: Expression) -> list[Expression]:
    """List an expression's scalar components, in the order that ``reshaped`` takes."""
    return [expression[i] if i else expression for i in np.ndindex(expression.ufl_shape)]


def require_real(item: ufl.Form | Expression) -> None:
    """Refuse a form or an expression that holds a complex number."""
    arrays = [values_of(source) for source in inputs_of(item)]
    if extract_type(item, ufl.classes.ComplexValue) or any(map(np.iscomplexobj, arrays)):
        raise InputError(
            "a form or an expression holds a complex number, where only real ones can stand; an "
            "unknown is complex only if its space is marked with Complex"
        )


def as_numbers(value: Any, name: str, expected: str = "numbers") -> Vector:
    """Convert a user's real numbers to a new array, and refuse anything else.

    NumPy would never return from a UFL expression, and would drop an imaginary part.
    """
    if holds_ufl(value):
        raise InputError(
            f"{name} must be {expected}, and cannot hold an unknown or any other UFL expression"
        )
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float)
        expected += ", and not complex"
    raise InputError(f"{name} must be {expected}")


def holds_ufl(value: Any) -> bool:
    """Return whether a value, or an entry of it, is a UFL expression that is no plain number."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_ufl, value.flat))
    if isinstance(value, list | tuple):
        return any(map(holds_ufl, value))
    return isinstance(value, ufl.core.expr.Expr) and bool(ufl.domain.extract_domains(value))


def required_names(function: Callable[..., Any], named: Collection[str] = ()) -> list[str]:
    """List the arguments of a user's function that have no default and are not ``named``."""
    if not callable(function) or isinstance(function, ufl.core.expr.Expr):
        raise InputError(f"expected a function that returns UFL, not a {type(function).__name__}")
    parameters = inspect.signature(function).parameters.values()
    required = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
    return [name for name in required if name not in named]


def call_with(function: Callable[..., Any], *leading: Any, **named: Any) -> Any:
    """Call a user's function with as many ``leading`` arguments, and such names, as it takes."""
    required = required_names(function, named)
    if len(required) > len(leading):
        raise InputError(f"a function cannot take '{required[-1]}' here; it may take {list(named)}")
    parameters = inspect.signature(function).parameters
    wanted = {name: value for name, value in named.items() if name in parameters}
    return function(*leading[: len(required)], **wanted)

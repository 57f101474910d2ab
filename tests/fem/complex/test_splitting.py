"""The parts of drawn expressions, against NumPy's complex arithmetic."""

import operator

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.complex.arithmetic import vanishes
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.forms.scalars import Leaf, Operation, ScalarGraph, evaluate

ON_SCALARS = [
    *((getattr(ufl, name), getattr(np, name)) for name in ("exp", "sin", "cos", "tan")),
    *((getattr(ufl, name), getattr(np, name)) for name in ("sinh", "cosh", "tanh")),
    *((getattr(ufl, name), getattr(np, name)) for name in ("conj", "real", "imag")),
    *((function, function) for function in (abs, operator.neg)),
    *((lambda z, n=n: z**n,) * 2 for n in (2, 3, -2)),
    *((lambda z, n=n: abs(z) ** n,) * 2 for n in (2, 3, -0.5)),
]

WITH_A_CUT = [
    (ufl.sqrt, np.sqrt),
    (ufl.ln, np.log),
    (ufl.asin, np.arcsin),
    (ufl.acos, np.arccos),
    (ufl.atan, np.arctan),
    (lambda z: z**0.3,) * 2,
    (lambda z: z ** (0.5 - 1j),) * 2,
    (lambda z: 2.0**z,) * 2,
]

ON_PAIRS = [
    *((function, function) for function in (operator.add, operator.sub, operator.mul)),
    (lambda a, b: a / (b + 3.5 - 1j),) * 2,
    (
        lambda a, b: ufl.conditional(ufl.lt(ufl.real(a), abs(b) - 0.1), a, 1j * b),
        lambda a, b: a if np.real(a) < abs(b) - 0.1 else 1j * b,
    ),
]


@pytest.fixture(scope="module")
def mesh():
    return ifem.box_mesh(MPI.COMM_SELF, [1, 1, 1]).mesh


def value_of(expression):
    """Evaluate a real expression of constants, without compiling it."""
    graph = ScalarGraph(expression)
    values = []
    for node in graph.nodes:
        if isinstance(node, Leaf):
            assert np.isrealobj(node.terminal.value)
            values.append(node.terminal.value[node.component])
        elif isinstance(node, Operation):
            values.append(evaluate(node, [values[number] for number in node.operands]))
        else:
            values.append(node)
    return np.reshape([values[root] for root in graph.roots], expression.ufl_shape)


def rewritten(expression):
    parts = Splitting().parts(expression)
    return value_of(parts.real) + 1j * value_of(parts.imag)


def constant(mesh, random, shape=()):
    value = random.uniform(-1, 1, shape) + 1j * random.uniform(-1, 1, shape)
    return fem.Constant(mesh, value), value


def draw(mesh, random, depth):
    """Return a scalar expression, and its value."""
    if depth == 0:
        symbol, value = constant(mesh, random)
        real = fem.Constant(mesh, value.real)
        leaves = [(symbol, value), (real, value.real), (1j * real, 1j * value.real)]
        return leaves[random.integers(3)]
    first, value = draw(mesh, random, depth - 1)
    kind = random.integers(3)
    if kind == 0:
        in_ufl, in_numpy = ON_PAIRS[random.integers(len(ON_PAIRS))]
        second, other_value = draw(mesh, random, depth - 1)
        return in_ufl(first, second), in_numpy(value, other_value)
    shift, shift_value = constant(mesh, random)  # It keeps the argument off the cuts and poles.
    functions = ON_SCALARS if kind == 1 else WITH_A_CUT
    in_ufl, in_numpy = functions[random.integers(len(functions))]
    return in_ufl(first + shift), in_numpy(value + shift_value)


def test_drawn_expressions_have_the_parts_that_numpy_finds(mesh):
    for seed in range(150):
        expression, value = draw(mesh, np.random.default_rng(seed), depth=1 + seed % 3)
        assert rewritten(expression) == pytest.approx(value, rel=1e-9), seed


@pytest.mark.parametrize(("in_ufl", "in_numpy"), ON_SCALARS + WITH_A_CUT)
def test_each_function_has_its_principal_value_in_every_quadrant(mesh, in_ufl, in_numpy):
    for value in (1.7 + 0.4j, -0.3 + 2j, -2.5 - 0.1j, 0.6 - 1.3j):
        assert rewritten(in_ufl(fem.Constant(mesh, value))) == pytest.approx(in_numpy(value))


def test_the_root_of_a_negative_number_lies_on_the_upper_axis(mesh):
    assert rewritten(ufl.sqrt(1 - fem.Constant(mesh, 5 + 0j))) == pytest.approx(2j)


@pytest.mark.parametrize("value", [-2.5, 0.3, -1e-30, 4e20])
def test_a_real_argument_gives_principal_values_and_their_slopes(mesh, value):
    a = fem.Constant(mesh, value)
    variable = ufl.variable(a)
    cases = [
        (ufl.sqrt, np.sqrt, lambda z: 0.5 / np.sqrt(z)),
        (ufl.ln, np.log, lambda z: 1 / z),
        (lambda z: z**1.3, lambda z: z**1.3, lambda z: 1.3 * z**0.3),
        (lambda z: z ** fem.Constant(mesh, -0.7), lambda z: z**-0.7, lambda z: -0.7 * z**-1.7),
    ]
    for in_ufl, in_numpy, slope in cases:
        parts = Splitting().parts(in_ufl(a))
        slopes = [
            value_of(ufl.diff(ufl.replace(part, {a: variable}), variable))
            for part in (parts.real, parts.imag)
        ]
        assert rewritten(in_ufl(a)) == pytest.approx(in_numpy(complex(value)), rel=1e-12, abs=0)
        assert complex(*slopes) == pytest.approx(slope(complex(value)), rel=1e-12, abs=0)


def test_a_root_stays_real_in_a_comparison_and_in_a_real_reading(mesh):
    a = fem.Constant(mesh, 9.0)
    z = fem.Constant(mesh, 3 + 4j)
    assert rewritten(ufl.conditional(ufl.sqrt(a) < 4, z, ufl.erf(ufl.ln(a)))) == 3 + 4j
    assert rewritten(ufl.max_value(abs(ufl.sqrt(-a) + z), 1)) == pytest.approx(abs(3 + 7j))

    reading = Splitting().parts_of_a_reading(ufl.sqrt(ufl.imag(z)) * ufl.as_vector([a, 1]))
    assert reading.is_real
    assert value_of(reading.real) == pytest.approx([18, 2])
    reading = Splitting().parts_of_a_reading(ufl.sqrt(-a) * z)
    assert complex(value_of(reading.real), value_of(reading.imag)) == pytest.approx(9j - 12)


def test_tensor_algebra_conjugates_what_dolfinx_conjugates(mesh):
    random = np.random.default_rng(0)
    A, matrix = constant(mesh, random, (3, 3))
    a, first = constant(mesh, random, (3,))
    b, second = constant(mesh, random, (3,))
    i = ufl.Index()
    z = ufl.variable(a[0])
    cases = [
        (ufl.inner(a, b), first @ second.conj()),
        (ufl.inner(b, a), second @ first.conj()),
        (ufl.dot(A, b), matrix @ second),
        (ufl.outer(a, b), np.outer(first.conj(), second)),
        (ufl.cross(a, b), np.cross(first, second)),
        (ufl.inv(A).T / b[0], np.linalg.inv(matrix).T / second[0]),
        (ufl.det(A) * ufl.Identity(3), np.linalg.det(matrix) * np.eye(3)),
        (abs(A), abs(matrix)),
        (abs(a[i]) * b[i], abs(first) @ second),
        (ufl.as_vector([1j, a[1], 2.0]), [1j, first[1], 2]),
        (ufl.diff(z**3, z), 3 * first[0] ** 2),
        (ufl.conditional(ufl.eq(a[0], ufl.real(a[0])), a, b), second),
        (ufl.max_value(ufl.inner(a, a), 0.1), np.linalg.norm(first) ** 2),
    ]
    for expression, value in cases:
        assert rewritten(expression) == pytest.approx(value), str(expression)


def test_the_gradient_of_a_modulus_follows_both_parts(mesh):
    x = ufl.SpatialCoordinate(mesh)
    slope = Splitting().parts(abs(x[0] + 1j * x[0] ** 2 + 1j).dx(0))
    assert slope.is_real
    assert slope.real((1.0, 0.0, 0.0)) == pytest.approx(5 / np.sqrt(5))


def test_only_terms_that_cancel_for_all_values_count_as_zero(mesh):
    z = fem.Constant(mesh, 2 + 0j)
    w = fem.Constant(mesh, 1 + 0j)
    x = ufl.SpatialCoordinate(mesh)[0]
    parts = Splitting().parts
    assert vanishes(parts(z * ufl.conj(w) + w * ufl.conj(z)).imag)
    assert vanishes(parts(x * z / w * ufl.conj(z / w)).imag)
    assert not vanishes(parts(z * ufl.conj(w)).imag)
    assert not vanishes(parts(ufl.conditional(x > 1e9, z, 1.0)).imag)
    assert not vanishes(parts(z * ufl.exp(-((x - 1e9) ** 2))).imag)


def test_operations_without_a_complex_meaning_are_refused(mesh):
    z = fem.Constant(mesh, 2 + 1j)
    for expression in (ufl.conditional(z < 1, 1.0, 2.0), ufl.max_value(z, 1.0)):
        with pytest.raises(ifem.InputError, match="no order"):
            Splitting().parts(expression)
    with pytest.raises(ifem.InputError, match="Erf"):
        Splitting().parts(ufl.erf(z))

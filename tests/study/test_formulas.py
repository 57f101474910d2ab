"""Formulas mean the same in NumPy and in UFL, and nothing but mathematics gets through."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, strategies as st
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.study.formulas import Formula

X, Y = 0.25, 2.0
CASES = {
    "3": 3,
    "1 + 2*x^2 - y/4": 0.625,
    "-y^2 + 2^-1 + 2^3^2": 508.5,
    "2·π×x² − e": math.pi / 8 - math.e,
    "(x < 1) + (y < 1) + (x < 1) - (x == 0.25)": 1,
    "10 * (0 < x <= 0.2 or not y != 2 and x >= 0)": 10,
    "1 if x > 0.5 else 2 if y else 3": 2,
    "where(1 < 2, x, log(x - 1))": X,
    "min(x, y, 1) + max(x, y) + abs(x - y) + sign(-x)": 3,
    "sqrt(y) * exp(x) + log(y) + ln(y) + log10(50*y)": 2**0.5 * math.exp(X) + math.log(4) + 2,
    "sin(x) + cos(y) * tan(x)": math.sin(X) + math.cos(Y) * math.tan(X),
    "asin(x) - acos(x) + atan(y)": math.asin(X) - math.acos(X) + math.atan(Y),
    "sinh(x) + cosh(y) * tanh(x)": math.sinh(X) + math.cosh(Y) * math.tanh(X),
    "erf(x) + atan2(x, -y)": math.erf(X) + math.atan2(X, -Y),
    "y^x\n + x^0.5": Y**X + 0.5,
}


@pytest.mark.parametrize("text", CASES)
def test_values_in_numpy(text):
    values = Formula(text).numpy(x=np.full((2, 3), X), y=Y)
    assert values.shape == (2, 3)
    assert values == pytest.approx(CASES[text])


def test_values_in_compiled_ufl():
    mesh = box_mesh(MPI.COMM_SELF, [1, 1], size=[2 * X, 2 * Y], cell_type="tensor").mesh
    x, y = ufl.SpatialCoordinate(mesh)
    vector = ufl.as_vector([Formula(text).ufl(x=x, y=y) for text in CASES])
    values = fem.Expression(vector, np.array([[0.5, 0.5]])).eval(mesh, np.zeros(1, np.int32))
    assert values.ravel() == pytest.approx(list(CASES.values()))


def test_numbers_names_and_own_variables():
    assert Formula(2.5).numpy(x=[0, 1]).tolist() == [2.5, 2.5]
    assert Formula("sin(pi*x) * t").names == {"x", "t"}
    assert Formula("u^3", variables=["u"]).numpy(u=-2) == -8
    assert float(Formula("1 + t").ufl(t=0.5)) == 1.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2x as 2\*x"),
        ("", "is not a formula"),
        ("0,5*x", "write decimals with a point"),
        ("X + 1", "unknown name 'X'; did you mean 'x'"),
        ("sqr(x)", "unknown function 'sqr'; did you mean 'sqrt'"),
        ("np.sin(x)", "without a prefix"),
        ("(x > 0) & (y > 0)", "with 'and' and 'or'"),
        ("max(x)", "takes 2"),
        ("__import__('os')", "unknown function"),
        ("x.real", "may hold only"),
        ("[x for x in y]", "may hold only"),
        ("(lambda: 1)()", "may hold only"),
        ("'a' * 9", "may hold only"),
        ("1j", "may hold only"),
        ("9^9^9^9", "not a finite real number"),
        ("sqrt(-1)", "not a finite real number"),
        ("x^1000", "exponent beyond"),
        ("(((x^90)^90)^90)^90", "exponent beyond"),
        ("-" * 1500 + "x", "nests or chains|is not a formula"),
        ("x+" * 2000 + "x", "longer than 2000"),
        (True, "neither a number nor a formula"),
        ([1], "neither a number nor a formula"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^model.source: .*({message})"):
        Formula(text, source="model.source")


def test_failures_of_evaluation_say_where():
    with pytest.raises(InputError, match="is not finite at x = 0"):
        Formula("1/x").numpy(x=[1, 0])
    with pytest.raises(InputError, match="uses 'z', but the variables here are: x, y"):
        Formula("z").numpy(x=1, y=2)
    with pytest.raises(InputError, match="cannot be evaluated"):
        Formula("1/t").ufl(t=0.0)


def extended(smaller):
    def binary(template, operation):
        pairs = st.tuples(smaller, smaller)
        return pairs.map(lambda p: (template.format(p[0][0], p[1][0]), operation(p[0][1], p[1][1])))

    return (
        binary("({} - {})", lambda a, b: a - b)
        | binary("{} * {}", lambda a, b: a * b)
        | binary("max({}, sin({}))", lambda a, b: max(a, math.sin(b)))
        | binary("({} < {} + 0.01)", lambda a, b: float(a < b + 0.01))
    )


@given(st.recursive(st.sampled_from([("x", X), ("y", Y), ("3", 3.0)]), extended, max_leaves=8))
def test_any_formula_has_the_value_it_was_built_with(case):
    text, value = case
    assert Formula(text).numpy(x=X, y=Y) == pytest.approx(value)
    assert Formula(text).ufl(x=X, y=Y)(()) == pytest.approx(value)

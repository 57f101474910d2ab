"""Complex values in spaces, and in the models that are made from others."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.complex import ComplexSpace, completed
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import ProductSpace

TIMES = np.linspace(0.1, 2.0, 12)


def complex_arrays(shape, weights=None):
    return ComplexSpace(ifem.ArraySpace(shape, weights))


def ringing(times=TIMES):
    """Return the model a·exp(st), of the complex numbers a and s."""

    def jacobian(x):
        wave = np.exp(x[1] * times)
        return np.column_stack([wave, x[0] * times * wave])

    return ifem.ArrayModel(
        lambda x: x[0] * np.exp(x[1] * times),
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x).conj(),
        complex_arrays(2),
        complex_arrays(len(times)),
        labels={"time": times},
    )


def test_a_vector_holds_the_parts_side_by_side_with_the_weights_of_their_value():
    space = complex_arrays((2, 2), weights=[[1.0, 2.0], [3.0, 4.0]])
    values = np.array([[1 + 2j, 3], [-1j, 2 - 2j]])
    x = space.vector(values)
    assert x.tolist() == [1, 2, 3, 0, 0, -1, 2, -2]
    assert space.norm(x) ** 2 == pytest.approx(5 + 2 * 9 + 3 + 4 * 8)
    assert space.riesz(space.gram(x)) == pytest.approx(x)
    assert np.array_equal(space.wrap(x), values)
    assert np.array_equal(space.array(x), values)
    assert np.array_equal(space.vector(x), x)
    assert space.vector(2.0).tolist() == [2, 0] * 4


def test_a_missing_value_lacks_both_parts():
    values = np.array([1 + 1j, np.nan, 2])
    missing = [False, False, True, True, False, False]
    assert np.isnan(complex_arrays(3).vector(values)).tolist() == missing
    masked = np.ma.masked_invalid(values)
    assert np.isnan(complex_arrays(3).vector(masked)).tolist() == missing
    kinds = ProductSpace({"a": complex_arrays(2), "b": complex_arrays(1)})
    assert np.isnan(kinds.vector(values)).tolist() == missing


def test_a_real_size_or_bound_is_completed_and_a_complex_one_is_kept():
    space = ProductSpace({"z": complex_arrays(2), "r": ifem.ArraySpace(1)})
    assert Numbers(space).names == ["z[0, real]", "z[0, imag]", "z[1, real]", "z[1, imag]", "r"]
    assert space.vector(3.0).tolist() == [3, 0, 3, 0, 3]
    assert completed(space, 3.0, "a size").tolist() == [3] * 5
    assert completed(space, {"z": [1, 2], "r": 5}, "a size").tolist() == [1, 1, 2, 2, 5]
    assert completed(space, {"z": [1, 2], "r": 5}, "a bound", 9).tolist() == [1, 9, 2, 9, 5]
    assert completed(space, {"z": [1 + 0j, 2], "r": 5}, "a bound", 9).tolist() == [1, 0, 2, 0, 5]
    vector = np.array([1.0, 0, 2, 0, 5])
    assert completed(space, vector, "a size").tolist() == vector.tolist()


def test_a_real_bound_leaves_the_imaginary_part_free():
    model = ringing()
    truth = np.array([2 - 3j, -0.5 + 2j])
    start = [1 - 1j, -1 + 1.5j]
    free = ifem.solve(model, model(truth), initial=start, bounds=(-1.0, None), budget=False)
    assert free.parameter == pytest.approx(truth)
    held = ifem.solve(model, model(truth), initial=start, bounds=(-1 - 2j, None), budget=False)
    assert held.parameter[0].imag == -2


def test_combined_complex_readings_are_the_complex_matrix_times_the_readings():
    model = ringing(TIMES[:3])
    matrix = np.array([[1, -2j, 0], [0, 0, 3 + 1j]])
    combined = ifem.CombinedData(model, matrix)
    x = np.array([2 - 3j, -0.5 + 2j])
    assert combined(x) == pytest.approx(matrix @ model(x))
    assert combined.labels()["part"].tolist() == [1, 2, 1, 2]
    last = ifem.CombinedData(model, matrix[1:])
    assert last.labels()["time"].tolist() == [TIMES[2]] * 2
    assert ifem.taylor_test(combined, x).passed
    assert ifem.adjoint_test(combined, x).passed


def test_logarithms_of_complex_readings_are_fitted_across_the_cut_of_the_phase():
    model = ifem.LogData(ringing())
    truth = np.array([2 - 3j, -0.5 + 6j])
    wrapped = np.log(ringing()(truth))
    assert np.abs(np.diff(wrapped.imag)).max() > np.pi
    assert model(truth) == pytest.approx(wrapped)
    assert ifem.taylor_test(model, truth).passed
    assert ifem.adjoint_test(model, truth).passed
    for data in (wrapped, wrapped.real + 1j * np.unwrap(wrapped.imag)):
        result = ifem.solve(model, data, initial=[1 - 1j, -1 + 5j], budget=False)
        assert result.parameter == pytest.approx(truth)

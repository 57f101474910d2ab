"""An array is the same in every format, and takes the wanted shape where only one way fits."""

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal
from scipy import io, sparse

from inverse_fem.core.errors import InputError
from inverse_fem.io.arrays import fit_shape, read_array, read_variables

A = np.array([[1, 2.5, np.nan], [4, 5, 6]])


def save_mat73(file, **variables):
    """As MATLAB does it: a text header before the HDF5 data, and the axes reversed."""
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, (kind, value) in variables.items():
            root[name] = np.transpose(value)
            root[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npy": lambda file: np.save(file, np.asfortranarray(A, ">f4")),
    "a.npz": lambda file: np.savez_compressed(file, a=A, note=np.array("text")),
    "v5.mat": lambda file: io.savemat(file, {"a": A, "note": "text"}, do_compression=True),
    "v4.mat": lambda file: io.savemat(file, {"a": A}, format="4"),
    "v73.mat": lambda file: save_mat73(file, a=("double", A), note=("char", [[104, 105]])),
    "ascii.mat": lambda file: np.savetxt(file, A),
    "a.csv": lambda file: np.savetxt(file, A, delimiter=",", header="p,q,r"),
    "labelled.csv": lambda file: file.write_text("frame;p;q;r\nfirst;1;2,5;\nsecond;4;5;6\n"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_array(tmp_path, name):
    WRITERS[name](tmp_path / name)
    array = read_array(tmp_path / name)
    assert_array_equal(array, A, strict=True)
    assert array.flags.c_contiguous


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.mat"])
def test_a_truncated_file_gets_a_message(tmp_path, name):
    file = tmp_path / name
    WRITERS[name](file)
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{name}: cannot be read as"):
        read_variables(file)


def test_structs_sparse_matrices_and_small_integers(tmp_path):
    matrix = np.array([[0, 2.0, 0], [3, 0, 0]])
    stored = sparse.csc_array(matrix)
    io.savemat(tmp_path / "v5.mat", {"s": {"n": np.uint8([[7]])}, "m": stored})
    save_mat73(tmp_path / "v73.mat", **{"s/n": ("uint8", np.uint8([[7]]))})
    with h5py.File(tmp_path / "v73.mat", "r+") as root:
        root.update({"m/data": stored.data, "m/ir": stored.indices, "m/jc": stored.indptr})
        root["m"].attrs["MATLAB_sparse"] = 2
    for name in ("v5.mat", "v73.mat"):
        variables = read_variables(tmp_path / name)
        assert variables.keys() == {"s.n", "m"}
        assert_array_equal(variables["m"], matrix)
        assert variables["s.n"] - 8 == -1


def test_choosing_among_variables(tmp_path):
    file = tmp_path / "a.npz"
    np.savez(file, voltages=A, times=np.arange(4))
    assert_array_equal(read_array(file, name="times"), [0, 1, 2, 3])
    assert_array_equal(read_array(file, shape=(3, 2)), A.T)
    for arguments, message in [
        ({}, r"several arrays, voltages \(2×3\), times \(4\)"),
        ({"name": "voltage"}, "did you mean 'voltages'"),
        ({"shape": (5,)}, "no variable has shape 5"),
        ({"shape": (5, -1), "name": "voltages"}, "'voltages' has shape 2×3, but 5×n is needed"),
    ]:
        with pytest.raises(InputError, match=message):
            read_array(file, **arguments)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3).map(tuple))
def test_flattened_padded_and_transposed_arrays_fit(shape):
    array = np.arange(np.prod(shape)).reshape(shape)
    forms = [array, array.ravel(), array.reshape(-1, 1), array[None], array.squeeze()]
    if array.squeeze().shape != array.squeeze().T.shape:  # a square one is taken as it is
        forms.append(array.T)
    for form in forms:
        assert_array_equal(fit_shape(form, shape, "a"), array, strict=True)


def test_free_lengths():
    assert_array_equal(fit_shape(A, (-1, 2), "a"), A.T)
    assert fit_shape(np.arange(6), (-1, 2), "a").tolist() == [[0, 1], [2, 3], [4, 5]]
    assert fit_shape(np.ones((5, 1)), (-1,), "a").shape == (5,)


@pytest.mark.parametrize("shape", [(6,), (6, 1), (4, 2)])
def test_a_matrix_is_never_rearranged(shape):
    with pytest.raises(InputError, match="has shape 2×3"):
        fit_shape(A, shape, "a")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{"a": 1}]), "Python objects, which are never loaded"),
        (np.array([1 + 2j]), "complex numbers"),
        (np.array([1, np.inf]), r"infinite at index \[1\]"),
        (np.array(["a"]), "holds no array of numbers"),
    ],
)
def test_unusable_content(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "a.npy")


def test_an_oversized_array_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    with h5py.File(tmp_path / "a.mat", "w") as root:
        root.create_dataset("a", (10**6, 10**6), float, chunks=(10, 10))
    for name in ("a.npy", "a.mat"):
        with pytest.raises(InputError, match="more than the limit"):
            read_variables(tmp_path / name)


def test_the_published_tank_data(shared_data):
    variables = read_variables(shared_data / "ktc2023" / "ref.mat")
    shapes = {name: array.shape for name, array in variables.items()}
    assert shapes == {"Injref": (32, 76), "Mpat": (32, 31), "Uelref": (2356, 1)}
    assert_array_equal(variables["Mpat"][:3, 0], [1, -1, 0])

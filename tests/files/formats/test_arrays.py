import pathlib

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording
from bregflow.files.problem import read_system

SCIPY_SAMPLES = pathlib.Path(scipy.io.matlab.__file__).parent / "tests" / "data"
GAPPED = np.array([[1.5], [np.nan], [3], [4]])
FILLED = np.nan_to_num(GAPPED, nan=7)
SPARSE = sparse.csc_array(np.array([[1 + 2j, 0, 0], [0, 0, -3j]]))


def save_v73(path, variables):
    """As MATLAB lays a file out: a text header, axes reversed, complex as pairs, sparse as a group."""

    def pairs(values):
        return (
            np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if values.dtype.kind == "c"
            else values
        )

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, inner in value.items():
                put(node, field, inner)
        elif sparse.issparse(value):
            node = group.create_group(name)
            node.update(data=pairs(value.data), ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        else:
            node = group.create_dataset(name, data=pairs(np.atleast_2d(value).T))
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "6": scipy.io.savemat,
    "7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "7.3": save_v73,
}


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize("A", [SPARSE, SPARSE.real, SPARSE.toarray(), SPARSE.real.toarray()])
def test_matlab_matrices_come_back_as_saved(tmp_path, version, A):
    SAVERS[version](tmp_path / "p.mat", {"A": A, "b": np.array([[1j, 2]])})
    system = read_system(tmp_path / "p.mat")
    assert sparse.issparse(system.A) == sparse.issparse(A)
    assert_array_equal(sparse.csc_array(system.A).toarray(), sparse.csc_array(A).toarray(), strict=True)
    assert_array_equal(system.b, [1j, 2])


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_matlab_keeps_its_version_and_its_other_variables(tmp_path, refill, version, form):
    SAVERS[version](path := tmp_path / "in.mat", {"Fs": 360.0, "x": form(GAPPED), "other": SPARSE})
    out = refill(path, variable="x")
    assert scipy.io.matlab.matfile_version(out) == scipy.io.matlab.matfile_version(path)
    recording = open_recording(out, ReadOptions(variable="x"))
    assert_array_equal(recording.read(), FILLED)
    assert recording.sample_rate == 360
    assert_array_equal(recording.source.load("other").toarray(), SPARSE.toarray())


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_field_of_a_struct_is_a_variable(tmp_path, refill, version):
    SAVERS[version](path := tmp_path / "in.mat", {"run": {"lead": {"x": GAPPED}, "gain": 2 + 1j}})
    recording = open_recording(refill(path))
    assert_array_equal(recording.read(), FILLED)
    assert recording.source.load("run.gain") == 2 + 1j


def test_doubles_that_matlab_stored_as_bytes_are_doubles(tmp_path, refill):
    scipy.io.savemat(path := tmp_path / "in.mat", {"x": np.arange(9, dtype=np.uint8), "note": "kept"})
    data = bytearray(path.read_bytes())
    data[144] = 6  # The class of the first variable: mxDOUBLE_CLASS.
    path.write_bytes(data)
    out = scipy.io.loadmat(refill(path, at={0: -0.5}))
    assert (out["x"][0, 0], out["note"][0]) == (-0.5, "kept")


def test_matlab_files_written_by_matlab_itself_are_kept_whole(refill):
    for name in ("testmulti_7.4_GLNX86.mat", "testmulti_4.2c_SOL2.mat", "testdouble_6.1_SOL2.mat"):
        before = scipy.io.loadmat(SCIPY_SAMPLES / name)
        variable = "theta" if "multi" in name else "testdouble"
        after = scipy.io.loadmat(refill(SCIPY_SAMPLES / name, at={0: 0.5}, variable=variable))
        before[variable][0, 0] = 0.5
        for key in before.keys() - {"__header__"}:
            assert_array_equal(after[key], before[key])


def test_v73_is_known_by_its_version_not_by_its_text():
    assert_allclose(
        open_recording(SCIPY_SAMPLES / "testhdf5_7.4_GLNX86.mat").read()[:, 0], np.arange(9) * np.pi / 4
    )


def test_an_archive_lists_its_candidates_and_keeps_the_rest(tmp_path, refill):
    np.savez_compressed(path := tmp_path / "in.npz", left=GAPPED, right=GAPPED, fs=100, label="ECG")
    with pytest.raises(InputError, match=r"left \(4 × 1\), right \(4 × 1\); choose with --variable"):
        open_recording(path)
    with np.load(refill(path, variable="RIGHT")) as out:
        assert_array_equal(out["right"], FILLED)
        assert_array_equal(out["left"], GAPPED)
        assert out["label"] == "ECG"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return pathlib.Path.touch, (self.path,)


@pytest.mark.parametrize(("save", "name"), [(np.save, "in.npy"), (np.savez, "in.npz")])
def test_nothing_is_ever_unpickled(tmp_path, save, name):
    save(tmp_path / name, np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(InputError, match="pickled"):
        open_recording(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_sizes_beyond_the_limit_are_refused_from_the_header(tmp_path, table):
    np.save(b := tmp_path / "b.npy", np.ones(10**5, bool))
    zarr.create_array(tmp_path / "A.zarr", shape=(10**5, 10**5), dtype="f8")
    with h5py.File(tmp_path / "A.mat", "w") as file:
        file.create_dataset("A", (10**5, 10**5), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    table("%%MatrixMarket matrix array real general\n100000 100000\n1\n", "A.mtx")
    for name in ("A.zarr", "A.mat", "A.mtx"):
        with pytest.raises(InputError, match="over the limit"):
            read_system(tmp_path / name, b)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_from_xarray_keeps_its_coordinates_and_marks_gaps_by_fill_value(
    tmp_path, refill, zarr_format
):
    data = xarray.Dataset({"level": ("day", [1, np.nan, 3])}, {"day": [5, 6, 7]}, {"site": "north"})
    encoding = {"level": {"dtype": "int16", "_FillValue": -99}}
    data.to_zarr(tmp_path / "in.zarr", zarr_format=zarr_format, encoding=encoding)
    xarray.testing.assert_identical(xarray.open_zarr(refill(tmp_path / "in.zarr")).load(), data.fillna(7))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_matrix_market_is_read_however_the_text_was_saved(table, encoding, ending):
    text = "%%MatrixMarket matrix coordinate real symmetric\n% from Fortran\n\n2 2 2\n1 1 1.5D1\n2 1 -2"
    A = table(text.replace("\n", ending).encode(encoding), "A.MTX")
    assert_array_equal(read_system(A, table("1\n2\n")).A.toarray(), [[15, -2], [-2, 0]])


def test_a_decimal_comma_in_matrix_market_is_not_read_as_a_whole_number(table):
    with pytest.raises(InputError, match="line 4: ','"):
        open_recording(table("%%MatrixMarket matrix array real general\n2 1\n1\n2,5\n", "x.mtx")).read()

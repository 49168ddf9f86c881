import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from scipy import fft, io

from bregflow import InputError
from bregflow.files.scans.reading import open_maps, open_scan
from bregflow.files.scans.writing import write_image

# Slices, coils, rows and columns.
VOLUME = (np.random.default_rng(0).standard_normal((2, 3, 20, 17, 2)) @ [1, 1j]).astype(np.complex64)
SLICE = VOLUME[0]


def save_bart(path, values, header="# Dimensions\n{} \n# Command\nphantom -k x\n# Creator\nBART v0.8.00\n"):
    path.with_suffix(".hdr").write_bytes(header.format(" ".join(map(str, values.shape))).encode())
    path.with_suffix(".cfl").write_bytes(values.tobytes("F"))


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.update(kspace=values, reconstruction_rss=np.ones((2, 8, 8)), ismrmrd_header="<xml/>")


def save_matlab(path, values):
    io.savemat(path, {"mask": np.ones((20, 17)), "DATA": values})


SAVERS = {".npy": np.save, ".cfl": save_bart, ".h5": save_hdf5, ".mat": save_matlab, ".zarr": zarr.save_array}


@pytest.mark.parametrize(
    ("name", "stored", "axes", "expected"),
    [
        ("a.npy", SLICE[0], None, VOLUME[:1, :1]),
        ("a.npy", SLICE, None, VOLUME[:1]),
        ("a.npy", SLICE.astype(">c16"), None, VOLUME[:1]),
        ("a.npy", SLICE.transpose(1, 2, 0)[:, :, None], None, VOLUME[:1]),
        ("a.npy", VOLUME.transpose(3, 1, 0, 2), "Columns, coils,slices,rows", VOLUME),
        ("a.zarr", VOLUME, None, VOLUME),
        ("a.h5", VOLUME, None, VOLUME),
        ("a.h5", VOLUME[:, 0], None, VOLUME[:, :1]),
        ("a.mat", SLICE.transpose(1, 2, 0), None, VOLUME[:1]),
        ("a.cfl", SLICE.transpose(1, 2, 0)[:, :, None], None, VOLUME[:1]),
        ("a.cfl", SLICE.transpose(1, 2, 0)[None], None, VOLUME[:1]),
        ("a.cfl", SLICE[0], None, VOLUME[:1, :1]),
        ("a.cfl", VOLUME.transpose(2, 3, 1, 0).reshape(20, 17, 1, 3, *[1] * 9, 2), None, VOLUME),
    ],
)
def test_each_format_is_read_in_its_own_order_and_comes_back_in_it(tmp_path, name, stored, axes, expected):
    SAVERS[name[1:]](tmp_path / name, stored)
    scan = open_scan(tmp_path / name, axes)
    np.testing.assert_array_equal(list(scan.slices()), expected)
    np.testing.assert_array_equal(scan.shaped_like(expected), stored)
    assert scan.shaped_like(expected).shape == stored.shape


def test_real_and_imaginary_parts_may_lie_along_the_last_axis():
    np.testing.assert_array_equal(open_scan(np.stack([SLICE.real, SLICE.imag], -1)).read(0), SLICE)


def test_they_may_be_the_fields_of_a_dataset_as_in_ismrmrd(tmp_path):
    save_hdf5(tmp_path / "a.h5", VOLUME.view([("real", "f4"), ("imag", "f4")]))
    np.testing.assert_array_equal(list(open_scan(tmp_path / "a.h5").slices()), VOLUME)


def test_a_third_axis_of_kspace_is_transformed_into_slices_if_it_is_full(tmp_path):
    stored = fft.fftshift(fft.fft(fft.ifftshift(VOLUME, 0), axis=0, norm="ortho"), 0).transpose(0, 2, 3, 1)
    save_bart(tmp_path / "a.cfl", stored)
    scan = open_scan(tmp_path / "a")
    np.testing.assert_allclose(list(scan.slices()), VOLUME, atol=1e-6)
    np.testing.assert_allclose(scan.shaped_like(VOLUME), stored, atol=1e-6)
    stored[0, ::2] = 0
    save_bart(tmp_path / "a.cfl", stored)
    with pytest.raises(InputError, match="undersampled along that readout"):
        open_scan(tmp_path / "a.hdr").read(0)


@pytest.mark.parametrize(
    ("given", "axes", "cause"),
    [
        (VOLUME.transpose(2, 3, 1, 0), None, "name its axes"),
        (SLICE, "rows,columns", "names 2 axes"),
        (SLICE, "coils,rows,rows", "once each"),
        (SLICE[0, 0], None, "name its axes"),
        (SLICE.real, None, "real numbers"),
        (SLICE[:0], None, "empty"),
        ([["a"]], None, "array of numbers"),
    ],
)
def test_an_array_that_is_unclear_or_no_kspace_is_refused(given, axes, cause):
    with pytest.raises(InputError, match=cause):
        open_scan(given, axes)


def test_faults_of_barts_files_are_named(tmp_path):
    path, scan = tmp_path / "a.cfl", open_scan(SLICE)
    save_bart(path, np.ones((20, 17, 1, 3, 2), np.complex64))
    with pytest.raises(InputError, match="ecalib with -m1"):
        open_maps(path, scan)
    path.write_bytes(b"\0" * 8)
    with pytest.raises(InputError, match="promises 16,320 bytes"):
        open_scan(path)
    path.with_suffix(".hdr").unlink()
    with pytest.raises(InputError, match=r"no file .*a\.hdr"):
        open_scan(path)


def test_images_are_written_complex_or_as_their_magnitude(tmp_path):
    scan, image = open_scan(VOLUME), VOLUME[:, 0]
    for name in ("x.cfl", "x.mat", "x.h5", "x.zarr", "x.tif", "x.png"):
        write_image(tmp_path / name, image, scan)
    for name in ("x.cfl", "x.mat", "x.h5", "x.zarr"):
        written = open_scan(tmp_path / name, None if name == "x.cfl" else "slices,rows,columns")
        np.testing.assert_array_equal(list(written.slices()), image[:, None])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "x.tif"), abs(image))
    picture = imagecodecs.png_decode((tmp_path / "x.png").read_bytes())
    np.testing.assert_allclose(picture / 65535, np.hstack(abs(image)) / abs(image).max(), atol=1e-5)

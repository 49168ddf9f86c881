"""No-data values, from the file or from `missing`, in every format that stores numbers."""

import numpy as np
import pytest
import soundfile
import tifffile
import xarray

import bregflow
from bregflow.files import open_recording


@pytest.mark.parametrize(("dtype", "mark"), [("i2", -999), ("f4", -999.9), ("f8", 1e300), ("u1", 0)])
def test_a_marked_value_of_an_array_is_filled(tmp_path, dtype, mark):
    given = np.array([2, mark, 6, 8], dtype)
    np.save(tmp_path / "in.npy", given)
    bregflow.recover(tmp_path / "in.npy", tmp_path / "out.npy", missing=mark)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), [2, 4, 6, 8])
    np.testing.assert_allclose(bregflow.recover(given, missing=mark).x, [2, 4, 6, 8])


def test_a_marked_value_of_a_sound_is_in_its_own_bit_depth(tmp_path):
    soundfile.write(tmp_path / "in.wav", np.array([2, -32768, 6, 8], np.int16), 8000)
    bregflow.recover(tmp_path / "in.wav", tmp_path / "out.wav", missing=-32768)
    assert soundfile.read(tmp_path / "out.wav", dtype="int16")[0].tolist() == [2, 4, 6, 8]


def test_the_marks_do_not_apply_to_the_mask():
    result = bregflow.recover([2, 1, 6, 0, 10], mask=[1, 1, 1, 0, 1], missing=1)
    np.testing.assert_allclose(result.x, [2, 4, 6, 8, 10])


LEAST = float(np.finfo("f4").min)


@pytest.mark.parametrize(
    ("dtype", "tag", "mark"),
    [
        *(("f4", tag, LEAST) for tag in ("-3.4028234663852886e+38", "-3.40282e+38", "-3.4028235e38")),
        *(("f4", "-9999.9", -9999.9), ("f4", "nan", np.nan), ("f4", "-1.#QNAN", np.nan)),
        *(("f8", "-1.79769e+308", np.finfo("f8").min), ("i2", "32767", 32767), ("i2", "-9999.0", -9999)),
        *(("i4", "2147483647", 2**31 - 1), ("u1", "255", 255), ("u4", "4294967295", 2**32 - 1)),
    ],
)
def test_only_the_no_data_value_of_a_map_is_filled(tmp_path, refill, dtype, tag, mark):
    tifffile.imwrite(tmp_path / "in.tif", np.array([[5, mark], [0, 1]], dtype), extratags=no_data(tag))
    assert tifffile.imread(refill(tmp_path / "in.tif")).tolist() == [[5, 7], [0, 1]]


def no_data(tag):
    return [(42113, "s", 0, tag, True)]


def test_a_no_data_value_that_the_type_cannot_hold_marks_nothing(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.array([[0, 241], [255, 1]], "u1"), extratags=no_data("-9999"))
    assert not np.isnan(open_recording(tmp_path / "in.tif").read()).any()


def test_tiles_that_a_sparse_map_leaves_out_are_missing(tmp_path):
    tiles = iter([np.zeros((16, 16), "i2"), None])
    settings = {"shape": (16, 32), "dtype": "i2", "tile": (16, 16), "compression": "zlib"}
    tifffile.imwrite(tmp_path / "in.tif", tiles, extratags=no_data("32767"), **settings)
    assert (
        np.isnan(open_recording(tmp_path / "in.tif").read()).sum(axis=(0, 2)).tolist() == [0] * 16 + [16] * 16
    )


def test_the_no_data_entry_of_a_palette_is_missing(tmp_path, refill):
    palette = np.tile(np.arange(256, dtype="u2"), (3, 1))
    pixels = np.array([[0, 9], [3, 4]], "u1")
    tifffile.imwrite(tmp_path / "in.tif", pixels, colormap=palette, extratags=no_data("9"))
    assert open_recording(refill(tmp_path / "in.tif", 9)).read()[..., 0].tolist() == [[0, 9], [3, 4]]
    assert np.isnan(open_recording(tmp_path / "in.tif").read()[0, 1]).all()


@pytest.mark.parametrize(("dtype", "filled"), [("i2", -1), ("u1", 1), ("f4", 0)])
def test_a_filled_sample_never_lands_on_the_no_data_value(tmp_path, refill, dtype, filled):
    tifffile.imwrite(tmp_path / "in.tif", np.array([[5, 0], [2, 1]], dtype), extratags=no_data("0"))
    out = refill(tmp_path / "in.tif", -1e-60)
    assert open_recording(out).read()[0, 1, 0] == pytest.approx(filled)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "f4", "_FillValue": -9999.9},
        {"dtype": "f8", "_FillValue": 1e20},
        {"dtype": "f4", "missing_value": -1.0},
        {"dtype": "i2", "_FillValue": -32767, "scale_factor": 0.5, "add_offset": 100.0},
        {"dtype": "c16", "_FillValue": -9999 + 0j},
    ],
)
def test_what_xarray_writes_as_missing_is_filled(tmp_path, refill, zarr_format, encoding):
    data = xarray.Dataset(
        {"level": ("day", np.array([0, np.nan, 3], np.result_type(encoding["dtype"], "f4")))}
    )
    data.to_zarr(tmp_path / "in.zarr", zarr_format=zarr_format, encoding={"level": encoding})
    np.testing.assert_array_equal(open_recording(tmp_path / "in.zarr").read()[:, 0], [0, np.nan, 3])
    assert xarray.open_zarr(refill(tmp_path / "in.zarr")).level.values.real.tolist() == [0, 7, 3]


def test_a_column_of_nothing_but_a_marker_is_missing_and_stays_as_it_is(table, refill):
    path = table("time,dead,longitude\n" + "".join(f"{row},-9999,-99\n" for row in range(4)))
    np.testing.assert_array_equal(open_recording(path).read(), [[np.nan, -99]] * 4)
    assert refill(path, np.nan).read_text() == path.read_text()


def test_one_far_value_of_no_custom_is_pointed_out(table):
    path = table("v\n" + "".join(f"{-127 if row == 5 else 20 + row / 8}\n" for row in range(20)))
    assert "give --missing -127" in open_recording(path).notes[-1]

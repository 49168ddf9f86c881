import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import bregflow
from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording, read_mask
from bregflow.files.problem import read_system


@pytest.fixture
def netcdf(tmp_path):
    """Lays a variable out as the NetCDF library does: dimension scales, and attributes that are arrays."""

    def save(values, dimensions=("time",), fillvalue=None, **attributes):
        with h5py.File(tmp_path / "in.nc", "w") as file:
            level = file.create_dataset("level", data=values, compression="gzip", fillvalue=fillvalue)
            level.attrs.update({key: np.atleast_1d(value) for key, value in attributes.items()})
            for axis, name in enumerate(dimensions):
                file[name] = np.arange(values.shape[axis])
                file[name].make_scale(name)
                level.dims[axis].attach_scale(file[name])
            file["bounds"], file[dimensions[0]].attrs["bounds"] = (
                np.zeros((len(values), 2)),
                np.bytes_("bounds"),
            )
        return tmp_path / "in.nc"

    return save


def test_packed_values_are_unpacked_and_packed_again(netcdf, refill):
    stored = np.array([0, -32767, 150, -999], "i2")
    path = netcdf(stored, _FillValue=stored[1], missing_value=stored[3], scale_factor=0.01, add_offset=5.0)
    assert_allclose(open_recording(path).read()[:, 0], [5, np.nan, 6.5, np.nan])
    with h5py.File(refill(path)) as file:
        assert file["level"][()].tolist() == [0, 200, 150, 200]
        assert file["level"].dims[0][0].name == "/time"


def test_what_was_never_written_is_missing(netcdf):
    default = np.float32(9.96921e36)
    path = netcdf(np.array([0, default, 2], "f4"), fillvalue=default)
    assert_array_equal(open_recording(path).read()[:, 0], [0, np.nan, 2])


@pytest.mark.parametrize(
    ("dimensions", "shape"),
    [(("time", "site"), (20, 30)), (("site", "time"), (30, 20)), (("y", "x"), (20, 30, 1))],
)
def test_a_dimension_of_time_makes_a_series(netcdf, dimensions, shape):
    assert open_recording(netcdf(np.ones((20, 30)), dimensions)).shape == shape


@pytest.mark.parametrize("kind", ["nc", "zarr"])
@pytest.mark.parametrize(
    "dimensions", [("time", "y", "x"), ("y", "x", "valid_time"), ("y", "time", "z", "x")]
)
def test_a_grid_through_time_is_a_series_at_each_point(netcdf, refill, tmp_path, kind, dimensions):
    axis = ["time" in name for name in dimensions].index(True)
    series = np.arange(45.0).reshape(5, 9)
    series[2, 5] = np.nan
    stored = np.moveaxis(series.reshape(5, 3, *[1] * (len(dimensions) - 3), 3), 0, axis)
    path = netcdf(stored, dimensions)
    if kind == "zarr":
        dataset = xarray.Dataset({"level": (dimensions, stored)}, {"height": 2.0, "area": ("x", [1, 2, 3])})
        dataset.to_zarr(path := tmp_path / "in.zarr", consolidated=False)
    recording = open_recording(path)
    assert_array_equal(recording.read(), series)
    assert "3 × 3 points is a channel" in recording.notes[1]
    np.save(tmp_path / "mask.npy", stored > 10)
    assert_array_equal(read_mask(tmp_path / "mask.npy", recording).read(), series > 10)
    assert_array_equal(open_recording(refill(path, 7)).read(), np.nan_to_num(series, nan=7))
    assert open_recording(path, ReadOptions(layout="image")).kind == "image"


@pytest.mark.parametrize(
    ("calendar", "dates"), [("gregorian", [86_400, 90_000, 93_600]), ("360_day", None), ("no such", None)]
)
def test_times_are_dates_if_their_calendar_is_ours(netcdf, tmp_path, calendar, dates):
    attributes = {"units": "hours since 1970-01-02 00:00:00.0", "calendar": calendar}
    with h5py.File(path := netcdf(np.ones(3)), "r+") as file:
        file["time"].attrs.update({key: np.bytes_(text) for key, text in attributes.items()})
    dataset = xarray.Dataset({"level": ("time", np.ones(3))}, {"time": ("time", [0, 1, 2], attributes)})
    dataset.to_zarr(tmp_path / "in.zarr", consolidated=False)
    for file in path, tmp_path / "in.zarr":
        assert_array_equal(open_recording(file).dates, dates)


def test_a_labelled_array_in_memory_is_read_the_same_way():
    ramps = np.arange(6.0)[:, None, None] * np.random.default_rng(0).random((3, 3))
    known = np.arange(54).reshape(ramps.shape) != 22
    filled = bregflow.recover(xarray.DataArray(ramps * known, dims=["time", "y", "x"]), mask=known)
    assert len(filled.channels) == 9
    assert_allclose(filled.x, ramps)


def test_one_time_is_an_image_and_uneven_times_and_huge_grids_are_named(netcdf):
    assert open_recording(netcdf(np.ones((1, 20, 30)), ("time", "y", "x"))).shape == (20, 30, 1)
    path = netcdf(np.ones(5))
    assert "uneven" not in str(open_recording(path).notes)
    with h5py.File(path, "r+") as file:
        file["time"][3:] = [5, 6]
    assert "uneven, the longest being after sample 2" in open_recording(path).notes[-1]
    with pytest.raises(InputError, match="cut out a region"):
        open_recording(netcdf(np.ones((2, 200, 200)), ("time", "y", "x")))


def test_one_file_may_hold_a_problem_a_mask_and_a_rate(tmp_path):
    with h5py.File(path := tmp_path / "in.h5", "w") as file:
        file.update({"run/A": np.eye(3), "run/b": [1.0, 2, 3], "mask": [True, False, True], "title": "x"})
        file["run"].attrs["fs"] = 250
    assert read_system(path).b.tolist() == [1, 2, 3]
    recording = open_recording(path, ReadOptions(variable="run/b"))
    assert (recording.sample_rate, read_mask(path, recording).read()[:, 0].tolist()) == (250, [1, 0, 1])


def test_data_in_another_file_are_never_written_to(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("x", data=np.ones(4), external=[(str(tmp_path / "raw"), 0, 32)])
    with pytest.raises(InputError, match="no array"):
        open_recording(tmp_path / "in.h5")


def test_classic_netcdf_gets_a_way_to_convert_it(table):
    with pytest.raises(InputError, match="nccopy"):
        open_recording(table(b"CDF\x01" + bytes(28), "in.nc"))


def test_bytes_that_are_declared_unsigned_are_read_and_written_so(netcdf, refill):
    stored = np.array([120, 255, 128, 200], "u1").view("i1")
    path = netcdf(stored, _FillValue=stored[1], _Unsigned=np.bytes_("true"))
    assert_array_equal(open_recording(path).read()[:, 0], [120, np.nan, 128, 200])
    with h5py.File(refill(path, 130)) as file:
        assert file["level"][()].view("u1").tolist() == [120, 130, 128, 200]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_default_fill_value_of_netcdf_is_missing(netcdf, dtype):
    path = netcdf(np.array([1, 9.969209968386869e36, 3], dtype))
    assert_array_equal(open_recording(path).read()[:, 0], [1, np.nan, 3])

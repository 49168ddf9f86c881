import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
import soundfile
import zarr
from numpy.testing import assert_array_equal

from bregflow.errors import InputError
from bregflow.files import (
    RECORDING_SUFFIXES,
    ReadOptions,
    check_output,
    open_recording,
    read_mask,
    write_array,
    write_filled,
)


@pytest.fixture
def saved(tmp_path):
    def save(array, name="in.npy"):
        np.save(tmp_path / name, array)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("stored", "layout", "kind", "shape"),
    [
        ((100,), None, "series", (100, 1)),
        ((100, 2), None, "series", (100, 2)),
        ((2, 100), None, "series", (100, 2)),
        ((1, 1, 100), None, "series", (100, 1)),
        ((12, 400), None, "series", (400, 12)),
        ((20, 30), None, "image", (20, 30, 1)),
        ((20, 30, 3), None, "image", (20, 30, 3)),
        ((3, 20, 30), None, "image", (20, 30, 3)),
        ((20, 30), "rows", "series", (30, 20)),
        ((2, 100), "image", "image", (2, 100, 1)),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_an_array_is_laid_out_by_its_shape_and_keeps_it(
    saved, refill, rng, stored, layout, kind, shape, order
):
    array = np.asarray(rng.random(stored), order=order)
    array.flat[13] = np.nan
    recording = open_recording(saved(array), ReadOptions(layout=layout))
    assert (recording.kind, recording.shape) == (kind, shape)
    assert_array_equal(recording.read(1, 3), recording.read()[1:3])
    assert_array_equal(
        np.load(refill(recording.path, layout=layout)), np.nan_to_num(array, nan=7), strict=True
    )


def test_a_shape_between_series_and_image_asks_which(saved):
    with pytest.raises(InputError, match="--layout columns"):
        open_recording(saved(np.zeros((200, 32))))


@pytest.mark.parametrize("dtype", ["u1", ">i2", "i8", "u8"])
def test_integers_are_rounded_and_clipped_and_known_ones_keep_every_bit(saved, refill, dtype):
    info = np.iinfo(dtype)
    array = np.full(5, info.max - 1, dtype)
    out = np.load(refill(saved(array), at={0: 2.6, 1: -1e30, 2: 1e30}))
    assert out.dtype == array.dtype
    assert [out[0], out[1], out[3]] == [3, info.min, info.max - 1]
    assert out[2] >= info.max * (1 - 1e-15)


def test_complex_samples_are_two_channels(saved, refill):
    path = saved(np.array([1 + 2j, complex(np.nan, np.nan), 3 - 1j], "c8"))
    assert_array_equal(open_recording(path).read(), [[1, 2], [np.nan, np.nan], [3, -1]])
    assert_array_equal(np.load(refill(path)), np.array([1 + 2j, 7 + 7j, 3 - 1j], "c8"), strict=True)


def test_channels_that_are_not_picked_stay_as_they_are(saved, refill):
    out = refill(saved(np.full((9, 3), np.inf)), column=("2",))
    assert_array_equal(np.load(out), [[np.inf, 7, np.inf]] * 9)


def test_a_recording_pickles_as_its_path(saved, rng):
    recording = open_recording(saved(rng.random(10_000)))
    assert len(pickle.dumps(recording)) < 1000
    assert_array_equal(pickle.loads(pickle.dumps(recording)).read(5, 9), recording.read(5, 9))


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".zarr", ".h5"])
def test_long_inputs_are_never_held_whole(tmp_path, suffix):
    count, piece, path = 2**21, 2**16, tmp_path / f"long{suffix}"
    if suffix in (".wav", ".flac"):
        soundfile.write(path, np.zeros(count, np.int16), 8000)
    elif suffix == ".zarr":
        zarr.create_array(path, data=np.ones(count), chunks=(piece,))
    else:
        write_array(path, np.ones(count))
    recording = open_recording(path)
    tracemalloc.start()
    pieces = (recording.read(start, start + piece) / 2 for start in range(0, count, piece))
    write_filled(recording, tmp_path / f"out{suffix}", pieces)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.streams
    assert peak < 8 * count / 2


def test_pieces_that_fall_short_write_nothing(saved, tmp_path):
    with pytest.raises(ValueError, match="cover 4 of 9"):
        write_filled(open_recording(saved(np.ones(9))), tmp_path / "out.npy", [np.ones((4, 1))])
    assert not (tmp_path / "out.npy").exists()


@pytest.mark.parametrize(
    "suffix",
    [
        ".flac",
        ".npy",
        ".npz",
        ".mat",
        ".mtx",
        ".mtx.gz",
        ".zarr",
        ".csv",
        ".TSV",
        ".nc",
        ".aiff",
        ".xlsx",
        ".parquet",
    ],
)
def test_sound_converts_without_loss(tmp_path, refill, rng, suffix):
    soundfile.write(tmp_path / "in.wav", rng.uniform(-1, 1, (50, 2)), 44_100, "PCM_24")
    converted = open_recording(refill(tmp_path / "in.wav", suffix=suffix))
    assert_array_equal(converted.read(), open_recording(tmp_path / "in.wav").read())
    assert converted.sample_rate == (None if suffix in (".npy", ".mtx", ".mtx.gz") else 44_100)


@pytest.mark.parametrize(
    ("shape", "name", "cause"),
    [
        ((50,), "out.wav", "sample rate"),
        ((50,), "out.png", "images"),
        ((20, 20), "out.png", "8 or 16 bits"),
        ((20, 20, 3), "out.csv", "colour"),
        ((50,), "out.mp3", "extension"),
        ((50,), "in.npy", "is the input"),
    ],
)
def test_an_impossible_output_is_refused_before_the_work(saved, tmp_path, shape, name, cause):
    with pytest.raises(InputError, match=cause):
        check_output(open_recording(saved(np.ones(shape))), tmp_path / name)


@pytest.mark.parametrize("suffix", RECORDING_SUFFIXES)
@pytest.mark.parametrize("content", [b"", b"<html>404 Not Found</html>\n" * 9, bytes(range(255, -1, -1)) * 3])
def test_a_wrong_file_gets_one_line(table, suffix, content, capfd):
    with pytest.raises(InputError, match=r"\A[^\n]*wrong[^\n]*\Z"):
        open_recording(table(content, f"wrong{suffix}")).read()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "suffix",
    [
        ".wav",
        ".flac",
        ".npy",
        ".npz",
        ".mat",
        ".mtx",
        ".mtx.gz",
        ".png",
        ".tif",
        ".bmp",
        ".aiff",
        ".h5",
        ".xlsx",
        ".parquet",
        ".csv.gz",
    ],
)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
def test_a_truncated_file_gets_one_line(tmp_path, refill, saved, rng, suffix, share, capfd):
    source = saved(rng.integers(0, 256, (40, 40), np.uint8))
    if suffix in (".wav", ".flac", ".aiff"):
        soundfile.write(source := tmp_path / "in.wav", rng.uniform(-1, 1, 20_000), 8000)
    path = refill(source, suffix=suffix)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"\A[^\n]*cut short[^\n]*\Z"):
        open_recording(path).read(0, 1)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ["booleans", "row", "per channel", "words", "in an archive"])
def test_a_mask_is_true_where_samples_are_known(saved, table, tmp_path, form):
    known = np.arange(12) % 3 > 0
    if form == "words":
        path = table("known\n" + "\n".join(str(mark).upper() for mark in known))
    elif form == "in an archive":
        scipy.io.savemat(path := tmp_path / "mask.mat", {"x": np.ones(12), "MaskReader": known})
    else:
        marks = {"booleans": known, "row": 255.0 * known[None], "per channel": np.c_[known, known]}
        path = saved(marks[form], "mask.npy")
    mask = read_mask(path, open_recording(saved(np.ones((12, 2)))))
    assert_array_equal(mask.read(2, 9), np.c_[known, known][2:9], strict=True)
    assert_array_equal(pickle.loads(pickle.dumps(mask)).read(), mask.read())


def test_a_mask_may_follow_the_rows_of_a_table_with_absent_ones(table, saved):
    mask = read_mask(saved([1, 0, 1, 1]), open_recording(table("t,x\n0,5\n1,3\n2,4\n4,1\n")))
    assert mask.read()[:, 0].tolist() == [True, False, True, False, True]


def test_a_mask_of_another_shape_is_refused(saved):
    with pytest.raises(InputError, match=r"shape \(11, 1\) but .* \(12, 1\)"):
        read_mask(saved(np.ones(11), "mask.npy"), open_recording(saved(np.ones(12))))


@pytest.mark.parametrize(
    "suffix",
    [".npy", ".NPZ", ".MAT", ".mtx", ".csv", ".tsv", ".txt", ".zarr", ".h5", ".xlsx", ".parquet", ".csv.gz"],
)
@pytest.mark.parametrize("shape", [(30,), (30, 2)])
@pytest.mark.parametrize("unit", [1, 1 - 1e-20j])
def test_a_new_array_is_written_in_full_precision(tmp_path, rng, suffix, shape, unit):
    array, path = rng.normal(size=shape) * unit, tmp_path / "new" / f"x{suffix}"
    write_array(path, np.zeros(3))
    write_array(path, array)
    assert_array_equal(open_recording(path).read().view(array.dtype).reshape(shape), array)


@pytest.mark.parametrize(
    ("name", "way"), [("a.m4a", "ffmpeg -i a.m4a a.wav"), ("a.xls", "as .xlsx"), ("a.q", "numpy")]
)
def test_an_unknown_format_gets_a_way_to_convert_it(table, name, way):
    with pytest.raises(InputError, match=way):
        open_recording(table("?", name))


def test_an_undeclared_marker_in_an_array_is_pointed_out(saved):
    assert "--missing -9999" in open_recording(saved([3.0, -9999, 5])).notes[-1]

"""`missing` names a stored value in every format, and not only in tables."""

import numpy as np
import pytest
import soundfile

import bregflow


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

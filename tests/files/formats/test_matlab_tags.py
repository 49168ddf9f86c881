"""Damage within a variable is refused. SciPy would crash the process on most of these."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from bregflow.errors import InputError
from bregflow.files import open_recording

DOUBLES = struct.pack("=II", 9, 16)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("value", "whole", "damaged"),
    [
        (np.ones(2), DOUBLES, struct.pack("=II", 0, 16)),
        (np.ones(2), DOUBLES, struct.pack("=II", 14, 16)),
        ({"a": np.ones(2)}, DOUBLES, struct.pack("=II", 200, 16)),
        ({"a": np.ones(2), "b": np.ones(3)}, struct.pack("=III", 6, 8, 6), struct.pack("=III", 6, 8, 0x806)),
        ({"a": np.ones(3), "b": "hi"}, struct.pack("=4I", 5, 8, 1, 2), struct.pack("=4I", 5, 0, 1, 0)),
        (sparse.csc_array(np.eye(2)), struct.pack("=4I", 12, 0, 1, 2), struct.pack("=4I", 12, 0, 1, 0)),
    ],
    ids=["no type", "nested type", "unknown type", "no imaginary part", "no shape", "sparse offsets"],
)
def test_a_damaged_variable_is_refused(tmp_path, value, whole, damaged, compressed):
    saved = io.BytesIO()
    savemat(saved, {"x": value})
    header, element = saved.getvalue()[:128], saved.getvalue()[128:]
    assert whole in element
    element = element.replace(whole, damaged, 1)
    if compressed:
        element = struct.pack("=II", 15, len(packed := zlib.compress(element))) + packed
    (tmp_path / "bad.mat").write_bytes(header + element)
    with pytest.raises(InputError, match="damaged"):
        open_recording(tmp_path / "bad.mat").read()

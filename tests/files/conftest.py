import numpy as np
import pytest

from bregflow.files import ReadOptions, open_recording, write_filled


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def refill(tmp_path):
    """Write a file again in two pieces, with its gaps set to `value` and the changes in `at`."""

    def write(path, value=7.0, at=(), suffix=None, **options):
        recording = open_recording(path, ReadOptions(**options))
        values = np.nan_to_num(recording.read(), nan=value)
        for index, new in dict(at).items():
            values[index] = new
        out = tmp_path / f"filled{suffix or ''.join(path.suffixes)}"
        write_filled(recording, out, iter([values[:2], values[2:]]))
        return out

    return write


@pytest.fixture
def table(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save

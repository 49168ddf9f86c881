import pytest

import bregflow


def axis(count):
    return {"start": 0.1, "stop": 0.9, "count": count}


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"problem": {"delta": axis(10_000), "snr_db": axis(10_000)}}, "100,000,000"),
        (
            {"problem": {"delta": axis(500), "snr_db": axis(300), "measurement": ["samples", "fourier"]}},
            "300,000",
        ),
        ({"problem": {"delta": axis(500), "snr_db": axis(300)}, "solver": [{}, {"method": "bb"}]}, "300,000"),
    ],
)
def test_a_grid_beyond_the_limit_is_refused_before_any_file_is_opened(tmp_path, keys, cells):
    with pytest.raises(bregflow.InputError, match=f"{cells} cells.*limit is 250,000"):
        bregflow.run({"kind": "signal", "input": "absent.csv", **keys}, tmp_path / "run.zarr")
    assert not any(tmp_path.iterdir())

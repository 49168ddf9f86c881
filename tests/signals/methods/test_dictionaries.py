import numpy as np
import pytest

from bregflow.signals.methods.dictionaries import DICTIONARIES, frame_for


@pytest.mark.parametrize("shape", [(1,), (37,), (500,), (1, 9), (33, 50)])
@pytest.mark.parametrize("dictionary", DICTIONARIES)
def test_a_frame_holds_its_chunk_and_synthesis_undoes_analysis_in_single_precision(dictionary, shape):
    frame, chunk = frame_for(dictionary, shape, 16)
    x = np.random.default_rng(0).standard_normal(frame.grid, np.float32)
    assert x[chunk].shape == shape
    back = frame.backward(frame.forward(x.ravel()))
    assert back.dtype == np.float32
    np.testing.assert_allclose(back, x.ravel(), atol=1e-5)

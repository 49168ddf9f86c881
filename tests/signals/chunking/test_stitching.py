import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bregflow.signals.chunking.stitching import SpanSolver
from bregflow.signals.chunking.tiling import Tiling
from bregflow.signals.gaps import SeriesGaps, runs
from bregflow.signals.methods.blends import Blend, Sparse
from bregflow.signals.models import MODELS
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.selection.planning import Plan
from bregflow.signals.sources import InMemory
from bregflow.signals.survey import survey

quick = settings(max_examples=60, deadline=None, derandomize=True)


def source_of(x):
    return InMemory(x[..., None], (*x.shape, 1))


@quick
@given(st.lists(st.integers(1, 90), min_size=1, max_size=2), st.integers(1, 6), st.integers(0, 20))
def test_cores_tile_the_signal_and_weights_sum_to_one(shape, guard, spare):
    tiling = Tiling(tuple(shape), 2 * guard + spare, guard)
    owners, total = np.zeros(shape), np.zeros(shape)
    for chunk in tiling.chunks(0, shape[0]):
        owners[chunk.core] += 1
        total[chunk.extent] += tiling.weights(chunk)
    assert (owners == 1).all()
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", [(700,), (150, 70)])
def test_the_split_into_spans_changes_no_bit(shape, name):
    model = MODELS[name].configured(8, 0)
    source = model.simulate(source_of(np.random.default_rng(0).standard_normal(shape).cumsum(0)), 0.5, 1, ())
    plan = Plan(Blend.of(Sparse("fourier", "local", 8, rounds=1)), mean=0, missing=1, known=1, longest_gap=0)
    solver = SpanSolver(source, model.calibrated(source), [plan], Tiling(shape, 48, 8))
    parts = [solver.recover(start, stop) for start, stop in [(0, 48), (48, 96), (96, shape[0])]]
    whole = solver.recover(0, shape[0])
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), whole.values)
    assert [chunk.core for part in parts for chunk in part.chunks] == [chunk.core for chunk in whole.chunks]


def test_a_gap_across_the_border_of_two_chunks_shows_no_seam():
    x = np.sin(0.3 * np.arange(8192)) + np.sin(0.11 * np.arange(8192))
    gappy = x.copy()
    gappy[4076:4116] = gappy[2000:2040] = np.nan
    plan = Plan(Blend.of(Sparse("fourier", "local", 512, 15)), mean=0, missing=1, known=1, longest_gap=40)
    tiling = Tiling.for_plans([plan], x.shape)
    assert tiling.core == 4096
    errors = np.abs(
        SpanSolver(source_of(gappy), [MissingSamples()], [plan], tiling).recover(0, 8192).values[:, 0] - x
    )
    assert errors[4076:4116].max() < 0.02


def test_a_larger_ratio_keeps_what_a_smaller_one_does_with_the_same_noise():
    signal = source_of(np.zeros(5000))
    few, many = (MissingSamples().simulate(signal, ratio, 7, (2.0,)).read(0, 5000) for ratio in (0.2, 0.6))
    kept = ~np.isnan(few)
    assert kept.mean() == pytest.approx(0.2, abs=0.02)
    assert np.std(few[kept]) == pytest.approx(2, rel=0.1)
    np.testing.assert_array_equal(few[kept], many[kept])


@quick
@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 9))
def test_gaps_are_found_whole_however_the_series_is_sliced(missing, step):
    missing, gaps = np.array(missing), SeriesGaps()
    for start in range(0, len(missing), step):
        gaps.add(missing[start : start + step])
    assert sorted([*gap.start, *gap.stop] for gap in gaps.longest()) == runs(missing).tolist()


def test_a_survey_in_slices_agrees_with_numpy():
    x = np.random.default_rng(0).standard_normal(600_000).cumsum() + 1e9
    x[262_000:263_000] = np.nan
    (found,) = survey(source_of(x), [MissingSamples()])
    assert (found.mean, found.deviation) == pytest.approx((np.nanmean(x), np.nanstd(x)))
    assert [(gap.start, gap.length) for gap in found.gaps] == [((262_000,), 1000)]

"""The views of series, sounds and images."""

import io

import numpy as np
import pandas as pd
import pytest
import soundfile

import bregflow
from bregflow.dashboard import bundle, site
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.pages import Player, query_of
from bregflow.dashboard.text import summary
from bregflow.errors import InputError


@pytest.fixture(scope="module")
def catalog(runs):
    return Snapshot.of([runs])


def charts(catalog, run):
    return {chart.name: chart for chart in site.page(catalog, {"run": run}).charts}


def test_a_series_stands_on_its_dates_and_one_chunk_gets_no_chart(catalog):
    shown = charts(catalog, "dated.zarr")
    assert list(shown) == ["samples", "close-up"]
    dates = shown["samples"].x.placed(shown["samples"].layers[1].x)
    months, present = pd.date_range("1990-01-01", periods=600, freq="MS"), np.r_[:300, 310:600]
    np.testing.assert_array_equal(dates[present], months[present])
    assert np.abs(dates - months.to_numpy()).max() < np.timedelta64(3, "D")


def test_a_sound_is_heard_with_its_gap_and_without_and_its_tone_is_at_its_frequency(catalog):
    (player,) = (part for part in site.page(catalog, {"run": "sound.zarr"}).parts if isinstance(part, Player))
    queries = [query_of(address.partition("?")[2]) for address in player.sounds.values()]
    before, after = (
        soundfile.read(io.BytesIO(site.media(catalog, "sound.flac", query)))[0] for query in queries
    )
    tone = 0.5 * np.sin(np.arange(600) / 5)
    np.testing.assert_allclose(before, np.where(np.arange(600) // 10 == 30, 0, tone), atol=1e-4)
    assert np.linalg.norm(after - tone) < np.linalg.norm(before - tone)
    for change in ({"channel": "1"}, {"version": "other"}, {"recovery": "other"}, {"run": "phase.zarr"}):
        with pytest.raises(InputError):
            site.media(catalog, "sound.flac", queries[0] | change)
    (picture,) = charts(catalog, "sound.zarr")["spectrogram-after"].layers
    row = picture.pixels.sum(axis=(1, 2)).argmax()
    assert picture.origin[1] + row * picture.step[1] == pytest.approx(8 / (10 * np.pi), abs=picture.step[1])


def test_a_report_holds_its_sounds(runs):
    assert bundle.html(Snapshot.of([runs / "sound.zarr"]), "run=sound.zarr").count("data:audio/flac") == 2


def test_the_baseline_that_is_shown_is_the_one_that_is_scored(catalog):
    shown = {name: chart.layers[0] for name, chart in charts(catalog, "image.zarr").items()}
    original, cell = shown["original"].pixels.astype(float), catalog.run("image.zarr").cells.iloc[0]
    error = np.linalg.norm(shown["interpolation"].pixels - original)
    snr = 20 * np.log10(np.linalg.norm(original - original.mean()) / error)
    assert snr == pytest.approx(cell["baseline_snr_db"], abs=0.1)
    errors = shown["error-of-interpolation"], shown["error-of-reconstruction"]
    assert errors[0].scale == errors[1].scale
    wrong = np.abs(shown["interpolation"].pixels - original).max(axis=2) > 20
    assert (errors[0].pixels[wrong, 0] > 0).all()


def test_every_run_with_results_has_a_thumbnail(catalog):
    for card in site.page(catalog, {}).parts:
        if card.state != "damaged":
            name, _, link = card.thumbnail.partition("?")
            assert site.media(catalog, name, query_of(link)).startswith(b"\x89PNG")


def test_a_trace_opens_at_its_filled_channel_is_no_sound_and_says_how_it_was_read(tmp_path):
    (tmp_path / "in").mkdir()
    rows = (f"{row / 250},7,{np.sin(row / 5):.3f}\n" for row in range(40) if row != 20)
    (tmp_path / "in/scope.csv").write_text("Time (ms),unit,volts\n" + "".join(rows))
    (tmp_path / "in/readme.txt").write_text("no numbers")
    spec = {"kind": "signal", "input": tmp_path / "in", "solver": [{"dictionary": "tv"}]}
    run = bregflow.run(spec, tmp_path / "run.zarr", workers=0)
    page = site.page(Snapshot.of([tmp_path / "run.zarr"]), {"run": "run.zarr"})
    assert page.menus[-1].chosen == "volts"
    assert not any(isinstance(part, Player) for part in page.parts)
    read, skipped = (part.table for part in page.parts[-2:])
    assert "with 1 absent row" in read["notes"].iloc[0]
    assert list(skipped["file"]) == ["readme.txt"]
    assert "\n     file  notes\nscope.csv  /" in summary(run)

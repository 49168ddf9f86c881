"""A stretch of a sound before and after its recovery: to look at as spectrograms, and to listen to."""

import io
from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from bregflow.arrays import Array
from bregflow.dashboard.charts import INTENSITY, Axis, Chart, Raster, Scale
from bregflow.dashboard.pages import Part, Player, link_to

if TYPE_CHECKING:
    from bregflow.experiments.kinds.signal.views import View

# In hertz. Browsers play nothing slower, and FLAC holds nothing faster.
_SLOWEST, _FASTEST = 3000, 384_000
# With frames of 25 ms, so many columns leave out no sample of so many seconds.
_FRAME_SECONDS, _COLUMNS, _LONGEST_SECONDS = 0.025, 600, 10
_MOST_BANDS, _RANGE_DB = 256, 90


def is_sound(view: "View") -> bool:
    """An oscilloscope's trace may have such a rate too, but is over within a frame."""
    rate = view.sample_rate or 0
    return len(view.shape) == 2 and _SLOWEST <= rate <= _FASTEST and view.shape[0] > _FRAME_SECONDS * rate


def excerpt(view: "View", start: int, stop: int, middle: int) -> tuple[int, int]:
    """As much of a stretch as is shown and played, as nearly around `middle` as may be."""
    length = min(stop - start, int(_LONGEST_SECONDS * (view.sample_rate or 1)))
    first = min(max(start, middle - length // 2), stop - length)
    return first, first + length


def versions(view: "View", channel: int, start: int, stop: int) -> dict[str, Array]:
    """Gaps are silent. Coefficients of a transform are no sound, so there the original stands for them."""
    model = view.case.model
    name, source = (
        ("Before", view.case.source) if model.draws_gaps or model.has_peaks else ("Original", view.input)
    )
    sources = {name: source, "After": view.output}
    return {name: np.nan_to_num(each.read(start, stop)[:, channel]) for name, each in sources.items()}


def encoded(view: "View", channel: int, start: int, stop: int, name: str) -> bytes:
    """One version as FLAC. Both get the same gain, which lets neither clip."""
    import soundfile

    both = versions(view, channel, start, stop)
    peak = max(1.0, *(np.abs(samples).max() for samples in both.values()))
    soundfile.write(
        file := io.BytesIO(), both[name] / peak, round(view.sample_rate or 0), "PCM_16", format="FLAC"
    )
    return file.getvalue()


def _decibels(samples: Array, size: int, hop: int) -> Array:
    """Frequency by time. A row of the picture takes the loudest of the frequencies that it covers."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2), size)[::hop]
    sizes = np.abs(scipy.fft.rfft(frames * np.hanning(size)))[:, :-1]
    bands = sizes.reshape(len(sizes), min(_MOST_BANDS, size // 2), -1).max(axis=2)
    return np.asarray(20 * np.log10(np.maximum(bands.T, 1e-300)))


def parts(
    view: "View", channel: int, stretch: tuple[int, int], is_all: bool, keys: dict[str, str]
) -> list[Part]:
    """`keys` name the run and its recovery, for the address of a sound."""
    (start, stop), rate = stretch, view.sample_rate or 1
    size, hop = 2 ** int(np.ceil(np.log2(_FRAME_SECONDS * rate))), -(-(stop - start) // _COLUMNS)
    spectra = {
        name: _decibels(samples, size, hop) for name, samples in versions(view, channel, start, stop).items()
    }
    loudest, band = max(each.max() for each in spectra.values()), rate / 2000 / len(spectra["After"])
    scale = Scale("dB below the loudest", INTENSITY, (-_RANGE_DB, 0))
    axes = (
        Axis("time (s)", (start / rate, stop / rate), window="samples", unit=1 / rate),
        Axis("frequency (kHz)", (0, rate / 2000)),
    )
    caveat = f"Shown: {start / rate:.1f} to {stop / rate:.1f} s only." * (not is_all)
    charts = [
        Chart(
            f"Spectrogram {name.lower()}",
            *axes,
            [Raster.of(spectrum - loudest, scale, (start / rate, band / 2), (hop / rate, band))],
            caveat=caveat,
        )
        for name, spectrum in spectra.items()
    ]
    place = keys | {"channel": channel, "samples": f"{start}_{stop}"}
    sounds = {name: f"sound.flac?{link_to(**place, version=name)}" for name in spectra}
    title = f"Listen to channel {view.channels[channel]}, from {start / rate:.2f} to {stop / rate:.2f} s"
    return [Player(title, sounds), *charts]

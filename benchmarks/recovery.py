"""Recovery of recordings: quality against SciPy's interpolation, speed against spgl1, and memory.

python -m benchmarks.recovery [quality] [speed] [streaming] [--seeds N] [--data FOLDER]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import zarr
from scipy.interpolate import CubicSpline, griddata

import bregflow
from bregflow.execution.threads import one_blas_thread
from bregflow.files import open_recording
from bregflow.signals.chunking.tiling import Tiling
from bregflow.signals.methods.blends import Sparse
from bregflow.signals.methods.dictionaries import frame_for
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.selection.planning import plan_channels
from bregflow.signals.selection.search import Preferences
from bregflow.signals.sources import InMemory
from bregflow.signals.survey import survey

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "signals"
RATE = 44_100
# The lengths, in seconds, of the streamed files.
SHORT, LONG = 10, 100


@dataclass(frozen=True)
class Recording:
    file: str
    keep: float | None  # None hides ten gaps of 8 to 18 samples
    peer: str
    margin_db: float  # the gain over the peer that is promised


RECORDINGS = (
    Recording("trumpet.wav", 0.5, "cubic", 5),
    Recording("speech_librispeech.wav", 0.5, "cubic", 4),
    Recording("ecg_mitbih208.npy", 0.5, "cubic", 0),
    Recording("ecg_mitbih100_60s.csv", 0.5, "cubic", 0),
    Recording("camera.png", 0.3, "linear", 0),
    Recording("co2_mauna_loa_weekly.csv", None, "linear", 0),
)


def snr_db(truth, estimate, where):
    signal, error = (np.sum(np.abs(v[where]) ** 2) for v in (truth - np.nanmean(truth), estimate - truth))
    return 10 * np.log10(signal / error)


def draw_mask(shape, keep, seed):
    random = np.random.default_rng(seed)
    known = random.random(shape) < (keep or 1)
    if keep is None:
        for start in random.choice(np.arange(20, shape[0] - 20, 20), 10, replace=False):
            known[start : start + random.integers(8, 19)] = False
    return known


def interpolate(x, known, peer):
    """The estimate, with NaN outside the known samples, where the peer would have to extrapolate."""
    if peer == "cubic":
        return CubicSpline(np.flatnonzero(known), x[known], extrapolate=False)(np.arange(len(x)))
    return griddata(np.argwhere(known), x[known], tuple(np.indices(x.shape)))


def compare(recording: Recording, folder: Path, seed: int) -> Iterator[dict]:
    truth = open_recording(folder / recording.file).read()
    known = draw_mask(truth.shape[:-1], recording.keep, seed)
    result = bregflow.recover(folder / recording.file, mask=known)
    for index, channel in enumerate(result.channels):
        x, filled = truth[..., index], result.x.reshape(truth.shape)[..., index]
        plain = interpolate(x, known & ~np.isnan(x), recording.peer)
        scored = ~known & ~np.isnan(x + plain)
        ours, theirs = snr_db(x, filled, scored), snr_db(x, plain, scored)
        low, high = channel.estimated_interval_db
        yield {
            "file": recording.file,
            "channel": channel.name,
            "peer": recording.peer,
            "peer_db": theirs,
            "snr_db": ours,
            "gain_db": ours - theirs,
            "estimated_db": channel.estimated.snr_db,
            "in_interval": low <= ours <= high,
        }


def quality(options):
    rows = [
        row for one in RECORDINGS for seed in range(options.seeds) for row in compare(one, options.data, seed)
    ]
    groups = pd.DataFrame(rows).groupby(["file", "channel", "peer"], sort=False)
    return groups.mean().assign(least_gain_db=groups["gain_db"].min()).reset_index()


def spgl1_loop(gappy):
    """spgl1 with its defaults, on the chunks and the main dictionary that bregflow chooses."""
    from spgl1 import spg_bp

    source, models = InMemory(gappy[:, None], (len(gappy), 1)), [MissingSamples()]
    plans = plan_channels(source, models, survey(source, models), Preferences(), [0.0])
    method = next(method for _, method in plans[0].blend.parts if isinstance(method, Sparse))
    tiling = Tiling.for_plans(plans, gappy.shape)
    filled, start = np.zeros_like(gappy), time.process_time()
    for chunk in tiling.chunks(0, len(gappy)):
        measured = Measurements(gappy[chunk.extent], MissingSamples())
        frame, place = frame_for(method.dictionary, measured.values.shape, method.window)
        known = np.zeros(frame.grid, bool)
        known[place] = measured.known
        coefficients = spg_bp(bregflow.operators.Mask(known) @ frame.H, measured.detrended[measured.known])[0]
        filled[chunk.extent] += tiling.weights(chunk) * (measured.trend + (frame.H @ coefficients)[place])
    return filled, time.process_time() - start


def speed(options):
    """Processor time, so bregflow gains nothing from threads. Its time includes choosing and estimating."""
    rows = []
    for recording in RECORDINGS[:2]:
        x = open_recording(options.data / recording.file).read(0, options.samples)[:, 0]
        known = draw_mask(x.shape, recording.keep, 0)
        gappy = np.where(known, x, np.nan)
        with one_blas_thread():
            theirs, their_seconds = spgl1_loop(gappy)
        start = time.process_time()
        ours = bregflow.recover(gappy).x
        seconds = time.process_time() - start
        rows.append(
            {"file": recording.file, "samples": len(x), "cpu_s": seconds, "spgl1_cpu_s": their_seconds}
            | {"ratio": their_seconds / seconds, "snr_db": snr_db(x, ours, ~known)}
            | {"spgl1_snr_db": snr_db(x, theirs, ~known)}
        )
    return pd.DataFrame(rows)


# A small parent, because a child's peak memory starts from that of the process that forked it.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
command = [sys.executable, "-m", "bregflow_flows.cli", *sys.argv[1:]]
subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""
WRITERS = {
    ".wav": lambda path, x: soundfile.write(path, x, RATE, "PCM_24"),
    ".npy": np.save,
    ".zarr": lambda path, x: zarr.create_array(path, data=x, chunks=(2**16,)),
}


def streaming(options):
    """The whole command, start-up included, on the trumpet played over and over, half of it masked."""
    trumpet, rows = open_recording(options.data / "trumpet.wav").read()[:, 0], []
    for suffix in options.formats:
        for seconds in (SHORT, LONG):
            with tempfile.TemporaryDirectory() as folder:
                given, mask, out = (
                    Path(folder, name) for name in (f"in{suffix}", "mask.npy", f"out{suffix}")
                )
                WRITERS[suffix](given, np.resize(trumpet, seconds * RATE))
                np.save(mask, draw_mask(seconds * RATE, 0.5, 0))
                command = [sys.executable, "-c", MEASURE, "recover", given, "-o", out, "--mask", mask]
                wall, cpu, memory = map(float, subprocess.check_output(command).split())
            rows.append(
                {"format": suffix, "sound_s": seconds, "wall_s": wall, "cpu_s": cpu}
                | {"times_real_time": seconds / wall, "peak_mb": memory}
            )
    return pd.DataFrame(rows)


def main():
    parts = {part.__name__: part for part in (quality, speed, streaming)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=1, help="masks for each recording, in quality")
    parser.add_argument("--samples", type=int, help="in speed, use only so many of each recording")
    parser.add_argument("--formats", nargs="+", default=[".wav"], choices=WRITERS, help="in streaming")
    parser.add_argument("--data", type=Path, default=DATA)
    options = parser.parse_args()
    for name in options.parts or parts:
        print(f"{name}\n{parts[name](options).round(2).to_string(index=False)}\n", flush=True)


if __name__ == "__main__":
    main()

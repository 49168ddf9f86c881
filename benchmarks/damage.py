"""Recovery of the damage that real recordings have, beside the usual tool for each kind.

python -m benchmarks.damage [clipping] [dropouts] [channels] [complex] [blocks] [smooth] [lengths]
                            [speed] [tiny]
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pywt
import soundfile
from scipy import signal
from scipy.optimize import brentq
from sklearn.datasets import load_sample_image

import bregflow
from benchmarks import recovery_peers as peers
from benchmarks.recovery import DATA, interpolate, snr_db
from bregflow.files import open_recording

SOUNDS = ("jazz.wav", "celesta.wav", "trumpet.wav", "speech_librispeech.wav")


def mean_snr_db(truth, estimate, where):
    """Over the channels that are damaged."""
    return np.mean([snr_db(*one) for one in zip(truth.T, estimate.T, where.T, strict=True) if one[2].any()])


def psnr_db(truth, estimate, where):
    return 10 * np.log10(255**2 / np.mean((estimate.clip(0, 255) - truth)[where] ** 2))


def clipped_to(x, db):
    """x, clipped symmetrically at the level that leaves the whole of it at this SNR."""
    level = brentq(
        lambda c: np.sum((x - x.clip(-c, c)) ** 2) - np.sum(x**2) / 10 ** (db / 10), 0, abs(x).max()
    )
    return x.clip(-level, level)


def with_dropouts(x, rate, milliseconds):
    """One at each quarter of a second."""
    gappy = x.copy()
    for start in np.arange(rate / 4, len(x) - rate / 8, rate / 4).astype(int):
        gappy[start : start + rate * milliseconds // 1000] = np.nan
    return gappy


def with_outages(x, channels, count, length, seed):
    gappy, random = x.copy(), np.random.default_rng(seed)
    for channel in channels:
        for start in random.integers(2 * length, len(x) - 3 * length, count):
            gappy[start : start + length, channel] = np.nan
    return gappy


def with_lost_blocks(image, seed, share=0.08, side=16):
    lost = np.random.default_rng(seed).random(np.floor_divide(image.shape[:2], side)) < share
    gappy = image.astype(float)
    gappy[: len(lost) * side, : lost.shape[1] * side][np.kron(lost, np.ones((side, side), bool))] = np.nan
    return gappy


def keeping(x, fraction, seed):
    kept = np.random.default_rng(seed).permutation(len(x)) < fraction * len(x)
    return np.where(kept, x, np.nan)


def sounds(options):
    for file in SOUNDS:
        sound, rate = soundfile.read(options.data / file, always_2d=True)
        if len(x := sound[int(options.start * rate) :][: 3 * rate, 0]) >= rate:
            yield file, x, rate


def contest(options, case, truth, damaged, rivals, score=snr_db, **keywords):
    """Each method's score on the damaged samples, and its processor time."""
    row, lost = {"case": case}, (damaged != truth) & np.isfinite(truth)
    for name, method in ({"ours": lambda x: bregflow.recover(x, **keywords).x} | rivals).items():
        if name == "ours" or options.peers:
            start, filled = time.process_time(), method(damaged)
            row |= {f"{name}_s": time.process_time() - start, f"{name}_db": score(truth, filled, lost)}
    return row


def clipping(options):
    for file, x, rate in sounds(options):
        rivals = {"a_spade": partial(peers.a_spade, window=4096 if rate > 22_050 else 1024)}
        for db in (3, 10, 20):
            yield contest(options, f"{file}, to {db} dB", x, clipped_to(x, db), rivals, declip=True)


def dropouts(options):
    for file, x, rate in sounds(options):
        order = 2048 if rate > 22_050 else 320
        rivals = {"janssen": partial(peers.janssen, order=order, context=2 * order)}
        for ms in (10, 20, 50):
            yield contest(options, f"{file}, {ms} ms", x, with_dropouts(x, rate, ms), rivals)


def one_by_one(gappy):
    return np.stack([bregflow.recover(gappy[..., c]).x for c in range(gappy.shape[-1])], axis=-1)


def channels(options):
    table = open_recording(options.data / "beijing_air.csv").read()
    leads = np.load(options.data / "ecg_ptb_8lead_360hz.npy").astype(float)
    stereo = soundfile.read(options.data / "trumpet.wav", 44_100)[0]
    rivals = {"imputer": peers.iterative_imputer, "one_by_one": one_by_one}
    for seed in range(options.seeds):
        for case, x, *outages in (
            ("Beijing, five days in each column", table, range(9), 5, 24),
            ("PTB lead II, three seconds", leads, [1], 3, 360),
            ("PTB lead V3, three seconds", leads, [4], 3, 360),
            ("trumpet, left, five times 20 ms", stereo, [0], 5, 882),
        ):
            yield contest(options, case, x, with_outages(x, *outages, seed), rivals, mean_snr_db)
        photo = load_sample_image("china.jpg")[100:356, 100:356].astype(float)
        gappy = np.dstack([with_lost_blocks(photo[..., 0], seed), photo[..., 1:]])
        yield contest(options, "photo, blocks of red", photo, gappy, {"one_by_one": one_by_one}, mean_snr_db)


def complex_series(options):
    fid = np.load(options.data / "nmr_aspirin_fid.npy").astype(complex)
    for n in (256, 2048):
        for seed in range(options.seeds):
            rivals = {"thresholding": peers.soft_thresholding}
            yield contest(options, f"a quarter of {n}", fid[:n], keeping(fid[:n], 0.25, seed), rivals)


def blocks(options):
    photos = {"camera": open_recording(options.data / "camera.png").read()[..., 0]}
    photos |= {"ascent": pywt.data.ascent(), "aero": pywt.data.aero()}
    photos |= {name: load_sample_image(f"{name}.jpg")[:416, :, 1] for name in ("china", "flower")}
    for name, photo in photos.items():
        for seed in range(options.seeds):
            yield contest(
                options, name, 1.0 * photo, with_lost_blocks(photo, seed), {"fsr": peers.fsr}, psnr_db
            )


def made_up_smooth(n, random):
    t, noise = np.arange(n), random.standard_normal(n)
    pulses = np.zeros(n)
    pulses[random.integers(0, n, 2 + n // 100)] = random.standard_normal(2 + n // 100)
    u, envelope = np.arange(-40, 41) / random.uniform(3, 10), 0.01 + (t > n / 4) * np.exp(1.5 - 6 * t / n)
    return {
        "filtered noise": signal.lfilter(*signal.butter(3, random.uniform(0.05, 0.25)), noise),
        "Ricker wavelets": np.convolve(pulses, (1 - u**2) * np.exp(-(u**2) / 2), "same") + 1e-4 * noise,
        "earthquake": signal.lfilter(*signal.butter(4, [0.03, 0.2], "band"), envelope * noise),
    }


def against_a_spline(options, case, x, seed):
    """Half is dropped, but for the two end samples, which a spline needs."""
    gappy = np.r_[x[0], keeping(x[1:-1], 0.5, seed), x[-1]]
    rivals = {"spline": lambda gappy: interpolate(gappy, np.isfinite(gappy), "cubic")}
    return contest(options, case, 1.0 * x, gappy, rivals)


def lengths(options):
    """Smooth series from short to long. In a short one, a gap or two decide the result."""
    files = ("ecg_ptb_8lead_360hz.npy", "ecg_mitbih208.npy")
    leads, record = (np.load(options.data / name) for name in files)
    for n, draws in ((100, 4), (300, 4), (1000, 4), (10_000, 1), (100_000, 1 / 3)):
        for seed in range(int(draws * options.seeds)):
            random = np.random.default_rng([n, seed])
            ecgs = {"PTB": leads[:, seed % 8], "MIT-BIH 208": record}
            series = {name: x[random.integers(len(x) - n) :][:n] for name, x in ecgs.items() if len(x) > n}
            for name, x in (series | made_up_smooth(n, random)).items():
                yield against_a_spline(options, f"{name}, {n}", x, random)


def smooth(options):
    traces, leads = (np.load(options.data / name) for name in ("seismic_shot.npy", "ecg_ptb_8lead_360hz.npy"))
    series = {f"seismic trace {row}": traces[row] for row in range(2, 50, 5)}
    series |= {f"PTB lead {lead}": leads[:4000, column] for lead, column in (("I", 0), ("V2", 3), ("V5", 6))}
    series |= {
        "MIT-BIH 208": np.load(options.data / "ecg_mitbih208.npy")[:4000],
        "PyWavelets' ECG": pywt.data.ecg(),
    }
    for name, x in series.items():
        for seed in range(options.seeds):
            yield against_a_spline(options, name, x, seed)


def speed(options):
    """Seconds on the clock for 3 s and 30 s of sound at 44.1 kHz, with the kernels loaded."""
    jazz, rate = soundfile.read(options.data / "jazz.wav")
    for seconds in (1, 3, 30):
        x = np.resize(jazz, seconds * rate)
        for case, damaged in {
            "clipped to 10 dB": clipped_to(x, 10),
            "dropouts of 20 ms": with_dropouts(x, rate, 20),
            "half dropped": keeping(x, 0.5, 0),
        }.items():
            start = time.perf_counter()
            bregflow.recover(damaged, declip="clipped" in case)
            if seconds > 1:
                yield {
                    "case": f"{case}, {seconds} s",
                    "times_real_time": seconds / (time.perf_counter() - start),
                }


def tiny(options):
    """A folder of 200 recordings of 100 to 300 samples with a tenth missing: tones, a daily cycle, a walk."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").mkdir()
        for number in range(200):
            t = np.arange(random.integers(100, 300))
            kinds = (
                np.sin(0.9 * t) + np.sin(2.1 * t),
                np.sin(t / 3.8),
                random.standard_normal(len(t)).cumsum(),
            )
            x = kinds[number % 3] + 0.05 * random.standard_normal(len(t))
            np.save(Path(folder, "in", f"{number}.npy"), keeping(x, 0.9, number))
        start = time.process_time()
        bregflow.run({"kind": "signal", "input": Path(folder, "in")}, Path(folder, "run"), workers=0)
        yield {"case": "200 files", "ours_s": time.process_time() - start}


PARTS = {
    part.__name__.removesuffix("_series"): part
    for part in (clipping, dropouts, channels, complex_series, blocks, smooth, lengths, speed, tiny)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=1, help="draws of the damage, where it is random")
    parser.add_argument("--start", type=float, default=0, help="the first second of the sounds to use")
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    parser.add_argument("--data", type=Path, default=DATA)
    options = parser.parse_args()
    for name in options.parts or PARTS:
        table = pd.DataFrame(PARTS[name](options)).set_index("case")
        table = pd.concat([table, table.mean().to_frame("mean").T])
        print(f"{name}\n{table.round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()

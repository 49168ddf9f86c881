"""Whether `recover`'s estimate of its error holds, across signals and kinds of damage.

python -m benchmarks.calibration [tuning] [unseen] [--seed N] [--rows FILE]

A checksum of its name puts a case in one half or the other. Constants may be set on `tuning` only.
"""

import argparse
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pywt
from matplotlib import cbook
from scipy import signal
from sklearn.datasets import load_sample_image

import bregflow
from benchmarks.damage import SOUNDS, clipped_to, with_lost_blocks, with_outages
from benchmarks.recovery import DATA, snr_db
from bregflow.files import open_recording

HALVES = ("tuning", "unseen")
# An estimate that is higher than the truth by more than this needs a warning.
TOLERANCE_DB = 6


def sample_file(name):
    return cbook.get_sample_data(name, asfileobj=False)


def synthetic(random):
    t, noise = np.arange(3000), random.standard_normal(3000)

    def ringing(*decays):
        return sum(
            np.exp(-t / decay) * np.sin(random.uniform(0.3, 2.8) * t + random.uniform(0, 6))
            for decay in decays
        )

    bursts = np.convolve(noise * (random.random(3000) < 0.003), ringing(30)[:200], "same")
    return {
        "ring-down": ringing(900, 300, 25, 8) + 1e-3 * noise,
        "struck bar": ringing(200, 40, 5) + 1e-3 * noise,
        "impacts": bursts + 1e-3 * noise,
        "chirp": np.sin(t**2 / 3000) + 0.02 * noise,
        "resonance": signal.lfilter([1], [1, -1.6, 0.98], noise),
        "walk": noise.cumsum(),
        "steps": np.repeat(noise[:20], 150) + 0.02 * noise,
        "doppler": pywt.data.demo_signal("Doppler", 2048) + 1e-3 * noise[:2048],
    }


def scatter(fraction):
    return lambda x, random: np.where(random.random(x.shape) < fraction, np.nan, x)


def gaps(count, share):
    """So many gaps, each about this share of the signal."""

    def damage(x, random):
        gappy = x.copy()
        for start in random.integers(0, len(x), count):
            gappy[start : start + max(round(share * len(x) * random.uniform(0.5, 1.5)), 1)] = np.nan
        return gappy

    return damage


def rows(x, random):
    return np.where(random.random((len(x), 1)) < 0.5, np.nan, x)


def scratches(x, random):
    gappy, places = x.copy(), np.indices(x.shape)
    for angle, through in zip(random.uniform(0, np.pi, 4), random.random((4, 2)) * x.shape, strict=True):
        normal = np.cos(angle), np.sin(angle)
        gappy[np.abs(np.tensordot(normal, places, 1) - through @ normal) < 2] = np.nan
    return gappy


SERIES_DAMAGE = {
    "half dropped": scatter(0.5),
    "a tenth dropped": scatter(0.1),
    "forty short gaps": gaps(40, 0.002),
    "six gaps": gaps(6, 0.01),
}
IMAGE_DAMAGE = {
    "70% dropped": scatter(0.7),
    "lost blocks": lambda x, random: with_lost_blocks(x, random, 0.1),
    "half the rows": rows,
    "scratches": scratches,
}
SOUND_DAMAGE = {
    "clipped to 5 dB": lambda x, _: clipped_to(x, 5),
    "clipped to 15 dB": lambda x, _: clipped_to(x, 15),
    "peaks masked": lambda x, _: np.where(x == clipped_to(x, 15), x, np.nan),
}


def cases(data, seed):
    """The name, the signal, and a function that damages it."""
    random = np.random.default_rng(seed)

    def part(x, *sides):
        starts = random.integers(0, np.subtract(x.shape[: len(sides)], sides) + 1)
        return 1.0 * x[tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))]

    def read(file):
        return open_recording(data / file).read()

    gather, leads, table = (
        np.load(data / "seismic_shot.npy"),
        read("ecg_ptb_8lead_360hz.npy"),
        read("beijing_air.csv"),
    )
    sounds = {file: part(read(file)[:130_000, 0], 24_000) for file in SOUNDS}
    series = sounds | synthetic(random)
    series |= {file: part(read(file)[:, 0], 4000) for file in ("ecg_mitbih208.npy", "ecg_mitbih100_60s.csv")}
    series |= {
        "CO2": read("co2_mauna_loa_weekly.csv")[:, 0],
        "PM2.5": table[:, 0],
        "temperature": table[:, 2],
    }
    series |= {"seismic trace": 1.0 * gather[random.integers(50)], "El Niño": pywt.data.nino()[1]}
    series |= {"FID": np.load(data / "nmr_aspirin_fid.npy")[:1024].astype(complex)}
    series |= {"membrane": part(np.fromfile(sample_file("membrane.dat"), np.float32).astype(float), 4000)}
    series |= {"EEG": np.fromfile(sample_file("eeg.dat")).reshape(-1, 4)[:, 0]}
    photos = {"camera": read("camera.png")[..., 0], "ascent": pywt.data.ascent(), "aero": pywt.data.aero()}
    photos |= {name: load_sample_image(f"{name}.jpg")[..., 1] for name in ("china", "flower")}
    photos |= {"terrain": np.load(sample_file("jacksboro_fault_dem.npz"))["elevation"]}
    images = {name: part(photo, 160, 160) for name, photo in photos.items()} | {
        "gather": gather.astype(float)
    }
    outages = {
        f"channel {c} out for {length}": lambda x, random, c=c, n=length: with_outages(x, [c], 4, n, random)
        for c, length in ((0, 12), (1, 24), (4, 100))
    }
    tables = {"PTB leads": part(leads, 4000), "Beijing sites": table[:, 2:8]}
    tables["Beijing sites"] = pd.DataFrame(tables["Beijing sites"]).interpolate().to_numpy()
    for signals, kinds in (
        (series, SERIES_DAMAGE),
        (images, IMAGE_DAMAGE),
        (sounds, SOUND_DAMAGE),
        (tables, outages),
    ):
        yield from ((f"{name}, {kind}", x, kinds[kind]) for name, x in signals.items() for kind in kinds)


def judged(name, x, damaged):
    layout = {"layout": "image"} if x.ndim == 2 and min(x.shape) > 16 else {}
    start = time.process_time()
    result = bregflow.recover(damaged, declip="clipped" in name, **layout)
    seconds, place = time.process_time() - start, int(np.argmax([one.missing for one in result.channels]))
    channel = result.channels[place]
    x, damaged, filled = (v.real if v.ndim == 1 or layout else v[:, place] for v in (x, damaged, result.x))
    low, high = channel.estimated_interval_db or (np.nan, np.nan)
    return {
        "case": name,
        "true_db": snr_db(x, filled, (damaged != x) & np.isfinite(x)),
        "estimated_db": channel.estimated.snr_db if channel.estimated else np.nan,
        "low_db": low,
        "high_db": high,
        "warned": bool(channel.warnings),
        "seconds": seconds,
        "method": channel.method,
    }


def run(half, data=DATA, seed=0):
    found = []
    for name, x, damage in cases(data, seed):
        if HALVES[(checksum := zlib.crc32(name.encode())) % 2] == half:
            found.append(judged(name, x, damage(x, np.random.default_rng([seed, checksum]))))
    return pd.DataFrame(found)


def summary(found):
    stated = found.dropna()
    excess = stated["estimated_db"] - stated["true_db"]
    return {
        "cases": len(found),
        "with an estimate": len(stated),
        "truth in the range": stated["true_db"].between(stated["low_db"], stated["high_db"]).mean(),
        "median width, dB": (stated["high_db"] - stated["low_db"]).median(),
        "median miss, dB": excess.abs().median(),
        "with a warning": stated["warned"].sum(),
        "too high, with a warning": (stated["warned"] & (excess > TOLERANCE_DB)).sum(),
        "too high, without": (~stated["warned"] & (excess > TOLERANCE_DB)).sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("halves", nargs="*", help=", ".join(HALVES))
    parser.add_argument("--seed", type=int, default=0, help="draws the excerpts and the damage")
    parser.add_argument("--rows", type=Path, help="write every case to this CSV file")
    parser.add_argument("--data", type=Path, default=DATA)
    options = parser.parse_args()
    found = {half: run(half, options.data, options.seed) for half in options.halves or HALVES}
    if options.rows:
        pd.concat(found).to_csv(options.rows)
    print(pd.DataFrame({half: summary(cases) for half, cases in found.items()}).round(2).to_string())


if __name__ == "__main__":
    main()

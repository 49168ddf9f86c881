"""`reconstruct` beside BART's `ecalib` and `pics`, in quality and in processor time on one thread.

BART gets its best penalty, chosen with the answer known, and the best scale for its image.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pywt
from matplotlib import cbook
from scipy import fft

import bregflow
from benchmarks.imaging import PHOTO, photo
from bregflow.arrays import Array

# From an image and its predicted k-space to decibels.
Score = Callable[[Array, Array], float]
_CENTRE = 24


def dft(images: Array) -> Array:
    return fft.fftshift(fft.fft2(fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))


def snr_db(truth: Array, estimate: Array) -> float:
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth)))


def coil_maps(count: int, shape: tuple[int, ...]) -> Array:
    """The fields of straight wires on a circle around the image, as in a birdcage coil. Squares sum to 1."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, side) for side in shape))
    wires = 1.5 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    fields = wires / (wires - columns - 1j * rows)
    return fields / np.linalg.norm(fields, axis=0)


def full_scan(image: Array, coils: int, noise_db: float = np.inf) -> Array:
    """Of the image with a smooth phase, and white noise this far below the signal."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, side) for side in image.shape))
    kspace = dft(
        coil_maps(coils, image.shape) * image * np.exp(1j * (1.2 * columns + rows * (rows + columns)))
    )
    noise = np.random.default_rng(0).standard_normal((*kspace.shape, 2)) @ [1, 1j]
    return kspace + noise * np.linalg.norm(kspace) / np.linalg.norm(noise) * 10 ** (-noise_db / 20)


def random_mask(shape: tuple[int, ...], pattern: str, acceleration: float, centre: int = _CENTRE) -> Array:
    """Rows or points, with a full centre and a density that falls with the frequency."""
    rows, columns = np.ix_(*(np.arange(side) - side // 2 + 0.5 for side in shape))
    columns = columns if pattern == "points" else np.zeros((1, 1))
    keys = np.random.default_rng(1).random((rows + columns).shape) * (
        0.1 * shape[0] + np.hypot(rows, columns)
    )
    keys[np.maximum(abs(rows), abs(columns)) < centre / 2] = 0
    return np.broadcast_to(keys <= np.quantile(keys, 1 / acceleration), shape)


def simulated(image: Array, coils: int, pattern: str, noise_db: float) -> tuple[Array, Score]:
    def score(x: Array, kspace: Array) -> float:
        return snr_db(image, abs(x) * np.vdot(abs(x), image) / np.vdot(x, x).real)

    mask = random_mask(image.shape, pattern, 4 if pattern == "lines" else 8)
    return (full_scan(image, coils, noise_db) * mask).astype(np.complex64), score


def brain(folder: Path = PHOTO.parent) -> tuple[Array, Score]:
    """A tenth of the measured points outside the centre is hidden, and their prediction is scored."""
    kspace = np.load(folder / "brain_kspace_8coil.npy")
    hidden = kspace.any(axis=0) & (np.random.default_rng(0).random(kspace.shape[1:]) < 0.1)
    hidden[tuple(slice((side - _CENTRE) // 2, (side + _CENTRE) // 2) for side in hidden.shape)] = False
    return kspace * ~hidden, lambda x, predicted: snr_db(kspace[:, hidden], predicted[:, hidden])


def head() -> Array:
    """Matplotlib's sample of an MRI slice."""
    with cbook.get_sample_data("s1045.ima.gz") as file:
        return np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)


def scans() -> Iterator[tuple[str, Array, Score]]:
    yield "Brain, real", *brain()
    # With a dark margin, as an object has in a scanner. The photograph fills its field.
    stairs = np.pad(pywt.data.ascent()[:416, :352].reshape(208, 2, 176, 2).mean(axis=(1, 3)), 23)
    images = {"Head": (head(), 30), "Stairs": (stairs, 40), "Camera": (photo(256).reshape(256, 256), 30)}
    for name, (image, noise_db) in images.items():
        for pattern in ("lines", "points"):
            yield f"{name}, {pattern}", *simulated(image, 8, pattern, noise_db)
    yield "Head, lines, one coil", *simulated(head(), 1, "lines", 30)
    yield "Head, points, no noise", *simulated(head(), 8, "points", np.inf)


def bart(kspace: Array, score: Score) -> tuple[float, float]:
    """Its best score, on a ladder of penalties a factor of two apart, and the seconds of that one run."""
    with tempfile.TemporaryDirectory() as name:
        folder, (coils, *shape) = Path(name), kspace.shape

        def run(command: str) -> float:
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            subprocess.run(
                ["bart", *command.split()], cwd=folder, env=one_thread, check=True, capture_output=True
            )
            return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

        def read(stem: str) -> Array:
            return np.fromfile(folder / f"{stem}.cfl", np.complex64).reshape(-1, *shape[::-1]).swapaxes(1, 2)

        @cache
        def attempt(rung: int) -> tuple[float, float]:
            seconds = run(f"pics -S -i 100 -R W:3:0:{0.002 * 2.0**rung} k maps x")
            run("fmac x maps seen")
            run("fft -u 3 seen predicted")
            # For some sizes, `pics` leaves a constant phase in its image.
            predicted = read("predicted").astype(complex)
            seen = predicted * (kspace != 0)
            return score(read("x")[0], predicted * np.vdot(seen, kspace) / np.vdot(seen, seen)), seconds

        (folder / "k.hdr").write_text(f"# Dimensions\n{shape[0]} {shape[1]} 1 {coils}\n")
        kspace.astype(np.complex64).swapaxes(1, 2).tofile(folder / "k.cfl")
        calibration, rung = run("ecalib -m1 k maps"), 0
        while (best := max((rung, rung - 1, rung + 1), key=lambda near: round(attempt(near)[0], 2))) != rung:
            rung = best
        return attempt(rung)[0], calibration + attempt(rung)[1]


def timed(kspace: Array, **settings: object) -> tuple[bregflow.Reconstruction, float]:
    start = time.process_time()
    return bregflow.reconstruct(kspace, **settings), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="the scans whose name has this in it")
    only = parser.parse_args().only
    bregflow.reconstruct(simulated(head()[::4, ::4], 2, "points", 30)[0], penalty=0.1)  # loads the kernels
    print("| Scan | Zero filling | BART | bregflow | BART's time | Settings given | All chosen |")
    print("|---" * 7 + "|")
    for name, kspace, score in (scan for scan in scans() if only in scan[0]):
        theirs, seconds = bart(kspace, score)
        image, choosing = timed(kspace)
        _, given = timed(kspace, **vars(image.slices[0].settings))
        plain = np.sum(image.maps.conj() * dft(kspace.conj()).conj(), axis=0)
        print(
            f"| {name} | {score(plain, dft(image.maps * plain)):.1f} | {theirs:.1f} | "
            f"**{score(image.x, image.kspace):.1f}** | {seconds:.1f} s | {given / seconds:.2f}× | "
            f"{choosing / seconds:.1f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main()

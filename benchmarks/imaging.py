"""The imaging problems of the benchmarks. The photograph is read from the outside data."""

from pathlib import Path

import imagecodecs
import numpy as np

from bregflow import operators
from bregflow.arrays import Array

PHOTO = Path(__file__).resolve().parents[2] / "shared" / "data" / "signals" / "camera.png"
# Shepp and Logan's head, with Toft's contrasts: value, half axes, centre and angle of each ellipse.
_ELLIPSES = [
    (1, 0.69, 0.92, 0, 0, 0), (-0.8, 0.6624, 0.874, 0, -0.0184, 0), (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18), (0.1, 0.21, 0.25, 0, 0.35, 0), (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0), (0.1, 0.046, 0.023, -0.08, -0.605, 0), (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]  # fmt: skip


def photo(side: int) -> Array:
    pixels = imagecodecs.png_decode(PHOTO.read_bytes()) / 255
    return pixels.reshape(side, len(pixels) // side, side, -1).mean(axis=(1, 3)).ravel()


def phantom(side: int) -> Array:
    axis = np.linspace(-1, 1, side)
    plane, image = (axis + 1j * axis[:, None]).ravel(), np.zeros(side**2)
    for value, a, b, across, down, degrees in _ELLIPSES:
        turned = (plane - across - 1j * down) * np.exp(-1j * np.radians(degrees))
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return image


def radial_lines(side: int, count: int) -> operators.Operator:
    mask, steps = np.zeros((side, side), bool), np.arange(1 - side // 2, side // 2)
    for angle in np.arange(count) * np.pi / count:
        direction = np.array([np.sin(angle), np.cos(angle)])
        mask[tuple(np.round(np.outer(direction / abs(direction).max(), steps)).astype(int))] = True
    return operators.PartialFourier((side, side), mask)


def pixels(side: int) -> operators.Operator:
    return operators.Mask(np.random.default_rng(0).random((side, side)) < 0.3)


def blur(side: int) -> operators.Operator:
    taps = np.exp(-0.5 * (np.arange(-4, 5) / 2) ** 2)
    return operators.Convolution((side, side), np.outer(taps, taps) / taps.sum() ** 2)


def random_patterns(side: int) -> operators.Operator:
    m = side**2 // 4
    return operators.as_operator(np.random.default_rng(0).standard_normal((m, side**2)) / m**0.5)


def coils(side: int, count: int = 8) -> operators.Operator:
    """Smooth sensitivities, and a quarter of the lines of k-space with its centre."""
    axis, turns = np.linspace(-1, 1, side), np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    plane = (axis + 1j * axis[:, None]).ravel()
    maps = np.exp(-(abs(plane - turns) ** 2) + 1j * (plane * turns).imag)
    lines = (np.random.default_rng(0).random(side) < 0.2) | (abs(np.fft.fftfreq(side)) < 0.04)
    mask = np.outer(np.fft.fftshift(lines), axis < 2)
    return operators.MultiCoil((maps / np.linalg.norm(maps, axis=0)).reshape(count, side, side), mask)

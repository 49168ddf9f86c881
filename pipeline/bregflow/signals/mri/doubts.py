"""Signs that an image is wrong, however well its solve went."""

from collections.abc import Iterator

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.mri.acquisition import Acquisition
from bregflow.signals.mri.sensitivities import root_sum_of_squares
from bregflow.signals.mri.solving import Image

# The fit is judged on this share of the points, where noise counts least. Of their energy, a real brain
# leaves under 0.01 unexplained, and smooth maps in the wrong order 0.2.
_STRONGEST, _LEAST_EXPLAINED = 0.02, 0.93
# An object lies in the middle of the field. It does not if a strip at the edges, this fraction of a side
# wide, is brighter than the whole and has so many times the energy of a strip through the middle.
_STRIP, _BRIGHTER, _LEAST_SIDE = 1 / 8, 10, 16


def doubts(data: Acquisition, image: Image, has_maps: bool) -> Iterator[str]:
    sizes = root_sum_of_squares(data.values)
    strong = sizes >= np.quantile(sizes[data.mask], 1 - _STRONGEST)
    measured = data.values[:, strong].ravel()
    misfit = np.linalg.norm(image.kspace(strong).ravel() - measured) / np.linalg.norm(measured)
    explained = 1 - misfit**2
    if explained < _LEAST_EXPLAINED:
        cause = "the maps are not of these coils and pixels" if has_maps else "--axes must name other axes"
        yield (
            f"the image explains only {max(explained, 0):.0%} of the strongest measurements: this slice is "
            f"mostly noise, a given penalty is too high, or {cause}"
        )
    if any(_is_at_ends(np.sum(np.abs(image.x) ** 2, axis)) for axis in (0, 1)):
        yield (
            "the object lies across the edges, so the image may be rolled by half; centred "
            "k-space is fftshift(fft2(ifftshift(image))), with both shifts"
        )


def _is_at_ends(profile: Array) -> bool:
    middle = np.abs(np.arange(len(profile)) - len(profile) // 2) <= _STRIP * len(profile) / 2
    least = max(profile.mean(), _BRIGHTER * profile[middle].mean())
    return len(profile) >= _LEAST_SIDE and bool(profile[np.fft.ifftshift(middle)].mean() > least)

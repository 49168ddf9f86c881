"""Simulate a scan of Matplotlib's MRI slice with four coils, and write it into the current folder.

full_scan.npy has all of k-space, and scan.npy about a third of its lines.
"""

import numpy as np
from matplotlib import cbook
from numpy import fft

with cbook.get_sample_data("s1045.ima.gz") as file:
    image = np.frombuffer(file.read(), ">u2").reshape(128, 2, 128, 2).mean(axis=(1, 3))
axis = np.linspace(-1, 1, 128)
maps = 1 / (axis + 1j * axis[:, None] - 1.5 * 1j ** np.arange(4)[:, None, None])
kspace = fft.fftshift(fft.fft2(fft.ifftshift(maps * image, (1, 2)), norm="ortho"), (1, 2))

random = np.random.default_rng(0)
kspace += random.standard_normal((*kspace.shape, 2)) @ [0.5, 0.5j]
lines = (abs(axis) < 0.125) | (random.random(128) < 0.4 - 0.3 * abs(axis))
np.save("full_scan.npy", kspace.astype(np.complex64))
np.save("scan.npy", (kspace * lines[:, None]).astype(np.complex64))

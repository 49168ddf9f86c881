"""`reconstruct`: the image of one MRI scan, without a store."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bregflow import notebook
from bregflow.arrays import Array
from bregflow.execution.cluster.pool import WorkerPool, check_placement
from bregflow.execution.progress import progress_bar
from bregflow.execution.threads import on_threads, one_blas_thread, with_one_blas_thread
from bregflow.files.scans.reading import Scan, open_maps, open_scan, with_maps
from bregflow.files.scans.writing import check_image_output, write_image
from bregflow.signals.mri.report import SliceReport
from bregflow.signals.mri.slices import Request, Slice
from bregflow.signals.mri.solving import Image, Settings

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` returns; print it for a report.

    `x` is the complex image, (rows, columns), and `maps` has the sensitivities, (coils, rows, columns).
    For a volume, both have the slices first. With estimated maps, the magnitude of `x` is the root sum of
    squares over the coils, and its phase that of their main mode. `slices` has a report for each, with its
    `settings`, its `warnings`, and the `snr_db` and `baseline_snr_db` of `estimated` and `measured`.
    """

    x: Array = field(repr=False)
    maps: Array = field(repr=False)
    slices: tuple[SliceReport, ...]
    notes: tuple[str, ...]
    _scan: Scan = field(repr=False)

    @cached_property
    def kspace(self) -> Array:
        """What the coils would measure of `x`, at every point, in the input's shape and units."""
        shape = self._scan.shape
        images = map(Image, self.x.reshape(-1, *shape[2:]), self.maps.reshape(shape))
        return self._scan.shaped_like(np.reshape([image.kspace() for image in images], shape))

    def _repr_html_(self) -> str:
        return notebook.report(str(self), self.notes)

    def as_json(self) -> dict[str, Any]:
        return {"slices": [asdict(one) for one in self.slices], "notes": list(self.notes)}

    def __str__(self) -> str:
        return "\n".join(
            f"Slice {number}: " + "\n".join(one.lines()) for number, one in enumerate(self.slices)
        )


def reconstruct(
    kspace: PathLike | ArrayLike,
    output: PathLike | None = None,
    *,
    maps: PathLike | ArrayLike | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    accelerate: float | None = None,
    pattern: str = "lines",
    seed: int = 0,
    regularizer: str | None = None,
    reweight: bool | None = None,
    refine_maps: bool | None = None,
    penalty: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Reconstruction:
    """Reconstruct undersampled Cartesian MRI, and estimate how well that went. It is not for diagnosis.

    Args:
        kspace: A file or an array: centred, with zero or NaN where nothing was measured. It is (rows,
            columns), (coils, rows, columns) or (slices, coils, rows, columns).
        output: A file to write, in the format of its extension. A picture holds the magnitude.
        maps: The coils' sensitivities, in place of those from the calibration region.
        axes: The names of the axes, if they are in another order, such as "rows,columns,coils,slices".
        variable: The array to read from a file of several.
        accelerate: Keep one in so many of a full scan's measurements, and measure the result.
        pattern: Whether that keeps "lines" or "points".
        seed: Draws those, and the measurements that are held out.
        regularizer: "wavelet" or "tv", in place of the choice from the data.
        reweight: Whether strong coefficients are spared, likewise.
        refine_maps: Whether the maps are fitted again along with the image, likewise.
        penalty: The regularizer's strength. With it, nothing is chosen or held out.
        workers: Give the slices to a Dask cluster of this many processes. By default they go to threads.
        scheduler: Use the Dask scheduler at this address.
        progress: Show a bar on standard error.

    Examples:
        >>> square = np.pad(np.ones((12, 12)), 10)
        >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(square), norm="ortho"))
        >>> kspace[[1, 3, 4, 7, 10, 21, 24, 26, 27, 30]] = 0
        >>> image = bregflow.reconstruct(kspace, regularizer="tv", penalty=1e-3)
        >>> np.allclose(abs(image.x), square, atol=0.05)
        True
    """
    request = Request(Settings(regularizer, reweight, refine_maps, penalty), accelerate, pattern, seed)
    check_placement(workers, scheduler)
    scan = open_scan(kspace, axes, variable)
    given = None if maps is None else open_maps(maps, scan)
    if output is not None:
        check_image_output(Path(output), [*scan.paths, *(given.paths if given else ())])
    request.check(scan.name, scan.slices(), has_maps=given is not None)
    numbers = range(scan.shape[0])

    def task(number: int) -> partial[Slice]:
        return partial(request.reconstruct, *with_maps(scan, given, number))

    with progress_bar("slices", 0, len(numbers), progress and len(numbers) > 1) as advance:

        def counted(done: Slice) -> Slice:
            advance(1)
            return done

        if workers is None and scheduler is None and len(numbers) > 1:
            with one_blas_thread():
                slices = list(on_threads(lambda number: counted(task(number)()), numbers))
        else:
            with closing(WorkerPool(workers if scheduler else workers or 0, scheduler)) as pool:
                slices = [counted(done) for _, done in pool.map(with_one_blas_thread, map(task, numbers))]

    x, found = (np.stack(parts) for parts in zip(*(one.image for one in slices), strict=True))
    if output is not None:
        write_image(Path(output), x, scan)
    x, found = (x, found) if scan.is_volume else (x[0], found[0])
    note = scan.note + " (--axes changes that)" * (axes is None)
    return Reconstruction(x, found, tuple(one.report for one in slices), (note,), scan)

"""TIFF of any depth and compression. Each page is a variable."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from bregflow.arrays import Array
from bregflow.files.limits import PIXELS, check_size
from bregflow.files.source import Pieces, Source, Variable, assemble

_LOSSLESS = ("NONE", "LZW", "PACKBITS", "DEFLATE", "ADOBE_DEFLATE", "LZMA", "ZSTD")
_NO_DATA = 42113
# The tags that stay true when pixels change and that tifffile does not write by itself.
_KEPT_TAGS = (
    *(269, 271, 272, 274, 285, 286, 287, 297, 306, 315, 316, 700, 33432),  # Names, orientation, date, XMP.
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, _NO_DATA),  # GeoTIFF and GDAL.
    *(50838, 50839),  # ImageJ.
)
# Classic TIFF's offsets have 32 bits; this leaves room for the tags.
_CLASSIC_BYTES = 2**32 - 2**25


class Tiff(Source):
    description = "a TIFF image"

    @contextmanager
    def _open(self) -> Iterator[Any]:
        """tifffile only logs a broken chain of pages, and goes on with those that it has."""

        def stop(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.ERROR and "page" in record.getMessage().partition(">")[2]:
                raise self.damaged("one of its pages is missing")
            return False

        logger = logging.getLogger("tifffile")
        logger.addFilter(stop)
        try:
            with tifffile.TiffFile(self.path) as file:
                yield file
        finally:
            logger.removeFilter(stop)

    def _scan(self) -> Iterable[Variable]:
        with self._open() as file:
            if not len(file.pages):
                raise self.damaged("it has no page")
            full = [(number, page) for number, page in enumerate(file.pages, 1) if not page.is_reduced]
            return [self._describe(f"page{number}", page) for number, page in full]

    def _describe(self, name: str, page: Any) -> Variable:
        check_size(self.path, "pixels", (page.imagelength, page.imagewidth), PIXELS)
        ends = (offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > self.path.stat().st_size:
            raise self.damaged("its pixels go past the end of the file")
        if page.dtype is None or page.planarconfig not in tuple(PLANARCONFIG):
            raise self.damaged("its pixels are of no known type")
        if page.photometric == PHOTOMETRIC.PALETTE:
            self.notes.append(f"{self.path} has a palette; it is filled in full colour")
            shape, no_data = (page.imagelength, page.imagewidth, 3), (_unused_colour(page),)
            return Variable(
                name, shape, np.dtype(np.uint16), layout="image", no_data=no_data if _no_data(page) else ()
            )
        return Variable(
            name,
            (page.imagelength, page.imagewidth, page.samplesperpixel),
            page.dtype,
            layout="image",
            alpha=sum(kind != tifffile.EXTRASAMPLE.UNSPECIFIED for kind in page.extrasamples),
            no_data=_no_data(page),
        )

    def _load(self, name: str) -> Array:
        with self._open() as file:
            page = file.pages[int(name.removeprefix("page")) - 1]
            pixels = _stored_pixels(page)
            if page.photometric == PHOTOMETRIC.PALETTE:
                colours = page.colormap.T.copy()
                colours[np.isin(np.arange(len(colours)), _no_data(page))] = _unused_colour(page)
                pixels = colours[pixels.astype(np.intp)]
            elif _is_planar(page):
                pixels = np.moveaxis(pixels, 0, -1)
        return np.reshape(pixels, self.variables[name].shape)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        filled = assemble(variable, pieces)
        with (
            self._open() as file,
            tifffile.TiffWriter(
                target, bigtiff=file.is_bigtiff, byteorder=file.byteorder, ome=False
            ) as writer,
        ):
            for number, page in enumerate(file.pages, 1):
                settings = _settings(page)
                if f"page{number}" != variable.name:
                    with self.reading(self.path):
                        pixels = _stored_pixels(page)
                elif page.photometric == PHOTOMETRIC.PALETTE:
                    pixels = filled
                    settings.update(photometric="rgb", colormap=None, description=None)
                    settings["extratags"] = [tag for tag in settings["extratags"] if tag[0] != _NO_DATA]
                else:
                    pixels = (np.moveaxis(filled, -1, 0) if _is_planar(page) else filled).reshape(page.shape)
                writer.write(pixels, **settings)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        pixels = assemble(variable, pieces)
        tifffile.imwrite(
            target,
            pixels,
            photometric="rgb" if pixels.shape[2:] in ((3,), (4,)) else "minisblack",
            planarconfig="contig" if pixels.ndim == 3 else None,
            compression="zlib",
            bigtiff=pixels.nbytes > _CLASSIC_BYTES,
        )

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        return None if variable.layout == "image" else "TIFF holds images, and the input is a series"


def _no_data(page: Any) -> tuple[float, ...]:
    """GDAL's no-data value. tifffile's own reading of the tag gives 0 for one at the end of the range."""
    if _NO_DATA not in page.tags:
        return ()
    try:
        mark = float(str(page.tags[_NO_DATA].value).replace(",", "."))
    except ValueError:  # Empty, or Windows' spelling of NaN or infinity, which are missing anyway.
        return ()
    if page.dtype.kind == "f":
        # The extreme values are often written to six digits, which is not enough to name them.
        extreme = math.copysign(np.finfo(page.dtype).max, mark)
        return (mark, extreme) if math.isclose(mark, extreme, rel_tol=1e-5) else (mark,)
    return (mark,)


def _stored_pixels(page: Any) -> Any:
    """The pixels of a page. Tiles that a sparse file leaves out hold the no-data value."""
    if page.dtype is not None and (marks := _no_data(page)):
        with np.errstate(all="ignore"):
            stored = np.array(marks[-1]).astype(page.dtype)
        page.nodata = stored.item() if page.dtype.kind == "f" or stored == marks[-1] else 0
    return page.asarray()


def _unused_colour(page: Any) -> int:
    """A level that is not in the palette, to stand for its no-data entry."""
    return int(np.setdiff1d(np.arange(page.colormap.size + 1), page.colormap)[0])


def _is_planar(page: Any) -> bool:
    return bool(page.samplesperpixel > 1 and page.planarconfig == PLANARCONFIG.SEPARATE)


def _settings(page: Any) -> dict[str, Any]:
    """How to write a page as it was. A lossy compression becomes Deflate, or known pixels would change."""
    lossless = COMPRESSION(page.compression).name in _LOSSLESS
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and not lossless
    return {
        "photometric": "rgb" if decoded_to_rgb else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "compression": page.compression if lossless else "zlib",
        "predictor": page.predictor,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "colormap": page.colormap,
        "iccprofile": page.iccprofile,
        "resolution": page.resolution,
        "resolutionunit": page.resolutionunit,
        "description": page.description.encode() or None,
        "software": page.software.encode() or False,
        "subfiletype": page.subfiletype,
        "metadata": None,
        "extratags": [tag.astuple() for tag in page.tags if tag.code in _KEPT_TAGS],
    }

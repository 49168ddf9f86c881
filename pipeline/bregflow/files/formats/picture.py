"""JPEG and BMP, through Pillow. A JPEG is never written, since its known pixels would change."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, ImageOps, JpegImagePlugin

from bregflow.arrays import Array
from bregflow.files.limits import PIXELS, check_size
from bregflow.files.source import Pieces, Source, Variable, assemble


class Picture(Source):
    description = "a JPEG or BMP image"

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as file:
            self.lossy = file.read(2) != b"BM"
            file.seek(0)
            # Unlike Image.open, these leave the limit on pixels to us.
            image: Image.Image = (
                JpegImagePlugin.JpegImageFile if self.lossy else BmpImagePlugin.BmpImageFile
            )(file)
            check_size(self.path, "pixels", (image.height, image.width), PIXELS)
            image.load()
        if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:
            self.notes.append(f"{self.path} is turned upright, as viewers show it")
            ImageOps.exif_transpose(image, in_place=True)
        if image.mode not in ("L", "RGB", "RGBA"):
            self.notes.append(
                f"{self.path} has a palette, one bit or CMYK; it is filled in full 8-bit values"
            )
            image = image.convert("L" if image.mode == "1" else "RGB")
        self._pixels = np.atleast_3d(np.asarray(image))
        alpha = int(image.mode == "RGBA")
        return [Variable("image", self._pixels.shape, self._pixels.dtype, layout="image", alpha=alpha)]

    def _load(self, name: str) -> Array:
        return self._pixels

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        self.create(variable, target, pieces)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        pixels = assemble(variable, pieces)
        Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(target, "BMP")

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        fits = variable.layout == "image" and variable.shape[2:] in ((), (1,), (3,), (4,))
        return None if fits and variable.dtype == np.uint8 else "BMP holds grey and colour images of 8 bits"

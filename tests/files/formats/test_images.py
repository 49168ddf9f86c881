import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording, read_mask


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("channels", "colours"), [(1, 1), (2, 1), (3, 3), (4, 3)])
def test_png_keeps_its_depth_and_its_alpha(table, refill, rng, dtype, channels, colours):
    pixels = rng.integers(0, np.iinfo(dtype).max, (9, 11, channels), dtype)
    path = table(imagecodecs.png_encode(pixels), "in.PNG")
    recording = open_recording(path)
    assert_array_equal(recording.read(), pixels[..., :colours])
    assert recording.value_range == (0, np.iinfo(dtype).max)
    pixels[3, 4, :colours] = 100
    out = imagecodecs.png_decode(refill(path, at={(3, 4): 99.7}).read_bytes())
    assert_array_equal(out.reshape(pixels.shape), pixels, strict=True)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_palette_is_read_as_its_colours_and_the_resolution_is_kept(tmp_path, refill, rng, suffix):
    image = Image.fromarray(rng.integers(0, 256, (9, 11, 3), np.uint8)).quantize(16)
    image.save(path := tmp_path / f"in{suffix}", dpi=(254, 254))
    out = refill(path)
    scale = 256 if suffix == ".tif" else 1
    assert_array_equal(open_recording(out).read() // scale, np.asarray(image.convert("RGB")))
    with Image.open(out) as written:
        assert written.info["dpi"] == (254, 254)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_mask_is_white_where_known_however_it_was_saved(tmp_path, rng, mode, suffix):
    known = rng.random((9, 11)) < 0.5
    Image.fromarray(known).convert("L").convert(mode).save(path := tmp_path / f"mask{suffix}")
    Image.new("L", (11, 9)).save(tmp_path / "in.png")
    assert_array_equal(read_mask(path, open_recording(tmp_path / "in.png")).read()[..., 0], known)


@pytest.mark.parametrize(
    ("dtype", "shape", "settings"),
    [
        ("u1", (20, 24), {"compression": "packbits", "photometric": "miniswhite"}),
        ("u2", (20, 24, 3), {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        ("u2", (20, 24, 4), {"compression": "zlib", "tile": (16, 16), "bigtiff": True}),
        ("u1", (3, 20, 24), {"photometric": "rgb", "planarconfig": "separate"}),
        ("f4", (20, 24), {"compression": "zstd", "extratags": [(33550, "d", 3, (1.0, 2.0, 0.0), True)]}),
    ],
)
def test_tiff_keeps_its_pixels_and_its_tags(tmp_path, refill, rng, dtype, shape, settings):
    pixels = rng.integers(1, 256, shape).astype(dtype)
    tifffile.imwrite(path := tmp_path / "in.tiff", pixels, description="slide 4", metadata=None, **settings)
    with tifffile.TiffFile(path) as old, tifffile.TiffFile(refill(path, at={(0, 0, 0): 0})) as new:
        pixels.flat[0] = 0
        assert_array_equal(new.asarray(), pixels, strict=True)
        for tag in old.pages[0].tags:
            if not tag.name.endswith(("Offsets", "ByteCounts")):
                assert new.pages[0].tags[tag.code].value == tag.value, tag.name


def test_a_lossy_tiff_is_written_without_further_loss(tmp_path, refill, rng):
    tifffile.imwrite(
        path := tmp_path / "in.tif", rng.integers(0, 256, (32, 32, 3), np.uint8), compression="jpeg"
    )
    assert_array_equal(tifffile.imread(refill(path)), tifffile.imread(path))


def test_pages_are_listed_and_the_others_are_kept(tmp_path, refill, rng):
    stack = rng.integers(1, 256, (2, 9, 11), np.uint8)
    tifffile.imwrite(path := tmp_path / "in.tif", stack, imagej=True)
    with pytest.raises(InputError, match=r"page1 .* page2 .*--variable"):
        open_recording(path)
    stack[1, 0, 0] = 0
    assert_array_equal(tifffile.imread(refill(path, at={(0, 0): 0}, variable="page2")), stack)
    path.write_bytes(path.read_bytes()[:-170])
    with pytest.raises(InputError, match="cut short"):
        open_recording(path, ReadOptions(variable="page1"))


def test_the_no_data_value_of_a_map_is_missing(tmp_path):
    pixels = np.array([[5, -9999], [0, 1]], np.int16)
    tifffile.imwrite(tmp_path / "in.tif", pixels, extratags=[(42113, "s", 0, "-9999", True)])
    assert_array_equal(open_recording(tmp_path / "in.tif").read()[..., 0], [[5, np.nan], [0, 1]])


def test_a_huge_png_is_refused_from_its_header(table):
    header = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">IIBB", 10**5, 10**5, 8, 0)
    with pytest.raises(InputError, match="100,000 × 100,000 pixels, over the limit"):
        open_recording(table(header, "huge.png"))


@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize(("name", "suffix"), [("in.JPG", ".png"), ("in.jpeg", ".bmp"), ("in.bmp", ".bmp")])
def test_jpeg_and_bmp_keep_their_known_pixels(tmp_path, refill, rng, mode, name, suffix):
    Image.fromarray(rng.integers(0, 256, (9, 11, 3), np.uint8)).convert(mode).save(path := tmp_path / name)
    with Image.open(path) as old, Image.open(refill(path, at={(3, 4): 99.7}, suffix=suffix)) as new:
        pixels = np.array(old)
        pixels[3, 4] = 100
        assert_array_equal(np.asarray(new), pixels, strict=True)
    with pytest.raises(InputError, match=r"known samples would change.*\.png"):
        refill(path, suffix=".jpg")


def test_a_photo_is_turned_upright_and_may_have_a_jpeg_mask(tmp_path, rng):
    (exif := Image.Exif())[274] = 6
    Image.new("L", (30, 20)).save(tmp_path / "in.jpg", exif=exif)
    known = rng.random((30, 20)) < 0.5
    Image.fromarray(known).convert("L").save(tmp_path / "mask.jpg")
    assert_array_equal(
        read_mask(tmp_path / "mask.jpg", open_recording(tmp_path / "in.jpg")).read()[..., 0], known
    )

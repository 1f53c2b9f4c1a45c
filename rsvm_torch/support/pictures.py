"""Read a picture as a viewer would show it: upright, opaque, in 8-bit RGB. It needs Pillow."""

import io
import os
import warnings
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from rsvm_torch.support.devices import on_host

DEEP_MODES = ("I", "F")  # how Pillow's modes of more than 8 bits begin
BACKGROUND = "white"
# Resizing by the shorter side would make a thin strip enormous, so its ends are cut off.
MOST_ASPECT_RATIO = 50
JPEG_QUALITY = 85
SHRINKAGE = 0.8  # of a thumbnail's side, each time that it has too many bytes
LEAST_SIDE = 16
WHITE_LEVELS = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))
HEIF_BRANDS = (b"ftyphei", b"ftyphev", b"ftypmif", b"ftypmsf")  # from a file's fifth byte on

with suppress(ImportError):
    from pillow_heif import register_heif_opener

    register_heif_opener()

File: TypeAlias = str | os.PathLike[str] | bytes


def read_picture(item: object, side: int) -> Image.Image:
    """A path, a file's bytes, a PIL image or an array as an RGB image. The item is not changed.

    A large JPEG file is decoded at a fraction of its size, which leaves at least twice ``side``.

    Raises:
        ValueError: says why the item is no picture.
    """
    if isinstance(item, str | os.PathLike | bytes):
        return _from_file(item, side)
    if isinstance(item, Image.Image):
        return _as_shown(item)
    if hasattr(item, "__array__") and np.ndim(item) in (2, 3):
        return _as_shown(_from_array(np.asarray(on_host(item))))
    raise ValueError(f"Expected a path, a PIL image or an array of 2 or 3 axes; got {item!r:.60}.")


def thumbnail(file: File, side: int, most_bytes: int) -> bytes:
    """A JPEG file without metadata, at most ``side`` wide and high, that shrinks until it fits."""
    picture = _from_file(file, side)
    picture.info.clear()
    while True:
        picture.thumbnail((side, side))
        jpeg = io.BytesIO()
        picture.save(jpeg, "JPEG", quality=JPEG_QUALITY, optimize=True)
        if jpeg.tell() <= most_bytes or side <= LEAST_SIDE:
            return jpeg.getvalue()
        side = int(SHRINKAGE * max(picture.size))


def _from_file(file: File, side: int) -> Image.Image:
    source = io.BytesIO(file) if isinstance(file, bytes) else file
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(source) as picture:
            picture.draft(None, (2 * side, 2 * side))
            if picture.width * picture.height > (Image.MAX_IMAGE_PIXELS or np.inf):
                raise Image.DecompressionBombError
            return _as_shown(picture)
    except Image.DecompressionBombError:
        reason = f"it has more than {Image.MAX_IMAGE_PIXELS:,} pixels"
    except UnidentifiedImageError:
        reason = "it is not a picture in a known format"
        if _is_heif(file) and ".heic" not in Image.registered_extensions():
            reason = "it is a HEIC photo, which can be read once pillow-heif is installed"
    except Exception as error:  # Pillow's decoders raise many kinds for a damaged file
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
    name = "The bytes" if isinstance(file, bytes) else os.fspath(file)
    raise ValueError(f"{name}: {reason}.")


def _is_heif(file: File) -> bool:
    with io.BytesIO(file) if isinstance(file, bytes) else open(file, "rb") as opened:
        return opened.read(12)[4:].startswith(HEIF_BRANDS)


def _as_shown(picture: Image.Image) -> Image.Image:
    picture = ImageOps.exif_transpose(picture)
    if picture.mode.startswith(DEEP_MODES):
        picture = _from_array(np.asarray(picture))
    if picture.has_transparency_data:
        background = Image.new("RGBA", picture.size, BACKGROUND)
        picture = Image.alpha_composite(background, picture.convert("RGBA"))
    longest = MOST_ASPECT_RATIO * min(picture.size)
    if max(picture.size) > longest:
        picture = ImageOps.fit(picture, (min(picture.width, longest), min(picture.height, longest)))
    return picture.convert("RGB")


def _from_array(pixels: np.ndarray) -> Image.Image:
    """``(height, width)``, with up to four channels last or, as torch has them, first."""
    if pixels.ndim == 3 and pixels.shape[2] > 4:
        pixels = np.moveaxis(pixels, 0, 2)
    if pixels.size == 0 or (pixels.ndim == 3 and pixels.shape[2] > 4):
        raise ValueError(f"An image has pixels, and 1 to 4 channels; got the shape {pixels.shape}.")
    if pixels.shape[2:] == (1,):
        pixels = pixels[:, :, 0]
    if pixels.dtype != np.uint8:
        pixels = np.rint(pixels * np.float32(255 / _white_level(pixels))).astype(np.uint8)
    return Image.fromarray(pixels)


def _white_level(pixels: np.ndarray) -> int:
    """The least usual value of white that fits. A scanner may use 12 of a file's 16 bits."""
    levels = WHITE_LEVELS if pixels.dtype.kind in "iu" else (1, *WHITE_LEVELS)
    lowest = pixels.min()
    highest = pixels.max()
    if not 0 <= lowest <= highest <= levels[-1]:
        raise ValueError(
            f"Pixel values must run from 0 to 1, 255 or 65535; got {lowest:g} to {highest:g}. "
            "Pass the image before any normalisation."
        )
    return next(level for level in levels if highest <= level)

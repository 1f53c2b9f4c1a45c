import numpy as np
import pytest
import torch
from PIL import ExifTags, Image

from rsvm_torch.support.pictures import read_picture

GREY = np.arange(0, 240, 5, dtype=np.uint8).reshape(6, 8)
RGB = np.stack([GREY] * 3, axis=2)


def pixels(item):
    return np.asarray(read_picture(item, 32))


def test_a_photo_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6  # to be shown a quarter turn clockwise
    Image.fromarray(np.rot90(GREY)).save(tmp_path / "photo.png", exif=exif)
    assert np.array_equal(pixels(tmp_path / "photo.png"), RGB)
    with Image.open(tmp_path / "photo.png") as opened:
        assert np.array_equal(pixels(opened), RGB)
        assert opened.size == (6, 8)


@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_what_is_transparent_is_white(mode, tmp_path):
    options = {"transparency": 0} if mode == "P" else {}
    Image.new(mode, (4, 4), 0).save(tmp_path / "clear.png", **options)
    assert (pixels(tmp_path / "clear.png") == 255).all()


@pytest.mark.parametrize("ending", ["png", "tiff"])
def test_sixteen_bits_are_scaled_and_not_clipped(ending, tmp_path):
    Image.fromarray(GREY.astype(np.uint16) * 257).save(tmp_path / f"scan.{ending}")
    assert np.array_equal(pixels(tmp_path / f"scan.{ending}"), RGB)


@pytest.mark.parametrize(
    "array",
    [
        GREY,
        GREY[:, :, None],
        RGB / 255,
        RGB * 1.0,
        RGB.astype(int),
        torch.tensor(RGB).movedim(2, 0),
    ],
)
def test_arrays_of_any_usual_layout_and_range(array):
    assert np.array_equal(pixels(array), RGB)


@pytest.mark.parametrize(
    ("item", "message"),
    [(None, "got None"), (RGB - 100.0, "before any normalisation"), (np.ones((9, 9, 9)), "shape")],
)
def test_what_is_no_picture_is_refused(item, message):
    with pytest.raises(ValueError, match=message):
        pixels(item)


def test_damaged_and_oversized_files_are_named(tmp_path, monkeypatch):
    path = tmp_path / "a.png"
    Image.effect_noise((50, 50), 50).save(path)
    with monkeypatch.context() as patch:
        for limit in (2000, 1000):  # Pillow only warns up to twice its limit
            patch.setattr(Image, "MAX_IMAGE_PIXELS", limit)
            with pytest.raises(ValueError, match=rf"a\.png: it has more than {limit:,} pixels"):
                pixels(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"a\.png: .*truncated"):
        pixels(path)
    path.write_text("no picture")
    with pytest.raises(ValueError, match=r"a\.png: it is not a picture"):
        pixels(path)


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_a_scan_is_scaled_by_the_bits_that_it_uses(bits, tmp_path):
    Image.fromarray(GREY.astype(np.uint16) << (bits - 8)).save(tmp_path / "scan.png")
    np.testing.assert_allclose(pixels(tmp_path / "scan.png"), RGB, atol=1)


def test_heic_is_read_or_its_package_is_named(tmp_path, monkeypatch):
    path = tmp_path / "photo.heic"
    Image.new("RGB", (64, 64), (200, 40, 40)).save(path)
    np.testing.assert_allclose(pixels(path)[0, 0], (200, 40, 40), atol=4)
    monkeypatch.setattr(Image, "ID", [name for name in Image.ID if name != "HEIF"])
    monkeypatch.delitem(Image.EXTENSION, ".heic")
    with pytest.raises(ValueError, match="once pillow-heif is installed"):
        pixels(path)

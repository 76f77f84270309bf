"""Fill that no tag declares, and what only looks like it."""

import numpy as np
import pytest
from files import UTM, write_raster
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from synthetic import mixed_scene

import fresco_bench
from fresco_bench import read_cube

SCENE = (300 + 4000 * mixed_scene(96, 80) + np.random.default_rng(0).normal(0, 9, (96, 80, 24))).round()
PHOTO = (SCENE[..., [20, 10, 2]] / 22 + 30).astype("u1")
ROWS, COLUMNS = np.indices((96, 80))
WEDGE = ROWS + COLUMNS < 45
SHAPES = {
    "wedge": WEDGE,
    "frame": (np.minimum(ROWS, COLUMNS) < 2) | (ROWS > 91) | (COLUMNS > 78),
    "turned swath": abs(ROWS - 48) + abs(COLUMNS - 40) > 55,
    "last row": ROWS == 95,
    "outside a field": np.hypot(ROWS - 40, COLUMNS - 40) > 30,
}


def nodata(image, **settings):
    np.save("x.npy", image)
    return ~read_cube("x.npy", band_axis="last", **settings).valid


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("bands", "value"), [(1, 0), (3, 65535), (4, 0), (24, 0), (24, -1), (6, 1)])
def test_a_constant_border_is_nodata(shape, bands, value):
    assert_array_equal(nodata(np.where(SHAPES[shape][..., None], value, SCENE[..., :bands])), SHAPES[shape])


@pytest.mark.parametrize("bands", [1, 3, 24])
def test_true_black_is_not(bands):
    scene = SCENE[..., :bands].copy()
    scene[40:60, 30:50] = scene[:12, 55:70] = 0
    assert not nodata(scene).any()
    shadow = np.clip((ROWS + COLUMNS - 30) / 40, 0, 1)[..., None]
    assert not nodata((shadow * SCENE[..., :bands]).round()).any()
    scene[:12, 55:70] = SCENE[:12, 55:70, :bands]
    assert_array_equal(nodata(np.where(WEDGE[..., None], 0, scene)), WEDGE)


def test_neither_are_masks_repeated_pixels_and_a_dark_backdrop():
    assert not nodata(WEDGE[..., None]).any()
    assert not nodata(SCENE[:24, :20, :1].repeat(4, 0).repeat(4, 1)).any()
    backdrop = np.random.default_rng(0).poisson(0.4, PHOTO.shape) * ~WEDGE[..., None]
    assert not nodata(np.where(SHAPES["outside a field"][..., None], backdrop, PHOTO)).any()
    Image.fromarray(np.where(WEDGE[..., None], 4, PHOTO).astype("u1")).save("x.jpg", quality=90)
    assert read_cube("x.jpg").valid.all()
    chessboard = ndimage.uniform_filter(255.0 * ((ROWS // 16 + COLUMNS // 16) % 2), 3)
    assert not nodata(chessboard[..., None].round()).any()


def test_an_edge_that_was_resampled_takes_its_mixed_pixels_along():
    share = np.clip(ndimage.uniform_filter((COLUMNS > 20).astype(float), (1, 2), mode="nearest"), 0, 1)
    assert_array_equal(nodata(share[..., None] * SCENE), share < 1)


@pytest.mark.parametrize("value", [0, 255])
def test_lossy_fill_and_lossy_alpha_do_not_leak(value):
    photo = np.where(WEDGE[..., None], value, PHOTO).astype("u1")
    Image.fromarray(photo).save("x.jpg", quality=85)
    write_raster("x.tif", np.dstack([photo, 255 * ~WEDGE]).astype("u1"), compress="jpeg", alpha="YES", **UTM)
    write_raster("tagged.tif", photo, compress="jpeg", nodata=value, **UTM)
    for name in ("x.jpg", "x.tif", "tagged.tif"):
        valid = read_cube(name).valid
        assert not valid[WEDGE].any()
        assert valid[ROWS + COLUMNS > 60].all()


def test_fuse_says_so_and_a_flag_keeps_it_as_score_does(cli):
    filled = np.where(WEDGE[..., None], 0, SCENE)
    np.save("hsi.npy", filled[::4, ::4])
    np.save("msi.npy", SCENE[..., ::6])
    words = ("fuse", "hsi.npy", "msi.npy", "--scale", 4, "--method", "bicubic", "--no-page", "--out")
    assert "--keep-fill" in cli(*words, "masked").err
    assert "nodata" not in cli(*words, "kept", "--keep-fill").err
    assert [np.isnan(np.load(f"{out}/hsi_sri.npy")[5, 5]).all() for out in ("masked", "kept")] == [
        True,
        False,
    ]
    np.save("estimate.npy", filled / 1e4)
    assert fresco_bench.score("estimate.npy", SCENE / 1e4, metrics=["psnr"]).values["psnr"] < 25

import shutil
from pathlib import Path

import numpy as np
import pytest
from files import write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from synthetic import mixed_scene

from fresco_bench import InputError, read_cube

REFLECTANCE = mixed_scene(20, 16)
RNG = np.random.default_rng(0)
DARK, LAMP = RNG.integers(200, 260, (16, 24)), RNG.integers(20_000, 40_000, (16, 24))
COUNTS = (REFLECTANCE * LAMP + DARK).round()
FLICKER = np.array([-3, 3])[:, None, None]
PREVIEW = (255 * REFLECTANCE[..., :3]).astype("u1")


def camera(cube="capture/scan", dark="capture/DARKREF_scan", white="capture/WHITEREF_scan"):
    for name, values in ((cube, COUNTS), (dark, DARK + FLICKER), (white, DARK + LAMP + FLICKER)):
        if name:
            Path("scan", name).parent.mkdir(parents=True, exist_ok=True)
            write_envi(f"scan/{name}", values, interleave="bil", dtype="<u2")
    Image.fromarray(PREVIEW).save("scan/scan.png")


@pytest.mark.parametrize(
    "names", [(), ("raw_0", "darkReference", "whiteReference"), ("white_wine", "dark", "white")]
)
def test_a_folder_with_both_references_is_calibrated(names):
    camera(*names)
    for path in ("scan", shutil.make_archive("scan", "zip", "scan")):
        cube = read_cube(path)
        assert_allclose(cube.data, REFLECTANCE, atol=1e-4)
        assert any("calibrated by" in note for note in cube.notes)


@pytest.mark.parametrize("cube", ["scan", "capture/scan"])
def test_without_them_it_gives_its_counts_and_never_its_preview(cube):
    camera(cube, None, None)
    write_raster("scan/scan-RGB.tiff", PREVIEW)
    assert_array_equal(read_cube("scan").data, COUNTS)


def test_the_cameras_own_reflectance_comes_first_and_two_cubes_are_refused():
    camera()
    Path("scan/results").mkdir()
    write_envi("scan/results/REFLECTANCE_scan", REFLECTANCE, dtype="<f4")
    assert_array_equal(read_cube("scan").data, REFLECTANCE)
    shutil.rmtree("scan/results")
    write_envi("scan/capture/second", COUNTS, dtype="<u2")
    with pytest.raises(InputError, match="Name one file"):
        read_cube("scan")


def test_the_flags_calibrate_a_named_file(cli):
    camera()
    np.save("msi.npy", REFLECTANCE[..., ::6].repeat(2, 0).repeat(2, 1))
    dark, white = "scan/capture/DARKREF_scan.hdr", "scan/capture/WHITEREF_scan.hdr"
    words = ("fuse", "scan/capture/scan.hdr", "msi.npy", "--scale", 2, "--method", "bicubic", "--out", "out")
    assert "no brighter" in cli(*words, "--dark", white, "--white", dark).err
    assert "same binning" in cli(*words, "--white", "msi.npy").err
    assert cli(*words, "--dark", dark, "--white", white).status == 0
    assert_allclose(read_cube("out/hsi_sri.hdr").data.mean((0, 1)), REFLECTANCE.mean((0, 1)), atol=2e-3)
    assert_array_equal(read_cube("scan/capture/scan.hdr", dark=dark).data, COUNTS - DARK)


def test_a_dead_element_takes_its_neighbour_and_a_dead_band_is_bad():
    camera()
    white = DARK + LAMP
    white[5, 3], white[:, 9] = DARK[5, 3], 0
    cube = read_cube("scan/capture/scan.hdr", dark=DARK, white=white)
    assert (cube.bad_bands, cube.valid.all()) == ((9,), True)
    assert_allclose(cube.data[:, 5, 3], REFLECTANCE[:, 4, 3], atol=1e-4)

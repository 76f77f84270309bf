import shutil

import numpy as np
import products
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from products import COUNTS, FINE, SENTINEL, write_band

from fresco_bench import InputError, read_cube

COLOURS = ("blue", "green", "red", "nir")


def said(cube, words):
    return any(words in note for note in cube.notes)


def test_a_safe_product_by_any_of_its_names():
    safe = products.sentinel_safe()
    zipped = shutil.make_archive("product.SAFE", "zip", ".", safe)
    for path in (safe, safe / "MTD_MSIL2A.xml", next(safe.rglob("R10m")), zipped):
        cube = read_cube(path)
        assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
        assert np.argwhere(cube.flagged).tolist() == [[row, column] for row in (0, 1) for column in range(6)]
        assert cube.sensor == "sentinel-2"


def test_coarser_bands_are_repeated_and_one_band_may_be_named():
    safe = products.sentinel_safe()
    cube = read_cube(safe, bands=["red", "B8A"])
    assert_allclose(cube.data[..., 1], FINE[::2, ::2, 22].repeat(2, 0).repeat(2, 1) / 1e4, atol=1e-6)
    assert_array_equal(read_cube(next(safe.rglob("*B04_10m.jp2"))).data[..., 0], cube.data[..., 0])


@pytest.mark.parametrize("stated", [-1000, -7000])
def test_aws_tiles_take_their_offset_unless_the_pixels_rule_it_out(stated):
    folder = products.sentinel_bands(suffix=".jp2")
    products.sentinel_xml(folder / "product_metadata.xml", stated)
    cube = read_cube(folder)
    assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
    assert said(cube, "would make 100%") == (stated == -7000)


@pytest.mark.parametrize("names", [COLOURS, tuple(products.SENTINEL_BANDS)])
@pytest.mark.parametrize(
    ("added", "offset", "applied"), [(0, 0, False), (1000, -0.1, False), (0, -0.1, True)]
)
def test_cogs_with_a_stac_item(names, added, offset, applied):
    folder = products.sentinel_bands(names, added=added)
    products.stac_item(offset, applied)
    cube = read_cube(folder)
    assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
    assert_allclose(cube.wavelengths_nm, [490, 550, 670, 830])


def test_colour_names_give_the_four_finest_bands_and_a_note_on_the_offset():
    folder = products.sentinel_bands(COLOURS, added=0)
    for name in ("nir08", "rededge1", "rededge2", "swir16", "swir22"):
        write_band(folder / f"{name}.tif", FINE[::2, ::2, 0], 20)
    cube = read_cube(folder)
    assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
    assert said(cube, "offset is unknown")
    assert said(cube, "left out rededge1, rededge2, nir08, swir16, swir22")


@pytest.mark.parametrize(
    ("scene", "others", "numbers", "red"),
    [
        ("LC08_L1TP_016037_20170813_20170814_01_RT", ["B8", "B9", "B10", "B11"], range(1, 8), 3),
        ("LC09_L1TP_016037_20220813_20220814_02_T1", ["B8", "B9", "B10"], range(1, 8), 3),
        ("LE07_L1TP_016037_20010813_20200814_02_T1", ["B6_VCID_1", "B6_VCID_2", "B8"], (1, 2, 3, 4, 5, 7), 2),
        ("lt05_l1tp_016037_19910813_20200814_02_t1", ["B6"], (1, 2, 3, 4, 5, 7), 2),
    ],
)
def test_landsat_level_1_is_reflectance_of_the_reflective_bands(scene, others, numbers, red):
    quality = ("BQA", (16, 3 << 11, 3 << 7)) if "_01_" in scene else ()
    cube = read_cube(products.landsat(scene, [*(f"B{n}" for n in numbers), *others], *quality))
    expected = ((COUNTS[..., numbers] + 8000) * np.array(numbers) * 1e-5 - 0.1) / 0.5
    expected[0, 0] = np.nan
    assert_allclose(cube.data, expected, atol=1e-6)
    assert 630 < cube.wavelengths_nm[red] < 690
    assert np.argwhere(cube.flagged).tolist() == [[0, 1], [0, 2], [0, 3]]


def test_landsat_level_2_as_a_tar_and_without_its_metadata():
    folder = products.landsat("LT04_L2SP_016037_19890813_20200814_02_T1", ["SR_B1", "SR_B2", "ST_B6"])
    next(folder.glob("*MTL.txt")).unlink()
    cube = read_cube(shutil.make_archive("scene", "tar", folder))
    assert_allclose(cube.data[1:], (COUNTS[1:, :, 1:3] + 8000) * 2.75e-5 - 0.2, atol=1e-6)
    assert said(cube, "scene.tar, so the usual scale")
    assert said(cube, "0.5% cloud")
    with pytest.raises(InputError, match="Unknown band"):
        read_cube(folder, bands=["B1", "B6"])


@pytest.mark.parametrize(("kind", "kept"), [("L30", ("B02", "B05")), ("S30", ("B02", "B05", "B11"))])
def test_hls_has_the_bands_of_its_own_sensor(kind, kept):
    start = f"hls/HLS.{kind}.T11SPS.2024120T101159.v2.0"
    for number in (2, 5, 9, 10, 11):
        write_band(f"{start}.B{number:02}.tif", COUNTS[..., number], dtype="i2")
    write_band(f"{start}.Fmask.tif", np.resize([2, 8, 64, 32], (16, 12)), dtype="u1")
    cube = read_cube("hls")
    assert_allclose(cube.data, COUNTS[..., [int(name[1:]) for name in kept]] / 1e4, atol=1e-6)
    assert (cube.wavelengths_nm[1] > 800) == (kind == "L30")
    assert_array_equal(cube.flagged, np.resize([1, 1, 0, 0], (16, 12)))


def band(folder, pattern):
    with rasterio.open(next(folder.glob(pattern))) as file:
        return file.read(1)


def test_real_products_against_their_documented_formulas(real_data):
    folder = real_data / "products/real/landsat8-l1"
    cube = read_cube(folder)
    expected = (2e-5 * band(folder, "*B4.TIF") - 0.1) / np.sin(np.radians(62.17310472))
    assert_allclose(cube.data[cube.valid, 3], expected[cube.valid], atol=1e-6)
    assert_array_equal(cube.valid, np.all([band(folder, f"*_B{n}.TIF") for n in range(1, 8)], 0))
    assert said(read_cube(real_data / "products/real/landsat8-l2"), "80.6% cloud")
    folder = real_data / "products/real/sentinel2-cogs"
    cube = read_cube(folder)
    assert_allclose(cube.data[..., 3], band(folder, "B08.tif") / 1e4, atol=1e-6)
    assert cube.flagged.mean() == pytest.approx(0.0405, abs=1e-3)  # The item's own cloud cover.


def test_a_stack_that_keeps_the_name_of_a_band_is_no_band_of_the_product():
    stack = write_band(products.sentinel_bands() / "S2A_stack_B02_B08.tif", SENTINEL, 10)
    assert_array_equal(read_cube(stack).data, SENTINEL)


@pytest.mark.parametrize(
    ("names", "sensor"), [(("B02", "B03", "B04"), "sentinel-2"), (("B01", "B02", "B03"), None)]
)
def test_bare_band_numbers_are_sentinel_2_unless_they_only_count(names, sensor):
    assert read_cube(products.sentinel_bands(names)).sensor == sensor

"""Windows, bands and masks of the inputs, and the forms of the results."""

import itertools
import json
from pathlib import Path

import numpy as np
import products
import pytest
import rasterio
from files import UTM, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES, COUNTS, FINE, SENTINEL, grid, write_band

import fresco_bench
from fresco_bench import Context, InputError, lazy
from fresco_bench.delivery import raster_files
from fresco_bench.io import raw
from fresco_bench.preparation import loading
from fresco_bench.preparation.fuse_settings import InputSettings, nest_readings

FUSE = ("fuse", "hsi.tif", "msi.tif", "--method", "lanczos", "--out", "out")


@pytest.fixture(autouse=True)
def _inputs(_own_folders):
    write_raster("hsi.tif", COUNTS, tags=[{"wavelength": centre} for centre in CENTRES], **UTM)
    write_raster("msi.tif", SENTINEL, **grid(10))


def load(hsi="hsi.tif", msi="msi.tif", **settings):
    context = Context()
    return *loading.load(hsi, msi, InputSettings(**nest_readings(settings)), context), " ".join(context.notes)


def write_sparse(side, bands, **profile):
    """A huge image of which nothing is stored."""
    options = {"dtype": "uint16", "tiled": True, "sparse_ok": True}
    return rasterio.open("msi.tif", "w", "GTiff", side, side, bands, **options, **profile)


def test_only_the_window_and_bands_of_a_stack_past_the_limit_are_read():
    transform = rasterio.Affine(10, 0, 550_000, 0, -10, 3_730_000)
    with write_sparse(20_000, 10, crs=UTM["crs"], transform=transform) as file:
        file.write(np.moveaxis(FINE[..., :10], 2, 0), window=((3000, 3048), (5000, 5036)))
    _, msi, _ = load(crop=True, sensor="sentinel-2", bands="B8,B2")
    left, top = msi.georeference.transform[2::3]
    row, column = round((top - 3_700_000) / 10), round((600_000 - left) / 10)
    assert max(msi.shape) < 60
    assert_array_equal(msi.data[row : row + 48, column : column + 36], FINE[..., [6, 0]])
    with pytest.raises(InputError, match=r"more than the limit.*--crop"):
        load()


@pytest.mark.parametrize(
    "bounds", [("600060", "3699700", "600240", "3699910"), ("600061,3699701,600239,3699909",)]
)
def test_bounds_pick_the_pixels_that_they_touch(cli, bounds):
    assert cli(*FUSE, "--bounds", *bounds).status == 0
    with rasterio.open("out/hsi_sri.tif") as file:
        assert tuple(file.bounds) == (600_060, 3_699_700, 600_240, 3_699_910)
    hsi, msi, _ = load(bounds=",".join(bounds))
    assert_array_equal(hsi.data, COUNTS[3:10, 2:8])
    assert msi.shape[0] < 26


def test_windows_of_products_keep_their_masks_in_place():
    hsi, msi, notes = load(
        products.emit(), products.sentinel_safe(), bounds=(600_060, 3_699_800, 600_240, 3_700_000)
    )
    assert np.argwhere(~hsi.valid).tolist() == [[0, 0], [0, 1]]
    assert_allclose(hsi.data[1:], COUNTS[1:7, 2:8] / 1e4, rtol=1e-6)
    first = round((msi.georeference.transform[2] - 600_000) / 10)
    assert np.argwhere(~msi.valid).tolist() == [
        [row, column] for row in (0, 1) for column in range(6 - first)
    ]
    assert "Masked 4.8% of the HSI" in notes


def test_clouds_can_be_kept_and_own_masks_added():
    coarse, fine = np.zeros((16, 12), bool), np.zeros((16, 12))
    coarse[7, 8] = fine[4, 5] = 1
    masks = {"hsi_mask": coarse, "msi_mask": write_band("mask.tif", fine, nodata=0)}
    hsi, msi, _ = load(products.enmap(), products.sentinel_safe(), keep_clouds=True, **masks)
    assert np.argwhere(~hsi.valid).tolist() == [[0, 0], [7, 8]]
    assert_array_equal(~msi.valid, fine.repeat(3, 0).repeat(3, 1))


def test_a_recognised_msi_needs_no_sensor_and_sheds_bands_that_the_hsi_lacks(cli):
    scene = products.landsat("LC08_L2SP_016037_20200813_20200814_02_T1", [f"SR_B{n}" for n in range(2, 8)])
    record = json.loads(cli("fuse", "hsi.tif", scene, *FUSE[3:], "--bad-bands", "0,700-740nm", "--json").out)
    assert record["response_source"] == "sensor"
    assert (record["inputs"]["hsi"]["bad_bands"], record["inputs"]["msi"]["bad_bands"]) == (
        [0, 14, 15],
        [4, 5],
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--bounds", "1,2,3,4"), "spans 600000 3699520 600360 3700000"),
        (("--bounds", "3,2,1,4"), "in that order"),
        (("--bad-bands", "24"), "0 to 23"),
        (("--bad-bands", "water"), "no number or range"),
        (("--bands", "B2,B3"), "--sensor"),
        (("--dtype", "int8"), "int16"),
        (("--hsi-mask", "small.npy"), "has shape (3, 3)"),
        (("--hsi-mask", "all.npy"), "Every pixel"),
    ],
)
def test_bad_flags_are_explained(cli, flags, cause):
    np.save("small.npy", np.eye(3))
    np.save("all.npy", np.ones((16, 12)))
    done = cli(*FUSE, *flags)
    assert (done.status, Path("out").exists()) == (2, False)
    assert cause in done.err


@pytest.mark.parametrize(
    ("transform", "flags", "cause"),
    [
        ((30, 9, 600_000, 0, -30, 3_700_000), ("--format", "envi"), "--format geotiff"),
        ((24, 12, 600_000, 18, -16, 3_700_000), ("--format", "envi"), "--format geotiff"),
        ((30_000, 0, 600_000, 0, -30_000, 3_700_000), (), "limit of 200,000,000"),
    ],
)
def test_the_headers_suffice_to_refuse(cli, monkeypatch, transform, flags, cause):
    write_raster("hsi.tif", COUNTS, crs=UTM["crs"], transform=rasterio.Affine(*transform))
    monkeypatch.setattr(raw.Pixels, "pieces", None)
    done = cli(*FUSE, *flags)
    assert done.status == 2
    assert cause in done.err


@pytest.mark.parametrize("largest", [0, 2**30])
def test_int16_results_hold_the_values_of_float_ones(cli, largest):
    settings = {"method": "lanczos", "dtype": "int16", "format": "cog", "largest_array_bytes": largest}
    result = fresco_bench.fuse(products.enmap(), "msi.tif", out="out", **settings)
    assert isinstance(result.hsi_sri, np.ndarray) == bool(largest)
    with rasterio.open("out/hsi_sri.tif") as file:
        assert (file.dtypes[0], file.scales[0], file.nodata) == ("int16", 1e-4, -32768)
        values = (file.read(masked=True) * 1e-4).filled(np.nan)
    assert_allclose(np.moveaxis(values, 0, 2), np.asarray(result.hsi_sri), atol=0.51e-4)


def test_a_long_job_says_its_size_and_the_time_left(cli, monkeypatch):
    monkeypatch.setattr(raster_files, "LONG_JOB_BYTES", 0)
    monkeypatch.setattr(raster_files, "REPORT_SECONDS", 0)
    done = cli(*FUSE)
    assert "Will write 0.000183 GB" in done.err
    assert "Writing hsi_sri.tif: 50%, about" in done.err


@pytest.mark.parametrize("format", ["npy", "envi", "geotiff", "cog", "mat"])
def test_each_strip_is_computed_once_and_in_order(monkeypatch, format):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 20_000)
    asked = []

    def read_rows(start, stop):
        asked.append((start, stop))
        return FINE[start:stop]

    raster_files.write_sri(Path(), "sri", fresco_bench.Cube(lazy.LazyImage(FINE.shape, read_rows)), format)
    assert asked == list(itertools.pairwise([*range(0, 48, 10), 48]))
    assert_array_equal(fresco_bench.read_cube(f"sri{raster_files.FORMATS[format]}").data, FINE)

import json
import shutil
from pathlib import Path

import numpy as np
import products
import pytest
import rasterio
from files import UTM, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from products import FINE, SENTINEL
from rasterio import warp

import fresco_bench
from fresco_bench import Cube, InputError, read_cube
from fresco_bench.cube import Georeference

CLOUD = np.array([9000, 8900, 8800, 8700])
NAMES = tuple(products.SENTINEL_BANDS)


def tile(name, values, row=0, column=0, size=10, names=None, **profile):
    transform = rasterio.Affine(size, 0, 600_000 + 10 * column, 0, -size, 3_700_000 - 10 * row)
    write_raster(name, values, crs=UTM["crs"], transform=transform, **profile)
    if names:
        with rasterio.open(name, "r+") as file:
            file.descriptions = names
    return name


def test_a_list_a_folder_and_an_archive_of_tiles_give_the_whole():
    files = [
        tile(
            f"export/S2-{row:010}-{column:010}.tif",
            SENTINEL[row : row + 30, column : column + 20],
            row,
            column,
        )
        for row, column in ((30, 20), (0, 0), (0, 20), (30, 0))
    ]
    tile("export/S2-cloud-mask.tif", SENTINEL[..., :1])
    for source in (files, "export", shutil.make_archive("export", "zip", "export")):
        cube = read_cube(source)
        assert_array_equal(cube.data, SENTINEL)
        assert cube.georeference.transform == (10, 0, 600_000, 0, -10, 3_700_000)
    assert (~read_cube(files[:2]).valid).sum() == 48 * 36 - 30 * 20 - 18 * 16


def test_bands_and_scales_are_reconciled():
    tile("a.tif", SENTINEL[:, :20], names=NAMES, scales=1e-4, offsets=0)
    tile("b.tif", SENTINEL[:, 20:, ::-1] + 1000, 0, 20, names=NAMES[::-1], scales=1e-4, offsets=-0.1)
    assert_allclose(read_cube(["a.tif", "b.tif"]).data, SENTINEL / 1e4, atol=1e-6)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"values": SENTINEL[..., :3]}, "3 and 4 bands"),
        ({"names": ("B02", "B03", "B04", "B11")}, "B11"),
        ({"scales": 1e-4, "offsets": 0}, "counts without a scale"),
        ({"values": SENTINEL / np.float32(1e4)}, "their values are about"),
        ({"size": 20}, "2 times as large"),
    ],
)
def test_tiles_that_differ_are_refused_by_name(other, cause):
    files = (
        tile("a.tif", SENTINEL, names=NAMES),
        tile("odd.tif", **{"values": SENTINEL, "column": 36} | other),
    )
    with pytest.raises(InputError, match=rf"odd\.tif and a\.tif .*{cause}"):
        read_cube(files)


@pytest.mark.parametrize("order", [1, -1])
def test_a_clear_pixel_wins_over_cloud_nodata_and_fill(order):
    first, second, clouds = (
        SENTINEL[:, :24].astype("f"),
        SENTINEL[:, 12:].astype("f"),
        np.zeros((2, 48, 24), bool),
    )
    clouds[0, :10] = clouds[1, 8:12] = True
    first[clouds[0]], second[clouds[1]], first[20:25, 12:], second[30:35, :12] = CLOUD, CLOUD, np.nan, 0
    tiles = [
        Cube(
            values,
            georeference=Georeference((10, 0, 120 * index, 0, -10, 0), "EPSG:32611"),
            flagged=clouds[index],
        )
        for index, values in enumerate((first, second))
    ]
    cube, expected = read_cube(tiles[::order]), np.zeros((48, 36), bool)
    expected[:10, :12] = expected[8:10] = expected[8:12, 24:] = True
    assert_array_equal(cube.flagged, expected)
    assert_array_equal(cube.data, np.where(expected[..., None], CLOUD, SENTINEL))


def test_tiles_of_two_utm_zones_meet_without_a_seam():
    def ground(x, y):
        return (2 + np.sin(x / 90) + np.cos(y / 70))[..., None].astype("f") * np.float32([1, 2])

    (x,), (y,) = warp.transform("EPSG:4326", "EPSG:32611", [-114], [40])
    (east,), (north,) = warp.transform("EPSG:4326", "EPSG:32612", [-114], [40])
    grids = (
        rasterio.Affine(10, 0, x - 500, 0, -10, y + 300),
        rasterio.Affine(10, 0, east - 100, 0, -10, north + 300),
    )
    centres = np.indices((60, 60))[::-1].reshape(2, -1) + 0.5
    for zone, grid in zip((32611, 32612), grids, strict=True):
        places = warp.transform(f"EPSG:{zone}", "EPSG:32611", *(grid @ tuple(centres)))
        write_raster(
            f"{zone}.tif", ground(*np.reshape(places, (2, 60, 60))), crs=f"EPSG:{zone}", transform=grid
        )
    cube = read_cube(["32611.tif", "32612.tif"])
    rows, columns = np.indices(cube.shape[:2])
    truth = ground(*np.tensordot(cube.georeference.matrix[:2], [rows, columns, rows * 0 + 1], 1))
    assert cube.valid[10:-10, 5:-5].all()
    assert_allclose(cube.data[10:-10, 5:-5], truth[10:-10, 5:-5], atol=2e-3)


def test_a_folder_of_products_is_one_mosaic():
    for name in ("one", "two"):
        Path("tiles").mkdir(exist_ok=True)
        products.sentinel_safe().rename(f"tiles/{name}.SAFE")
    products.write_band(next(Path("tiles/two.SAFE").rglob("*SCL*")), np.full((24, 18), 4), 20)
    cube = read_cube("tiles")
    assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
    assert (cube.sensor, cube.flagged.any()) == ("sentinel-2", False)


def test_fuse_reads_only_the_tiles_under_its_window(cli):
    hsi = products.desis()
    files = [tile("left.tif", SENTINEL[:, :20]), tile("right.tif", SENTINEL[:, 20:], 0, 20)]
    far = Path(tile("far.tif", np.tile(SENTINEL, (4, 4, 1)), 5000, 5000))
    far.write_bytes(far.read_bytes()[:2000])
    settings = {"crop": True, "sensor": "sentinel-2", "task": "msr", "method": "gsa", "trust_map": True}
    whole = fresco_bench.fuse(hsi, tile("whole.tif", SENTINEL), **settings).msi_sri
    flags = ("--crop", "--sensor", "sentinel-2", "--task", "msr", "--method", "gsa", "--trust-map", "--json")
    assert_array_equal(fresco_bench.fuse(hsi, files, **settings).msi_sri, whole)
    record = json.loads(cli("fuse", hsi, *files, far, "--out", "out", *flags).out)
    assert record["inputs"]["msi"]["files"] == ["left.tif", "right.tif", "far.tif"]
    assert read_cube("out/msi_sri.tif").valid.sum() == FINE[..., 0].size


def test_files_of_bands_are_no_tiles_but_tiles_may_be_named_like_bands():
    with pytest.raises(InputError, match="bands, not tiles"):
        read_cube([tile("red.tif", SENTINEL[..., :1]), tile("nir.tif", SENTINEL[..., 1:2])])
    tile("sheets/sheet_B1.tif", SENTINEL[:, :20])
    tile("sheets/sheet_B2.tif", SENTINEL[:, 20:], 0, 20)
    assert_array_equal(read_cube("sheets").data, SENTINEL)

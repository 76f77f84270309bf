"""Facts that files keep in unusual places, and folders that are not what they seem."""

import errno
import gzip
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from files import UTM, listed, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES, CORNER, COUNTS, write_band, write_hdf5
from rasterio.control import GroundControlPoint

from fresco_bench import InputError, lazy, read_cube
from fresco_bench.io import sensors
from fresco_bench.io.formats import archives
from fresco_bench.system import resources


@pytest.mark.parametrize("name", ["Band_{:.0f}", "band 7 ({:.1f} Nanometers)", "{:.0f}e-3"])
def test_wavelengths_in_band_names(name):
    with rasterio.open(write_raster("x.tif", COUNTS, **UTM), "r+") as file:
        file.descriptions = [name.format(centre) for centre in CENTRES]
    found = read_cube("x.tif").wavelengths_nm
    assert found is None if "e-3" in name else np.array_equal(found, CENTRES)


def test_micrometres_in_the_band_names_of_a_compressed_envi_file():
    names = listed(f"band {n} ({centre / 1000:f} Micrometers)" for n, centre in enumerate(CENTRES))
    write_envi("x", COUNTS, f"file compression = 1\nband names = {names}\n")
    Path("x.img").write_bytes(gzip.compress(Path("x.img").read_bytes()))
    assert_array_equal(read_cube("x.hdr").data, COUNTS)
    assert_allclose(read_cube("x.hdr").wavelengths_nm, CENTRES)


def test_lists_in_the_envi_tag_domain():
    with rasterio.open(write_raster("x.tif", COUNTS, **UTM), "r+") as file:
        file.update_tags(ns="ENVI", wavelength=listed(CENTRES / 1000), bbl=listed([0] + [1] * 23))
    assert_allclose(read_cube("x.tif").wavelengths_nm, CENTRES)
    assert read_cube("x.tif", bad_bands="5, 600-640 nm").bad_bands == (0, 5, 9, 10)


def test_the_header_of_an_envi_twin_is_not_applied_to_a_tiff():
    write_envi("x", COUNTS, "reflectance scale factor = 10000")
    assert_array_equal(read_cube(write_raster("x.tif", COUNTS)).data, COUNTS)


@pytest.mark.parametrize("feather", [0, 3, 40])
def test_infrared_is_kept_amid_nodata_and_feathered_alpha_is_alpha(feather):
    pixels = np.zeros((100, 100, 4), "u1")
    pixels[:30, :30] = np.random.default_rng(0).integers(1, 256, (30, 30, 4))
    if feather:
        pixels[:30, :30, 3] = np.minimum(255 * np.arange(1, 31) / min(feather, 30), 255)
    cube = read_cube(write_raster("x.tif", pixels, nodata=None if feather else 0))
    assert_array_equal(cube.data[:30, :30], pixels[:30, :30, : 3 if feather else 4])
    assert cube.valid.sum() == 900
    assert ("transparency" if feather else "as data") in cube.notes[0]


@pytest.mark.parametrize("miss", [0, 900])
def test_ground_control_points_give_a_map_if_one_fits(miss):
    places = ((0, 0, 0), (16, 0, 0), (0, 12, 0), (16, 12, miss))
    points = [GroundControlPoint(r, c, 600_000 + 30 * c + off, 3_700_000 - 30 * r) for r, c, off in places]
    cube = read_cube(write_raster("x.tif", COUNTS, gcps=points, crs=UTM["crs"]))
    assert "4 ground control points" in cube.notes[0]
    assert cube.georeference is None if miss else np.allclose(cube.georeference.transform, CORNER, atol=1e-6)


@pytest.mark.parametrize("format", ["NC", "NC4"])
def test_netcdf_as_gdal_writes_it(format):
    """A variable for each band, rows from the south, and in the classic format bytes stored as signed."""
    pixels = (COUNTS[..., :3] // 18).astype("u1")
    rasterio.shutil.copy(write_raster("x.tif", pixels, **UTM), "x.nc", driver="netCDF", FORMAT=format)
    cube = read_cube("x.nc")
    assert_array_equal(cube.data, pixels)
    assert cube.georeference.transform == CORNER
    assert rasterio.CRS.from_user_input(cube.georeference.crs).to_epsg() == 32611


def test_a_variable_per_band_at_one_date_and_at_two():
    def write(dates):
        bands = {name: np.stack([COUNTS[..., int(name[1:])]] * dates) for name in ("B08", "B02", "B04")}
        axes = {"t": np.arange(dates), "y": -30 * np.arange(16), "x": 30 * np.arange(12)}
        return write_hdf5("openeo.nc", bands | axes, dimensions=dict.fromkeys(bands, ("t", "y", "x")))

    cube = read_cube(write(1))
    assert_array_equal(cube.data, COUNTS[..., [2, 4, 8]])
    assert "names no CRS" in " ".join(cube.notes)
    with pytest.raises(InputError, match="several dates"):
        read_cube(write(2))


@pytest.mark.parametrize(
    "names", ["mask1 mask2", "20240101 20240202", "a_B1 a_B2 b_B1 b_B2", "tile_0_0 tile_0_1 tile_1_0", "a b"]
)
def test_a_folder_that_is_no_plain_series_is_refused_until_its_files_are_chosen(names):
    for index, name in enumerate(names.split()):
        write_band(f"folder/{name}.tif", COUNTS[..., index])
    with pytest.raises(InputError, match="--bands"):
        read_cube("folder")
    assert_array_equal(read_cube("folder", bands=names.split()[1::-1]).data, COUNTS[..., [1, 0]])


def test_what_a_folder_leaves_out_is_said():
    for name, band in (("NIR", 2), ("red", 1), ("blue", 0), ("ndvi", 9), ("cloud_mask", 8)):
        write_band(f"folder/{name}.TIF", COUNTS[..., band])
    assert_array_equal(read_cube("folder").data, COUNTS[..., :3])
    assert "left out cloud_mask.TIF, ndvi.TIF" in " ".join(read_cube("folder").notes)


def test_a_sensor_follows_the_names_or_wavelengths_of_the_bands():
    assert list(sensors.choose_bands("sentinel-2", None, 4, ["nir", "red", "green", "blue"])) == [
        "B8",
        "B4",
        "B3",
        "B2",
    ]
    assert list(sensors.choose_bands("landsat-8", None, 2, ["SR_B5", "SR_B2"])) == ["B5", "B2"]
    assert list(sensors.choose_bands("sentinel-2", None, 3, None, np.array([490, 560, 665]))) == [
        "B2",
        "B3",
        "B4",
    ]
    with pytest.raises(InputError, match="not all bands of landsat-8"):
        sensors.choose_bands("landsat-8", None, 4, ["B02", "B03", "B04", "B8A"])


def test_an_archive_is_measured_before_it_is_unpacked(monkeypatch):
    with zipfile.ZipFile("x.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.img", bytes(10_000))
    monkeypatch.setattr(archives, "MOST_BYTES", 9_999)
    monkeypatch.delattr(zipfile.ZipFile, "extractall")
    with pytest.raises(InputError, match="more than the limit"):
        read_cube("x.zip")


@pytest.mark.parametrize(
    ("owner", "name", "error", "resource"),
    [
        (np, "memmap", OSError(errno.ENOMEM, "Cannot allocate memory"), "memory"),
        (np, "memmap", MemoryError(), "memory"),
        (tempfile, "TemporaryFile", OSError(errno.ENOSPC, "No space left on device"), "temporary space"),
    ],
)
def test_a_resource_that_runs_out_is_named_in_one_line(cli, monkeypatch, owner, name, error, resource):
    def fail(*_, **__):
        raise error

    np.save("x.npy", COUNTS[..., :4])
    monkeypatch.setattr(resources, "LARGEST_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(owner, name, fail)
    done = cli("info", "x.npy")
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert f"Too little {resource} to read x.npy" in done.err


def test_a_large_msi_is_read_in_pieces_into_a_temporary_file(monkeypatch):
    stored = np.tile(COUNTS[..., :4], (3, 4, 1))
    stored[20, 30, 1] = -1
    write_raster("x.tif", stored, scales=0.5, offsets=1, nodata=-1, tiled=True, blockxsize=16, blockysize=16)
    monkeypatch.setattr(resources, "LARGEST_IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(lazy, "STRIP_BYTES", 5000)
    cube, expected = read_cube("x.tif"), stored / 2 + 1
    expected[20, 30] = np.nan
    assert isinstance(cube.data, np.memmap)
    assert_array_equal(cube.data, expected)

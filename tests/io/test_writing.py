import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import spectral
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fresco_bench import Cube, lazy, read_cube, write_cube
from fresco_bench.cube import Georeference
from fresco_bench.io.formats import matlab
from fresco_bench.io.packing import Packing


def random_cube(rows, columns, bands, seed, degrees=0):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(rows, columns, bands)).astype("f")
    data[0, 0] = data[..., 1] = np.nan
    grid = (
        rasterio.Affine.translation(6e5, 37e5)
        @ rasterio.Affine.rotation(degrees)
        @ rasterio.Affine.scale(7.5, -7.5)
    )
    where = Georeference(tuple(grid)[:6], "EPSG:32611")
    centres, names = rng.uniform(400, 2500, bands), tuple(f"band é{index}" for index in range(bands))
    return Cube(data, centres, centres / 100, names, (1,), where, "W/(m² sr)")


@pytest.mark.parametrize("name", ["x.npy", "é x.img", "x.tif", "x.mat", "large.mat"])
@given(st.integers(2, 9), st.integers(2, 9), st.integers(2, 30), st.integers(0, 99), st.sampled_from([0, 20]))
def test_round_trip(name, rows, columns, bands, seed, degrees):
    cube = random_cube(rows, columns, bands, seed, degrees)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "STRIP_BYTES", 500)
        patch.setattr("fresco_bench.io.packing.UNCACHED_BYTES", 1000)
        patch.setattr(matlab, "LARGEST_V5_BYTES", 0 if name == "large.mat" else 2**20)
        write_cube(Path(folder, name), cube)
        back = read_cube(Path(folder, name))
    assert_array_equal(back.data, cube.data)
    assert_allclose([back.wavelengths_nm, back.widths_nm], [cube.wavelengths_nm, cube.widths_nm])
    assert (back.bad_bands, back.units, back.band_names) == (cube.bad_bands, cube.units, cube.band_names)
    assert_allclose(back.georeference.transform, cube.georeference.transform, atol=1e-6)
    assert rasterio.CRS.from_user_input(back.georeference.crs).to_epsg() == 32611


def test_other_readers_agree_on_envi():
    cube = random_cube(5, 4, 6, 0)
    write_cube("x.hdr", cube)
    image = spectral.open_image("x.hdr")
    assert_array_equal(image.open_memmap(), cube.data)
    assert_allclose(image.bands.centers, cube.wavelengths_nm)
    assert image.metadata["bbl"] == [1, 0, 1, 1, 1, 1]
    with rasterio.open("x.img") as gdal:
        assert (tuple(gdal.transform)[:6], gdal.crs.to_epsg()) == (cube.georeference.transform, 32611)
        assert np.isnan(gdal.nodata)


def test_the_metadata_of_a_replaced_array_is_ignored():
    write_cube("x.npy", random_cube(5, 4, 6, 0))
    np.save("x.npy", np.random.default_rng(0).random((6, 6, 3)))
    assert read_cube("x.npy").georeference is None


@pytest.mark.parametrize("name", ["x.npy", "x.img", "x.tif", "x.mat", "large.mat"])
@pytest.mark.parametrize("unit", [0.1, 5000])
def test_int16_keeps_values_to_half_a_step_and_nodata(name, unit, monkeypatch):
    monkeypatch.setattr(matlab, "LARGEST_V5_BYTES", 0 if name == "large.mat" else 2**20)
    data = unit * random_cube(9, 8, 7, 0).data
    write_cube(name, data, dtype="int16")
    assert_allclose(read_cube(name).data, data, atol=0.51 * (1e-4 if unit < 1 else 1))


def test_values_past_a_given_gain_are_clipped_and_counted():
    packing = Packing(0.5)
    assert packing.pack(np.array([1, 1e5, -1e5, np.nan])).tolist() == [2, 32767, -32767, -32768]
    assert packing.clipped == 2


def test_gdal_takes_a_cog_as_one():
    cube = random_cube(600, 530, 3, 0)
    write_cube("x.tif", cube, "cog")
    with rasterio.open("x.tif") as file:
        structure = file.tags(ns="IMAGE_STRUCTURE")
        assert (structure["LAYOUT"], structure["COMPRESSION"], file.overviews(1)) == ("COG", "DEFLATE", [2])
        assert_allclose(file.read(1, out_shape=(300, 265))[1, 1], cube.data[2:4, 2:4, 0].mean(), rtol=1e-5)
    assert_array_equal(read_cube("x.tif").data, cube.data)
    assert_allclose(read_cube("x.tif").wavelengths_nm, cube.wavelengths_nm)
    assert [path.name for path in Path().iterdir()] == ["x.tif"]


@pytest.mark.parametrize("failing", [0, 4, 9])
def test_a_strip_that_cannot_be_written_ends_the_stream_with_its_error(monkeypatch, tmp_path, failing):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 1)
    written = []

    def write(rows, strip):
        if rows.start == failing:
            raise OSError("the disk is full")
        written.append(int(strip.item()))

    with pytest.raises(OSError, match="full"):
        Packing().stream(np.arange(10.0).reshape(10, 1, 1), tmp_path / "cube", write)
    assert written[:failing] == list(range(failing))
    assert len(written) < failing + 3


def test_a_large_file_leaves_the_cache_after_its_last_strip_too(monkeypatch, tmp_path):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 1)
    monkeypatch.setattr("fresco_bench.io.packing.UNCACHED_BYTES", 8)
    events = []
    monkeypatch.setattr("fresco_bench.io.packing.uncache", events.append)
    Packing().stream(np.ones((10, 1, 1)), tmp_path, lambda rows, strip: events.append(rows.start))
    assert [event for event in events if event != tmp_path] == list(range(10))
    assert events[-1] == tmp_path

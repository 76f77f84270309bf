import numpy as np
import pytest
import rasterio
from files import UTM, write_raster
from numpy.testing import assert_allclose
from products import CENTRES, COUNTS, SENTINEL, grid

import fresco_bench

rioxarray = pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def write_scene(transform=UTM["transform"]):
    stored, expected = COUNTS.copy(), COUNTS / 1e4 - 0.01
    stored[5, 5], expected[5, 5] = -1, np.nan
    write_raster("x.tif", stored, scales=1e-4, offsets=-0.01, nodata=-1, crs=UTM["crs"], transform=transform)
    with rasterio.open("x.tif", "r+") as file:
        file.descriptions = [f"{centre} nm" for centre in CENTRES]
    return expected


@pytest.mark.parametrize("opening", [{}, {"masked": True}, {"mask_and_scale": True}])
@pytest.mark.parametrize(
    "transform", [UTM["transform"], rasterio.Affine(24, 18, 600_000, 18, -24, 3_700_000)]
)
def test_a_slice_is_written_where_it_lies_and_scaled_once(opening, transform):
    expected = write_scene(transform)
    with rioxarray.open_rasterio("x.tif", **opening) as array:
        fresco_bench.write_cube("y.tif", array[:, 2:, 3:])
        assert fresco_bench.score(array, expected, metrics=["psnr"]).values["psnr"] > 100
    with rasterio.open("y.tif") as file:
        assert_allclose(np.moveaxis(file.read(), 0, 2), expected[2:, 3:], atol=1e-6)
        assert_allclose(file.xy(0, 0), rasterio.transform.xy(transform, 2, 3), atol=1e-6, rtol=0)
        assert (file.crs.to_epsg(), float(file.tags(2)["wavelength"])) == (32611, CENTRES[1])


def test_a_cube_converts_with_its_coordinates_and_back():
    expected = write_scene()
    array = fresco_bench.read_cube("x.tif").to_xarray()
    assert (array.rio.transform(), array.rio.crs.to_epsg()) == (UTM["transform"], 32611)
    assert_allclose(array.sel(x=600_045, y=3_699_985), expected[0, 1], atol=1e-6)
    fresco_bench.write_cube("y.npy", array[2:].transpose("x", "y", "band"))
    assert_allclose(fresco_bench.read_cube("y.npy").data, expected[..., 2:], atol=1e-6)
    assert_allclose(fresco_bench.read_cube("y.npy").wavelengths_nm, CENTRES[2:])


def test_data_arrays_fuse_as_their_files_do():
    write_scene()
    write_raster("msi.tif", SENTINEL, **grid(10))
    with rioxarray.open_rasterio("x.tif") as hsi, rioxarray.open_rasterio("msi.tif") as msi:
        result = fresco_bench.fuse(hsi, msi, method="lanczos", sensor="sentinel-2", crop=True, out="out")
    assert_allclose(
        result.hsi_sri, fresco_bench.fuse("x.tif", "msi.tif", method="lanczos").hsi_sri, atol=1e-6
    )
    with rasterio.open("out/hsi_sri.tif") as file:
        assert file.transform == grid(10)["transform"]

"""A synthetic UTM product that GDAL took to another map by nearest neighbour, fused with an MSI that stayed."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from delivered_pairs import RESPONSE
from geocoding import decibels
from instruments import block_means, shaded_scene
from mapped import UTM, write_tiff
from rasterio.vrt import WarpedVRT
from rasterio.warp import Resampling, calculate_default_transform, reproject
from scipy import ndimage

import fresco_bench

SIDE = 330
TRUTH = shaded_scene(SIDE, 32, materials=5, darkest=0.3)
pytestmark = pytest.mark.filterwarnings("ignore:Use `@`")


def warped(image, source, crs, grid, shape, resampling):
    bands = np.full((image.shape[2], *shape), np.nan, "f")
    places = {"src_crs": UTM, "src_transform": source, "dst_crs": crs, "dst_transform": grid}
    reproject(np.moveaxis(image, 2, 0), bands, **places, resampling=resampling, dst_nodata=np.nan)
    return np.moveaxis(bands, 0, 2)


@pytest.mark.parametrize(
    ("crs", "resolution", "corner", "resampling"),
    [
        ("EPSG:3857", None, (600_000, 4_430_000), Resampling.nearest),  # Turned by 0.75 degrees.
        ("EPSG:3857", None, (540_000, 4_430_000), Resampling.nearest),  # By 0.3, with one jump on each axis.
        ("EPSG:4326", None, (650_000, 2_800_000), Resampling.nearest),  # One axis skips pixels.
        ("EPSG:4326", 0.00018, (660_000, 4_430_000), Resampling.nearest),  # As Earth Engine exports.
        ("EPSG:3857", None, (600_000, 4_430_000), Resampling.cubic),
    ],
)
def test_hsr_lies_where_the_new_map_says(tmp_path, crs, resolution, corner, resampling):
    fine, (left, top), count = Affine(10, 0, corner[0], 0, -10, corner[1]), corner, SIDE // 2
    bounds = left, top - 10 * SIDE, left + 10 * SIDE, top
    grid, width, height = calculate_default_transform(UTM, crs, count, count, *bounds, resolution=resolution)
    product = block_means(ndimage.gaussian_filter(TRUTH, 0.6, axes=(0, 1)), 2)
    hsi = warped(product, fine @ Affine.scale(2), crs, grid, (height, width), resampling)
    result = fresco_bench.fuse(
        write_tiff(tmp_path / "hsi.tif", hsi, grid, crs),
        write_tiff(tmp_path / "msi.tif", TRUTH @ RESPONSE.T, fine),
        response=RESPONSE,
        scale=2,
        task="hsr",
    )
    wanted = warped(TRUTH, fine, crs, grid @ Affine.scale(0.5), (2 * height, 2 * width), Resampling.lanczos)
    plain = ndimage.zoom(np.nan_to_num(hsi), (2, 2, 1), mode="reflect", grid_mode=True)
    assert (result.record["sampling"]["scan"] is None) == (resampling == Resampling.cubic)
    assert decibels(result.hsi_sri, wanted, 20) > decibels(plain, wanted, 20) + 12


def test_the_parallax_of_a_real_forest_plot_is_no_lone_jump(tmp_path, real_data):
    with rasterio.open(real_data / "neon/hsi/MLBS_18.tif") as source:
        options = {"crs": "EPSG:3857", "resampling": Resampling.cubic, "dtype": "float32", "nodata": -9999}
        with WarpedVRT(source, **options) as view:
            rasterio.shutil.copy(view, tmp_path / "hsi.tif")
    result = fresco_bench.fuse(tmp_path / "hsi.tif", real_data / "neon/rgb/MLBS_18.tif", task="msr")
    scan = result.record["sampling"]["scan"]
    # NEON's own geocoding may show, but not the 0.4 degrees between the two maps.
    assert scan is None or abs(scan["degrees"]) > 1

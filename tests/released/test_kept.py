"""What is kept only for programs written against a release still does what it did."""

import numpy as np
import products
import rasterio
from fresco_bench.io.products import add_metadata, enmap_images, read_enmap
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import mixed_scene, observe, psnr

from fresco_bench import Context, Cube
from fresco_bench.cube import Georeference
from fresco_bench.io import folder, raster
from fresco_bench.ops import compose
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.preparation.geometry import crop_to


def test_compose_blends_in_the_msi_and_holds_a_result_to_the_hsi():
    truth = mixed_scene()
    pair = observe(truth, truth)
    sensor = Sensor.exact(pair.response, 1e-8)
    overlap = measure_overlap(pair, pair.msi, Pose.similarity(4, 0, (1.5, 1.5)), sensor)
    guide = compose.blend(overlap, np.zeros_like(pair.msi))
    assert_allclose(guide[4:-4, 4:-4], pair.msi[4:-4, 4:-4], atol=1e-3)
    assert compose.hsi_noise(overlap) < 1e-5

    regression = SpectralRegression.fit(pair.hsi, pair.hsi_valid, sensor, 4, np.random.default_rng(0), False)
    dim = 0.9 * pair.msi
    sri = regression.factors(dim) @ regression.basis
    correction = compose.Correction.fit(pair, dim, regression, overlap.reduction)
    assert_allclose(overlap.reduction(np.asarray(correction.on_hsr_grid(sri))), pair.hsi, atol=5e-3)
    assert psnr(correction.on_hsr_grid(sri), truth) > psnr(sri, truth) + 5
    assert np.asarray(correction.on_msi_grid(sri, overlap, regression)).shape == truth.shape


def test_the_first_entry_points_for_products_give_their_facts():
    (image,) = enmap_images(products.enmap())
    assert_array_equal(read_enmap(image).wavelengths, products.CENTRES)
    bands = products.sentinel_bands()
    products.sentinel_xml(bands / "product_metadata.xml")
    raw = folder.read(bands, None)
    add_metadata(raw, bands)
    assert_allclose(np.asarray(raw.pixels) * raw.gains + raw.biases, products.SENTINEL / 1e4, atol=1e-6)


def test_crop_to_cuts_around_the_hsi_and_raster_writes_it(tmp_path):
    msi = Cube(mixed_scene(60, 60, 3), georeference=Georeference((10, 0, 0, 0, -10, 600), "EPSG:32611"))
    hsi = Cube(np.ones((5, 5, 9)), georeference=Georeference((40, 0, 200, 0, -40, 400), "EPSG:32611"))
    raster.write(tmp_path / "cut.tif", crop_to(msi, hsi, Context()))
    with rasterio.open(tmp_path / "cut.tif") as file:
        assert tuple(file.bounds) == (180, 190, 410, 420)
        assert_array_equal(file.read(1), msi.data[18:41, 18:41, 0])

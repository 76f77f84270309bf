"""Finding the instrument's lattice in a synthetic HSI that was geocoded by nearest neighbour, and undoing that."""

from dataclasses import replace

import numpy as np
import pytest
from affine import Affine
from geocoding import decibels, geocoded, read
from instruments import shaded_scene
from rasterio.warp import Resampling, calculate_default_transform, reproject
from scipy import ndimage
from synthetic import block_response

from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._regridding import regridded

TRUTH = shaded_scene(160, 24, materials=5, darkest=0.3)
RESPONSE = block_response(4, 24)


def undone(pair):
    return regridded(pair, BandNoise.of(pair.hsi, pair.hsi_valid))


@pytest.mark.parametrize("seed", range(6))
def test_the_lattice_is_found_and_the_cells_become_what_interpolating_the_scan_gives(seed):
    rng = np.random.default_rng(seed)
    pixel, degrees = 4 * rng.choice([1, rng.uniform(1.2, 3)]), rng.choice([-1, 1]) * rng.uniform(12, 35)
    nearest, cubic = (geocoded(TRUTH, RESPONSE, pixel, 4, order, degrees) for order in (0, 3))
    if seed % 2:  # Noise that came after the geocoding hides the repeats.
        nearest = replace(nearest, hsi=rng.normal(nearest.hsi, 0.003).astype("f"))
    pair, scan = undone(nearest)
    assert (*scan.sides, scan.degrees, scan.share) == pytest.approx(
        (pixel / 4, pixel / 4, -degrees, 1), rel=0.02
    )
    assert decibels(pair.hsi, cubic.hsi) > decibels(nearest.hsi, cubic.hsi) + 5


@pytest.mark.parametrize(
    ("sides", "degrees", "stretch"),
    [
        ((1.3, 2.1), 20, 1),
        ((0.85, 1.25), -25, 1),  # Only one axis repeats, and the other skips pixels.
        ((1.6, 1.6), 1.5, 1),  # The next UTM zone.
        ((1, 1), 30, 1.4),  # A grid in degrees, on which the pixels are sheared.
        ((6.3, 6.3), -12, 1),
    ],
)
def test_exact_repeats_give_away_a_lattice_of_any_shape(sides, degrees, stretch):
    waves = Pose.similarity(1, degrees).linear / np.outer(sides, [1, stretch])
    cells, fine = pixel_grid((64, 64)), 2 / max(1, min(sides) / 1.5)
    held = (np.floor(cells @ waves.T + [0.3, 0.8]) + 0.5 - [0.3, 0.8]) @ np.linalg.inv(waves).T
    blurred = ndimage.gaussian_filter(TRUTH, 0.5 * fine * max(sides), axes=(0, 1))
    nearest, wanted = (read(blurred, 16 + fine * places, 3).astype("f") for places in (held, cells))
    pair, scan = undone(Pair(nearest, TRUTH @ RESPONSE.T, RESPONSE, 2))
    assert scan.sides == pytest.approx(1 / np.linalg.norm(waves, axis=1), rel=0.01)
    assert decibels(pair.hsi, wanted) > decibels(nearest, wanted) + 8


def scan_in_degrees(degrees, pixels_per_cell):
    waves = Pose.similarity(1, degrees).linear * pixels_per_cell
    held = np.floor(pixel_grid((64, 64)) @ waves.T + [0.3, 0.8])
    nearest = read(ndimage.gaussian_filter(TRUTH, 1, axes=(0, 1)), 16 + 2 * held, 3).astype("f")
    return undone(Pair(nearest, TRUTH @ RESPONSE.T, RESPONSE, 2))[1]


@pytest.mark.parametrize("degrees", [-2, -1.5, -1, 0.4, 0.7, 1, 1.5, 2])
def test_a_grid_in_degrees_is_not_taken_for_a_lattice_of_one_waves_aliases_or_harmonics(degrees):
    scan = scan_in_degrees(degrees, [0.997, 0.77])
    assert scan.sides == pytest.approx((1, 1.3), rel=0.01)
    assert abs(scan.degrees) < 2.5


@pytest.mark.parametrize(
    ("degrees", "down", "across"), [(-1, 0.926, 0.648), (2.7, 0.918, 0.69), (0.3, 0.9, 0.6)]
)
def test_a_faint_wave_is_found_beside_a_plain_one(degrees, down, across):
    assert scan_in_degrees(degrees, [down, across]).sides == pytest.approx((1 / down, 1 / across), rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_dead_columns_that_were_mended_are_no_lattice(seed):
    hsi, dead = TRUTH[::4, ::4].copy(), np.random.default_rng(seed).choice(39, 3, replace=False)
    hsi[:, dead + 1] = hsi[:, dead]
    assert undone(Pair(hsi, TRUTH @ RESPONSE.T, RESPONSE, 4))[1] is None


def test_wide_pixels_are_not_taken_for_the_lattice_of_their_halves():
    assert undone(geocoded(TRUTH, RESPONSE, 11.6, 4, 0, 42.3))[1].sides == pytest.approx([2.9, 2.9], rel=0.02)


@pytest.mark.parametrize(("degrees", "order", "pixel"), [(0, 0, 4), (0, 3, 8), (25, 3, 4), (25, 3, 8)])
def test_an_hsi_on_its_own_grid_or_an_interpolated_one_is_left_alone(degrees, order, pixel):
    given = geocoded(TRUTH, RESPONSE, pixel, 4, order, degrees)
    assert undone(given) == (given, None)


@pytest.mark.parametrize("degrees", [0, 7, 30])
def test_fields_that_repeat_are_no_lattice(degrees):
    rng = np.random.default_rng(0)
    fields = rng.random((12, 12, 24)).repeat(30, 0).repeat(30, 1)
    ground = ndimage.gaussian_filter(
        ndimage.rotate(fields, degrees, order=1, reshape=False), 1.6, axes=(0, 1)
    )
    hsi = rng.normal(ground[90:270:4, 90:270:4], 0.003).astype("f")
    assert undone(Pair(hsi, TRUTH @ RESPONSE.T, RESPONSE, 4))[1] is None


@pytest.mark.parametrize("hsi", [np.ones((20, 20, 24)), TRUTH[:3, :90], TRUTH[:20, :1]])
def test_a_flat_or_thin_hsi_has_none(hsi):
    assert undone(Pair(hsi.astype("f"), TRUTH @ RESPONSE.T, RESPONSE, 4))[1] is None


@pytest.mark.filterwarnings("ignore:Use `@`")
def test_a_scene_that_gdal_took_to_another_projection_is_put_back_tile_by_tile_around_its_nodata():
    source = {"src_crs": "EPSG:32633", "src_transform": Affine(60, 0, 500_000, 0, -60, 7_800_000)}
    bounds = 500_000, 7_800_000 - 160 * 60, 500_000 + 160 * 60, 7_800_000
    grid, width, height = calculate_default_transform(
        "EPSG:32633", "EPSG:3413", 160, 160, *bounds, resolution=50
    )

    def warped(resampling):
        bands = np.full((24, height, width), np.nan, "f")
        scene = np.moveaxis(ndimage.gaussian_filter(TRUTH, 0.5, axes=(0, 1)), 2, 0)
        reproject(
            scene,
            bands,
            **source,
            dst_crs="EPSG:3413",
            dst_transform=grid,
            resampling=resampling,
            dst_nodata=np.nan,
        )
        return np.moveaxis(bands, 0, 2)

    nearest, smooth = warped(Resampling.nearest), warped(Resampling.lanczos)
    valid = np.isfinite(nearest[..., 0])
    pair, scan = undone(Pair(np.nan_to_num(nearest), TRUTH @ RESPONSE.T, RESPONSE, 4, hsi_mask=valid))
    assert (*scan.sides, scan.share) == pytest.approx((1.2, 1.2, 1), abs=0.05)
    assert not pair.hsi[~valid].any()
    errors = [
        np.std((each - smooth)[ndimage.binary_erosion(valid, iterations=4)]) for each in (pair.hsi, nearest)
    ]
    assert errors[0] < errors[1] / 3

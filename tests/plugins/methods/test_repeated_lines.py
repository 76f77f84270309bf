"""Synthetic HSIs that were enlarged by nearest neighbour along their own axes."""

from dataclasses import replace

import numpy as np
import pytest
from affine import Affine
from geocoding import decibels, geocoded
from instruments import shaded_scene
from rasterio.warp import Resampling, reproject
from synthetic import block_response

import fresco_bench
from fresco_bench import Pair
from fresco_bench.ops.pose import pixel_grid
from fresco_plugins.methods.fresco_plus._repeated_lines import without_repeated_lines

TRUTH = shaded_scene(120, 32, materials=5, darkest=0.3)
RESPONSE = block_response(6, 32)[:4]
OWN = geocoded(TRUTH, RESPONSE, degrees=0)


def paired(hsi, **fields):
    return Pair(hsi, OWN.msi, RESPONSE, 1, **fields)


def enlarged_by_gdal(image, sides, corner):
    """`corner` is where the first cell starts, in the image's pixels."""
    shape = ((image.shape[:2] - corner) * sides).astype(int)
    bands = np.empty((image.shape[2], *shape), "f")
    reproject(
        np.moveaxis(image, 2, 0),
        bands,
        src_transform=Affine(1, 0, 500, 0, -1, 500),
        dst_transform=Affine(1 / sides[1], 0, 500 + corner[1], 0, -1 / sides[0], 500 - corner[0]),
        src_crs="EPSG:32633",
        dst_crs="EPSG:32633",
        resampling=Resampling.nearest,
    )
    return np.moveaxis(bands, 0, 2)


@pytest.mark.filterwarnings("ignore:Use `@`")
@pytest.mark.parametrize("seed", range(12))
def test_what_gdal_enlarged_comes_back_exactly_and_in_its_place(seed):
    rng = np.random.default_rng(seed)
    side, corner, scan = 1.08 * 25 ** rng.random() ** 2, rng.random(2) / 2, TRUTH[:60, :50, :3]
    pair, found = without_repeated_lines(
        Pair(enlarged_by_gdal(scan, np.full(2, side), corner), OWN.msi, RESPONSE[:, :3], 1)
    )
    assert found.sides == pytest.approx([side, side], rel=0.003)
    np.testing.assert_array_equal(pair.hsi[:59, :49], scan[:59, :49])
    middle = pair._grid_offsets + 25 * pair.scale
    assert middle == pytest.approx((25.5 - corner) * side - 0.5, abs=0.15)


@pytest.mark.filterwarnings("ignore:Use `@`")
@pytest.mark.parametrize("sides", [(1.37, 2.19), (3.41, 1)])
def test_oblong_pixels_are_interpolated_onto_square_ones(sides):
    ramps = pixel_grid((40, 40)).astype("f")
    hsi = enlarged_by_gdal(ramps, np.array(sides), np.zeros(2))
    pair, found = without_repeated_lines(Pair(hsi, OWN.msi, RESPONSE[:, :2], 1))
    assert found.sides == pytest.approx(sides, rel=0.003)
    places = (pair.scale * pixel_grid(pair.hsi.shape) + pair._grid_offsets + 0.5) / sides - 0.5
    np.testing.assert_allclose(pair.hsi[8:-8, 8:-8], places[8:-8, 8:-8], atol=0.06)


def test_nodata_and_flat_ground_may_hide_some_edges():
    scan = OWN.hsi.copy()
    scan[10:14] = 0.5
    hsi, valid = scan.repeat(3, 0).repeat(3, 1), np.ones((90, 90), bool)
    valid[:, 40:52] = valid[70:, :7] = False
    pair, found = without_repeated_lines(paired(np.where(valid[..., None], hsi, 0), hsi_mask=valid))
    assert found.sides == (3, 3)
    np.testing.assert_array_equal(pair.hsi_valid, valid.reshape(30, 3, 30, 3).any((1, 3)))
    np.testing.assert_array_equal(pair.hsi[pair.hsi_valid], scan[pair.hsi_valid])


@pytest.mark.parametrize(
    "hsi",
    [
        OWN.hsi,
        np.pad(OWN.hsi, ((9, 9), (5, 0), (0, 0))),
        OWN.hsi[:, [*range(7), 6, *range(8, 20), 19, *range(21, 30)]],
        OWN.hsi[:, [0, 1, 1, 3, 3, 5, 5, *range(7, 28), 27, 29]],
        np.dstack([OWN.hsi[::2, ::2, :1].repeat(2, 0).repeat(2, 1), OWN.hsi[..., 1:]]),
        OWN.hsi[:4, :6].repeat(9, 0).repeat(9, 1),
        np.ones((20, 20, 32), "f"),
        OWN.hsi[:1],
    ],
    ids=["own", "border", "dead lines", "irregular", "a coarse band", "chart", "flat", "one row"],
)
def test_other_hsis_are_left_alone(hsi):
    given = paired(hsi)
    pair, found = without_repeated_lines(given)
    assert pair is given
    assert not found


@pytest.mark.parametrize("cut", [(0, 0), (1, 3)])
def test_an_hsi_in_blocks_on_the_msis_grid_loses_nothing(cut):
    part = np.s_[cut[0] :, cut[1] :]
    blocks = replace(OWN, hsi=OWN.hsi.repeat(4, 0).repeat(4, 1)[part], msi=OWN.msi[part], scale=1)
    own, enlarged = (
        fresco_bench.fuse(each.hsi, each.msi, response=RESPONSE, scale=each.scale) for each in (OWN, blocks)
    )
    for name in ("msi_sri", "hsi_sri"):
        wanted = decibels(getattr(own, name)[part], TRUTH[part])
        assert decibels(getattr(enlarged, name), TRUTH[part]) == pytest.approx(wanted, abs=0.3)
    record, sampling = enlarged.record, enlarged.record["sampling"]
    np.testing.assert_allclose(record["registration"]["matrix"], np.eye(2, 3), atol=0.05)
    assert sampling["scan"] == {"pixel": 4, "sides": [4, 4], "degrees": 0, "share": 1}
    assert sampling["repeated_share"] == [0.75, 0.75]
    assert sampling["resolution"] == pytest.approx([4, 4], rel=0.1)
    assert any("enlarged by nearest neighbour" in note for note in record["notes"])
    assert record["warnings"] == []

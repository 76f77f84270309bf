import json

import numpy as np
import pytest
import rasterio
from instruments import block_means, shaded_scene
from mapped import COARSE, FINE, TRUTH, UTM, corners, write_pair, write_tiff
from rasterio import Affine, warp
from scipy import ndimage

import fresco_bench

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
OFF = Affine.translation(100, -55) @ COARSE


def in_next_zone(transform):
    x, y = warp.transform(UTM, "EPSG:32634", *corners(transform, 30).T)
    pixels = np.array([[0, 0, 1], [30, 0, 1], [0, 30, 1], [30, 30, 1]])
    return Affine(*np.linalg.lstsq(pixels, np.column_stack([x, y]))[0].T.ravel())


@pytest.mark.parametrize(
    ("hsi_map", "crs"), [(OFF, UTM), (in_next_zone(OFF), "EPSG:32634"), (OFF, None), (None, None)]
)
def test_register_recovers_the_map_and_leaves_the_pixels(cli, tmp_path, hsi_map, crs):
    hsi, msi = write_pair(tmp_path, hsi_map, crs)
    done = cli("register", hsi, msi, "--out", "right.tif")
    assert done.status == 0, done.err
    with rasterio.open("right.tif") as file, rasterio.open(hsi) as original:
        assert file.crs == UTM
        assert np.abs(corners(file.transform, 30) - corners(COARSE, 30)).max() < 3
        assert file.dtypes == original.dtypes
        np.testing.assert_array_equal(file.read(), original.read())
    if hsi_map is None:
        assert "had no map" in done.out
    else:
        assert float(done.out.split(" by ")[1].split(" m:")[0]) == pytest.approx(np.hypot(100, 55), abs=1)


def test_register_resamples_a_warped_hsi_or_says_what_stays(cli, tmp_path):
    truth = ndimage.gaussian_filter(TRUTH, 4, axes=(0, 1))  # Resampling must not lose more than it gains.
    places = np.indices((180, 180)) + 4 * np.sin(np.indices((180, 180))[::-1] / 30)
    bent = np.dstack(
        [ndimage.map_coordinates(band, places, order=1, mode="reflect") for band in np.moveaxis(truth, 2, 0)]
    )
    pair = write_pair(tmp_path, OFF, hsi=block_means(bent), shown=truth)
    assert json.loads(cli("register", *pair, "--out", "right.tif", "--json").out)["resampled"]
    assert "stay out of place" in cli("register", *pair, "--out", "moved.tif", "--no-resample").err
    errors = []
    for name in ("right.tif", "moved.tif"):
        with rasterio.open(name) as file:
            placed = np.full((30, 30), np.nan)
            warp.reproject(rasterio.band(file, 20), placed, dst_transform=COARSE, dst_crs=UTM, resampling=2)
        errors.append(np.std((placed / 1e4 - block_means(truth)[..., 19])[3:-3, 3:-3]))
    assert errors[0] < 0.7 * errors[1]


def test_register_writes_the_displacement_and_corrects_other_files(cli, tmp_path):
    places = np.indices((180, 180)) + np.array([0, 9])[:, None, None] * np.sin(np.indices((180, 180))[0] / 30)
    bent = np.dstack(
        [ndimage.map_coordinates(band, places, mode="reflect") for band in np.moveaxis(TRUTH, 2, 0)]
    )
    pair = write_pair(tmp_path, hsi=block_means(bent))
    mask = write_tiff(
        tmp_path / "mask.tif", np.where(places[1] < 90, 3, 2**31 + 1).astype("u4")[..., None], FINE
    )
    done = cli("register", *pair, "--out", "right.tif", "--apply-to", mask, "--apply-to", pair[0], "--json")
    record = json.loads(done.out)
    assert [copy["resampling"] for copy in record["applied_to"]] == ["nearest", "lanczos"]
    assert record["displacement"]["residual_after"] < 0.2 * record["displacement"]["residual_before"]
    assert (tmp_path / "right_displacement.png").read_bytes().startswith(b"\x89PNG")
    with rasterio.open("right_displacement.tif") as file:
        east = 5 * block_means((places[1] - np.arange(180))[..., None])[..., 0]
        assert np.abs(file.read((1, 2)) - [east, 0 * east]).mean() < 1.5
    with rasterio.open("right_mask.tif") as file:
        classes, edge = file.read(1, masked=True), file.index(*FINE @ (90.5, 0))[1]
        assert set(classes.compressed()) == {3, 2**31 + 1}
        assert np.abs((classes > 3).filled(False)[5:-5].argmax(1) - edge).max() <= 1
    with rasterio.open("right_hsi.tif") as copy, rasterio.open("right.tif") as file:
        assert (copy.dtypes[0], copy.transform, copy.tags(1)["wavelength"]) == (
            "int16",
            file.transform,
            "420.0",
        )
        assert np.abs(copy.read(masked=True) - file.read()).max() < 1


def test_a_moved_mask_keeps_its_pixels_and_a_stray_file_stops_all_writing(cli, tmp_path):
    pair = write_pair(tmp_path, OFF)
    np.save("mask.npy", np.eye(30))
    np.save("stray.npy", np.eye(30, 31))
    done = cli("register", *pair, "--out", "right.tif", "--apply-to", "stray.npy")
    assert (done.status, list(tmp_path.glob("right*"))) == (2, [])
    assert cli("register", *pair, "--out", "right.tif", "--apply-to", "mask.npy").status == 0
    with rasterio.open("right_mask.tif") as file:
        np.testing.assert_array_equal(file.read(1), np.eye(30))
        assert np.abs(corners(file.transform, 30) - corners(COARSE, 30)).max() < 3


def test_register_takes_a_coarser_reference(cli, tmp_path):
    hsi = write_tiff(
        tmp_path / "hsi.tif", block_means(TRUTH, 2), Affine.translation(23, 0) @ FINE @ Affine.scale(2)
    )
    msi = write_tiff(tmp_path / "msi.tif", block_means(TRUTH, 4)[..., ::12], FINE @ Affine.scale(4))
    shift = json.loads(cli("register", hsi, msi, "--out", "right.tif", "--json").out)["registration"]["shift"]
    assert (shift["east"], shift["north"]) == pytest.approx((-23, 0), abs=1)


def test_tie_points_hold_where_the_images_cannot_be_matched(cli, tmp_path):
    pair = write_pair(tmp_path, None, None, shown=shaded_scene(180, seed=3))
    (tmp_path / "ties.csv").write_text("hsi_row;hsi_col;msi_row;msi_col\n0;0;2,5;2,5\n20;10;122,5;62,5\n")
    done = cli("register", *pair, "--out", "right.tif", "--tie-points", "ties.csv", "--json")
    assert json.loads(done.out)["registration"]["source"] == "tie points"
    with rasterio.open("right.tif") as file:
        np.testing.assert_allclose(corners(file.transform, 30), corners(COARSE, 30), atol=0.01)


@pytest.mark.parametrize("words", [("register", "--out", "out.tif"), ("fuse", "--msi-map", "--out", "out")])
def test_without_a_match_nothing_is_written(cli, tmp_path, words):
    done = cli(words[0], *write_pair(tmp_path, shown=shaded_scene(180, seed=3)), *words[1:])
    assert (done.status, list(tmp_path.glob("out*"))) == (2, [])
    assert "no trustworthy match" in done.err


def test_register_replaces_neither_an_input_nor_a_file_unasked(cli, tmp_path):
    hsi, msi = write_pair(tmp_path)
    before = hsi.read_bytes()
    assert "--overwrite" in cli("register", hsi, msi, "--out", hsi).err
    assert "is an input" in cli("register", hsi, msi, "--out", hsi, "--overwrite").err
    assert "no map" in cli("register", hsi, msi, "--out", "a.npy").err
    assert hsi.read_bytes() == before


def test_fuse_puts_both_results_and_their_maps_on_the_msis_map(cli, tmp_path):
    assert cli("fuse", *write_pair(tmp_path, OFF), "--msi-map", "--no-page", "--out", "out").status == 0
    for name in ("msi_sri", "hsi_sri", "hsi_uncertainty", "msi_uncertainty", "observed"):
        with rasterio.open(f"out/{name}.tif") as file:
            assert np.abs(corners(file.transform, 180) - corners(FINE, 180)).max() < 1
    assert not (tmp_path / "out/report.html").exists()


def test_pixel_sizes_count_without_a_crs_and_distant_maps_are_named(tmp_path):
    record = fresco_bench.fuse(
        *write_pair(tmp_path, Affine.translation(12_900, 0) @ COARSE, None), task="msr"
    ).record
    assert (record["scale"], record["scale_source"]) == (6, "pixel sizes")
    assert any("The HSI has no CRS" in note for note in record["notes"])
    assert any("12,000 map units apart" in text or "12.0 km apart" in text for text in record["warnings"])
    assert record["registration"]["found"]


def test_aligned_vouches_for_a_pair_without_maps():
    truth = TRUTH[:30, :30]
    record = fresco_bench.fuse(
        block_means(truth), truth[..., ::16], scale=6, trust_map=True, task="hsr"
    ).record
    assert (record["registration"]["source"], record["observed_share"]) == ("user", 1)

import numpy as np
import pytest
from synthetic import block_response, mixed_scene

from fresco_bench.errors import InputError
from fresco_bench.scene import Window
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.normalising import build_scene
from fresco_bench.simulation.protocol import RunSpec

WINDOWS = Window(0, 0, 40, 50, 90), Window(10, 5, 41, 50)


def scene_of(pixels=None):
    return build_scene("test", mixed_scene(60, 60, 30) if pixels is None else pixels, windows=WINDOWS)


def test_a_non_square_pair_at_scale_three():
    scene = scene_of()
    case = simulate(RunSpec(scale=3, degradation="uniform", msi_bands=4), scene)
    pair, references = case.pair, case.references
    np.testing.assert_array_equal(references.hsi_sri, scene.data[10:49, 5:53])
    np.testing.assert_array_equal(pair.hsi, scene.data[10:49:3, 5:53:3])
    np.testing.assert_allclose(pair.msi, np.rot90(scene.data[:40, :50]) @ block_response(4, 30).T, atol=1e-6)
    assert (pair.offset, pair.scene_checksum) == (0, scene.checksum)
    assert references.overlap[:30, :45].all()
    assert references.overlap.sum() == 30 * 45


@pytest.mark.parametrize("degradation", ["gaussian", "nearest", "uniform", "box"])
def test_the_pair_is_no_view_of_the_truth(degradation):
    scene = scene_of()
    case = simulate(RunSpec(degradation=degradation, scale=1), scene)
    for truth in (scene.data, case.references.msi_sri, case.references.hsi_sri):
        assert not np.shares_memory(case.pair.hsi, truth)
        assert not np.shares_memory(case.pair.msi, truth)


def test_noise_has_its_level_and_follows_the_seed():
    clean, first, again, other = (
        simulate(RunSpec(noise=noise, seed=seed), scene_of())
        for noise, seed in ((None, 0), (30, 0), (30, 0), (30, 1))
    )
    for name in ("hsi", "msi"):
        signal, noisy = getattr(clean.pair, name), getattr(first.pair, name)
        assert 10 * np.log10(np.sum(signal**2) / np.sum((noisy - signal) ** 2)) == pytest.approx(30, abs=0.3)
    np.testing.assert_array_equal(first.pair.msi, again.pair.msi)
    np.testing.assert_array_equal(first.references.hsi_sri, clean.references.hsi_sri)
    assert (first.pair.msi != other.pair.msi).any()


def test_what_is_withheld_is_not_in_the_pair():
    true = simulate(RunSpec(msi_bands=5), scene_of()).pair
    blind = simulate(RunSpec(msi_bands=5, hide_offset=True, estimate_response=True), scene_of()).pair
    assert (true.offset, blind.offset, true.response_support) == (2, None, None)
    np.testing.assert_array_equal(blind.response_support, true.response > 0)
    assert not blind.response[~blind.response_support].any()
    assert not np.array_equal(blind.response, true.response)
    np.testing.assert_allclose(blind.hsi @ blind.response.T, true.hsi @ true.response.T, atol=0.1)


def test_nodata_reaches_the_masks_and_bad_bands_are_dropped():
    pixels = mixed_scene(60, 60, 30)
    pixels[22, 17], pixels[..., 3], pixels[..., 8] = np.nan, np.nan, -32768
    case = simulate(RunSpec(), scene_of(pixels))
    pair = case.pair
    assert pair.hsi.shape == (10, 12, 28)
    assert np.isfinite(pair.hsi).all()
    assert np.isfinite(pair.msi).all()
    # Fine pixel (12, 12) of the window lies under the 5x5 kernels centred at 10 and 14.
    assert np.argwhere(~pair.hsi_valid).tolist() == [[2, 2], [2, 3], [3, 2], [3, 3]]
    assert np.argwhere(~pair.msi_valid).tolist() == [[49 - 17, 22]]
    assert np.argwhere(np.isnan(case.references.hsi_sri[..., 0])).tolist() == [[12, 12]]


def test_the_checksum_follows_the_pixels_not_their_name_or_layout():
    pixels = mixed_scene(20, 20, 5)
    assert build_scene("a", pixels).checksum == build_scene("b", np.asfortranarray(pixels, float)).checksum
    assert build_scene("a", pixels).checksum != build_scene("a", pixels[::-1]).checksum


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"msi_bands": 31}, "too few for 31"),
        ({"materials": 31}, "materials are impossible"),
        ({"scale": 30}, "smaller scale"),
        ({"degradation": "gausian"}, "Did you mean 'gaussian'"),
        ({"degradation_options": {"start": 4}}, "from 0 to 3"),
        ({"sensor": "sentinel-2a"}, "wavelengths"),
        ({"sensor": "sentinel-2a", "msi_bands": 4}, "either"),
        ({"sede": 1}, "Did you mean 'seed'"),
        ({"noise": float("nan")}, "noise"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(RunSpec.parse(settings), scene_of())

import numpy as np
import pytest
from PIL import Image

from fresco_bench.simulation.normalising import build_scene
from fresco_plugins.degradations.spatial import Bicubic, Box, Gaussian, Nearest, Uniform
from fresco_plugins.degradations.spectral import Blocks, Sensor


@pytest.mark.parametrize("degradation", [Gaussian, Nearest, Uniform, Box])
@pytest.mark.parametrize("scale", [2, 3, 4, 7])
def test_the_offset_is_where_a_ramp_is_sampled(degradation, scale):
    ramps = np.moveaxis(np.indices((37, 45), np.float32), 0, -1)
    coarse = degradation().apply(ramps, scale)
    assert coarse.shape == (37 // scale, 45 // scale, 2)
    np.testing.assert_allclose(
        coarse[2, 3], scale * np.array([2, 3]) + degradation().offset(scale), atol=1e-4
    )


@pytest.mark.parametrize(("sigma", "size"), [(1.7, 5), (0.3, 5), (2, 9)])
def test_a_gaussian_pixel_is_the_weighted_sum(sigma, size):
    image = np.random.default_rng(0).random((20, 20, 1))
    taps = np.arange(size) - size // 2
    kernel = np.exp(-(taps[:, None] ** 2 + taps**2) / (2 * sigma**2))
    expected = np.sum(kernel * image[np.ix_(6 + taps, 10 + taps)][..., 0]) / kernel.sum()
    assert Gaussian.configure({"sigma": sigma, "size": size}).apply(image, 4)[1, 2, 0] == pytest.approx(
        expected
    )


def test_blocks_are_adjacent_and_sum_to_one():
    scene = build_scene("test", np.random.default_rng(0).random((4, 4, 5)))
    expected = [[1 / 3, 1 / 3, 1 / 3, 0, 0], [0, 0, 0, 1 / 2, 1 / 2]]
    np.testing.assert_allclose(Blocks.configure({"bands": 2}).response(scene), expected)


def test_a_sensors_bands_lie_at_their_wavelengths():
    wavelengths = np.arange(400.0, 1000, 5)
    scene = build_scene("test", np.random.default_rng(0).random((4, 4, 120)), wavelengths_nm=wavelengths)
    response = Sensor.configure({"sensor": "sentinel-2a", "bands": ["B4", "B2"]}).response(scene)
    np.testing.assert_allclose(response @ wavelengths, [665, 492], atol=5)


@pytest.mark.parametrize("scale", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"size": 4},
        {"size": 2, "start": 0},
        {"size": 3, "reduction": "bicubic"},
        {"size": 4, "reduction": "bicubic"},
    ],
)
def test_every_gaussian_states_where_it_samples(options, scale):
    gaussian = Gaussian.configure(options)
    coarse = gaussian.apply(np.moveaxis(np.indices((37, 45), np.float32), 0, -1), scale)
    np.testing.assert_allclose(coarse[4, 5], scale * np.array([4, 5]) + gaussian.offset(scale), atol=1e-4)


def test_circular_edges_commute_with_a_roll():
    image, gaussian = (
        np.random.default_rng(0).random((8, 8, 1)),
        Gaussian.configure({"size": 6, "edges": "circular"}),
    )
    np.testing.assert_allclose(
        gaussian.apply(np.roll(image, 2, 0), 2), np.roll(gaussian.apply(image, 2), 1, 0)
    )


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_bicubic_reduction_is_pillows_on_a_mirrored_image(scale):
    image = np.random.default_rng(0).random((12, 24), np.float32)
    mirrored = Image.fromarray(np.pad(image, 2 * scale, "symmetric"))
    expected = np.asarray(
        mirrored.resize([side // scale for side in mirrored.size], Image.Resampling.BICUBIC)
    )
    np.testing.assert_allclose(
        Bicubic().apply(image[..., None], scale)[..., 0], expected[2:-2, 2:-2], atol=1e-6
    )

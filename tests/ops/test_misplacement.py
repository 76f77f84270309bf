"""The model of misplaced cells against plain computations."""

import numpy as np
import pytest
from scipy import ndimage

from fresco_bench.ops import _misplacement
from fresco_bench.ops._comparing import affordable_axes
from fresco_bench.ops._footprints import reduce_tiles, spacing
from fresco_bench.ops._misplacement import Comparison, Misplacement
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.change import disagreement
from fresco_bench.ops.noise import BandNoise

RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.normal(size=(200, 240, 3)), (5, 5, 0)).astype("f")
GRID = Reduction(Blur.gaussian(2, 4), 4, 2, (50, 60), (200, 240))
EVERYWHERE = np.ones((50, 60), bool)


def displaced(shifts):
    """The blurred image at the cells' centres plus `(2, rows, columns)` shifts in cells."""
    places = 4 * (np.indices((50, 60)) + shifts) + 2
    blurred = ndimage.gaussian_filter(IMAGE, 2, axes=(0, 1), mode="nearest")
    return np.dstack(
        [ndimage.map_coordinates(blurred[..., band], places, mode="nearest") for band in range(3)]
    )


def test_many_small_matrices_are_inverted_as_numpy_does():
    roots = RNG.normal(size=(20, 4, 6))
    matrices = roots @ roots.swapaxes(1, 2)
    inverses, log_determinants = _misplacement._inverse(matrices.transpose(1, 2, 0).copy())
    np.testing.assert_allclose(inverses.transpose(2, 0, 1), np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(matrices)[1])


def test_a_footprint_reads_the_image_at_its_shifted_place():
    shifts = np.random.default_rng(1).uniform(-0.4, 0.4, (2, 50, 60))
    down, across = shifts / spacing(GRID)[:, None, None]
    taylor = np.dstack([np.ones_like(down), down, across, down**2, across**2, down * across]).astype("f")
    found = reduce_tiles(GRID, IMAGE.__getitem__, 3, taylor[:, :, None])[:, :, 0]
    assert np.std((found - displaced(shifts))[2:-2, 2:-2]) < 0.03 * np.std(GRID(IMAGE) - displaced(shifts))
    np.testing.assert_allclose(reduce_tiles(GRID, IMAGE.__getitem__, 3)[:, :, 0], GRID(IMAGE), atol=1e-6)


@pytest.mark.parametrize("jitter", [(0.3, 0.1), (0, 0)])
def test_the_likelihood_finds_the_jitter_of_each_axis_and_not_in_noise(jitter):
    rng = np.random.default_rng(2)
    shifts = rng.uniform(-(3**0.5), 3**0.5, (2, 50, 60)) * np.array(jitter)[:, None, None]
    hsi = rng.normal(displaced(shifts), 0.02 * IMAGE.std()).astype("f")
    images = Comparison.of(hsi, reduce_tiles(GRID, IMAGE.__getitem__, 3, np.eye(6, dtype="f")), EVERYWHERE)
    model = Misplacement.fit(images, EVERYWHERE)
    assert np.sqrt(model.footprint[:2]) * spacing(GRID) == pytest.approx(jitter, rel=0.2, abs=0.02)
    if any(jitter):
        means = model.posterior(images, (50, 60)).footprints[..., 1]
        assert np.corrcoef(means.ravel(), shifts[0].ravel())[0, 1] > 0.85


@pytest.mark.parametrize("shift", [(0.15, -0.1), (0, 0)])
def test_the_cells_pull_towards_the_shift_that_they_share_under_their_jitter(shift):
    rng = np.random.default_rng(4)
    hsi = displaced(rng.normal(0, 0.2, (2, 50, 60)) + np.array(shift)[:, None, None]).astype("f")
    images = Comparison.of(hsi, reduce_tiles(GRID, IMAGE.__getitem__, 3, np.eye(6, dtype="f")), EVERYWHERE)
    pulls = Misplacement.fit(images, EVERYWHERE).posterior(images, (50, 60)).pulls.stretched(spacing(GRID))
    likeliest = np.linalg.solve(pulls.information.sum((0, 1)), pulls.pull.sum((0, 1)))
    # The residual has lost its broad part, which in this smooth image is a third of what a shift changes.
    assert likeliest == pytest.approx(2 / 3 * np.array(shift), abs=0.02)
    field = np.broadcast_to(likeliest, pulls.pull.shape)
    assert pulls.likelihood(field) == pytest.approx(pulls.energy(field) / 2, rel=1e-3)
    assert pulls.likelihood(2 * field) == pytest.approx(0, abs=0.01 * pulls.energy(field))


def test_other_ground_is_a_disagreement_and_a_broad_haze_is_not():
    hsi = GRID(IMAGE)
    msi = RNG.normal(hsi, 0.05 * hsi.std()) + np.linspace(0, 0.3 * hsi.std(), 60)[:, None]
    msi[10:20, 10:24] = hsi[35:45, 40:54]
    changed = disagreement(hsi, (hsi - msi).astype("f"), EVERYWHERE)
    assert changed[10:20, 10:24].mean() > 0.95
    assert changed.sum() < 2 * 140


def test_noise_that_resampling_has_spread_is_found_between_further_pixels():
    rng = np.random.default_rng(3)
    spectra = ndimage.gaussian_filter1d(rng.random((3, 40)), 3, axis=1)
    scan = rng.normal(GRID(IMAGE) @ spectra, 0.003)
    doubled = scan.repeat(2, 0).repeat(2, 1).astype("f")
    noise = BandNoise.of(doubled, np.ones((100, 120), bool), lag=2)
    assert np.sqrt(noise.variances.mean()) == pytest.approx(0.003, rel=0.15)
    assert noise.area == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("sigma_in_cells", "axes"), [(0.4, 20), (1, 6), (1.25, 4), (5, 1)])
def test_a_sensor_is_fitted_with_one_axis_to_twelve_of_the_instruments_pixels(sigma_in_cells, axes):
    grid = Reduction(Blur.gaussian(4 * sigma_in_cells, 4), 4, 0, (18, 18), (72, 72))
    assert affordable_axes(np.ones((18, 18), bool), grid, 20) == axes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage, optimize, stats
from synthetic import block_response, mixed_scene, psnr

from fresco_bench import lazy
from fresco_bench.ops import _cholesky, regression
from fresco_bench.ops._nonnegative import nonnegative_solution
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import Blur, Reduction, fit_blur, guess_sigma
from fresco_bench.ops.denoise import _band_variances, denoise, noise_variance
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.ops.resample import Banded, enlarge, multiply_in_place
from fresco_bench.ops.response import estimate_response
from fresco_bench.ops.vca import vca
from fresco_bench.ops.warp import Sampler, sample

SCENE, VALID = mixed_scene(64, 80), np.ones((64, 80), bool)
NOISE = np.random.default_rng(0).standard_normal(SCENE.shape, np.float32)


def reduction(sigma):
    return Reduction(Blur.gaussian(sigma, 4, 2), 4, 2, (16, 20), (64, 80))


@pytest.mark.parametrize(
    ("kernel", "theirs"), [("lanczos", Image.Resampling.LANCZOS), ("cubic", Image.Resampling.BICUBIC)]
)
def test_enlarging_agrees_with_pillow(kernel, theirs):
    expected = Image.fromarray(NOISE[..., 0]).resize((240, 192), theirs)
    assert_allclose(
        np.asarray(enlarge(NOISE[..., :1], 3, 1, (192, 240), kernel))[..., 0], expected, atol=1e-4
    )


def test_sampling_agrees_with_scipy():
    points = np.random.default_rng(0).uniform(0, 63, (200, 2))
    assert_allclose(
        sample(NOISE, points, "linear")[:, 0],
        ndimage.map_coordinates(NOISE[..., 0], points.T, order=1),
        atol=1e-5,
    )


def test_reducing_agrees_with_scipy_in_any_strips(monkeypatch):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 20_000)
    expected = ndimage.gaussian_filter(NOISE, 1.2, radius=5, mode="nearest", axes=(0, 1))[2::4, 2::4]
    assert_allclose(reduction(1.2)(NOISE), expected, atol=1e-5)


@pytest.mark.parametrize(
    "shape", [(130, 101), (7, 900, 3), (64, 50, 7), (40, 41, 3, 3), (1, 9000, 1), (600, 500), (2, 140_000)]
)
@pytest.mark.parametrize("sigma", [0.1, 0.7, 12])
def test_smoothing_by_products_agrees_with_scipy(shape, sigma):
    image = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.gaussian_filter(image, sigma, mode="nearest", truncate=3, axes=(0, 1))
    assert_allclose(smooth(image, sigma), expected, atol=1e-6)


def test_smoothing_keeps_a_nan_within_its_reach():
    image = np.ones((100, 100), "f")
    image[50, 50] = np.nan
    assert np.isnan(smooth(image, 1)).sum() == 7 * 7


@pytest.mark.parametrize("linear", [[[0.3, 0], [0, 0.4]], [[0, -0.3], [0.4, 0]], [[0.3, 0.1], [-0.1, 0.3]]])
@pytest.mark.parametrize("bands", [1, 5])
def test_an_affine_sampler_reads_what_scipy_does(linear, bands):
    matrix, tile = np.column_stack([linear, [30.2, 20.7]]), np.s_[5:45, 3:70]
    points = np.tensordot(linear, np.mgrid[tile], 1) + matrix[:, 2, None, None]
    sampler = Sampler.affine(matrix, tile, NOISE.shape, "linear")
    expected = ndimage.map_coordinates(NOISE[..., bands - 1], points, order=1)
    assert_allclose(sampler(NOISE[..., :bands])[..., -1], expected, atol=1e-4)
    assert_allclose(sampler.planes(NOISE[..., :bands])[-1], expected, atol=1e-4)


@pytest.mark.parametrize(("fitting", "height"), [(0, 1), (5, 10), (15, 24), (40, 40)])
def test_thin_strips_take_at_most_twice_the_bytes(fitting, height, monkeypatch):
    image = np.arange(600, dtype="f").reshape(100, 3, 2)
    monkeypatch.setattr(lazy, "STRIP_BYTES", fitting * image[0].nbytes)
    parts = [strip for _, strip in lazy.strips(image)]
    assert len(parts[0]) == height
    np.testing.assert_array_equal(np.vstack(parts), image)


def test_an_image_is_projected_and_copied_alike_in_any_strips(monkeypatch):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 50_000)
    monkeypatch.setattr(lazy, "TILE_BYTES", 10_000)
    response = np.random.default_rng(0).random((3, NOISE.shape[2]))
    assert_allclose(Sensor.exact(response).project(NOISE), NOISE @ response.T, atol=1e-4)
    assert_allclose(np.asarray(lazy.LazyImage.mapped(NOISE, np.negative)), -NOISE)


def test_mixing_bands_without_their_noise_is_removing_it_first():
    hsi = SCENE + 0.01 * NOISE
    noise, matrix = BandNoise.of(hsi, VALID), np.random.default_rng(0).random((hsi.shape[2], 3), np.float32)
    assert np.abs(noise.mixed(hsi, matrix) - hsi @ matrix).max() > 0.01
    assert_allclose(noise.mixed(hsi, matrix), noise.removed(hsi) @ matrix, atol=1e-4)


def test_a_system_is_solved_by_its_cholesky_factor_as_numpy_solves_it():
    rng = np.random.default_rng(0)
    root, right = rng.normal(size=(50, 90)).astype("f"), rng.normal(size=(50, 3))
    factor = root @ root.T
    assert not _cholesky.factored(-factor)
    assert _cholesky.factored(factor)
    assert_allclose(np.triu(factor).T, np.linalg.cholesky(root @ root.T), atol=1e-4)
    assert_allclose(_cholesky.solved(factor, right), np.linalg.solve(root @ root.T, right), atol=1e-5)


def test_a_stack_of_systems_is_solved_as_each_is_alone():
    rng = np.random.default_rng(0)
    roots, right = rng.normal(size=(4, 20, 60)).astype("f"), rng.normal(size=(4, 20, 3))
    factors = (matrices := roots @ roots.swapaxes(1, 2)).copy()
    assert not _cholesky.factored(factors * np.float32([1, 1, 1, -1])[:, None, None])
    assert _cholesky.factored(factors)
    assert_allclose(_cholesky.solved(factors, right), np.linalg.solve(matrices, right), atol=1e-5)
    with pytest.raises(TypeError, match="contiguous float32"):
        _cholesky.factored(matrices[::2])


@pytest.mark.parametrize("reach", [0, 3, 70, 300])
def test_banded_matrices_multiply_an_image_in_place_as_dense_ones_would(reach):
    rng = np.random.default_rng(reach)
    image = rng.normal(size=(300, 45, 3)).astype("f")
    down, across = (np.triu(np.tril(rng.normal(size=(n, n)), reach), -reach).astype("f") for n in (300, 45))
    expected = np.einsum("ij,jkb,lk->ilb", down, image, across, optimize=True)
    multiply_in_place(image, Banded(down), Banded(across))
    assert_allclose(image, expected, atol=1e-3)


def test_a_restored_image_reduces_to_the_coarse_one():
    coarse = reduction(1.3)(SCENE)
    assert_allclose(reduction(1.3)(reduction(1.3).restore(coarse)), coarse, atol=1e-3)


def test_undoing_a_wide_blur_raises_stripes_as_far_as_it_must_and_a_checkerboard_no_further():
    rows, columns = (-1.0) ** np.indices((16, 20, 1), "f")[:2]
    stripes, checkerboard = rows.copy(), rows * columns
    for image in (stripes, checkerboard):
        reduction(2.6).sharpen(image)
    assert abs(stripes[8, 10, 0]) > 5
    assert abs(checkerboard[8, 10, 0]) == pytest.approx(6, rel=0.1)


def test_the_blur_of_each_axis_is_fitted():
    coarse = ndimage.gaussian_filter(NOISE, (0.8, 1.5), mode="nearest", axes=(0, 1))[2::4, 2::4]
    blur = fit_blur(NOISE, coarse, VALID[::4, ::4], reduction(2))
    assert_allclose(np.sqrt(blur.weights @ blur.distances**2), [0.8, 1.5], atol=0.05)


@pytest.mark.parametrize("sigma", [0.8, 2])
def test_the_blur_is_guessed_from_another_area_of_the_same_texture(sigma):
    one, other = (
        ndimage.gaussian_filter(np.random.default_rng(n).normal(size=(200, 200, 2)), (1, 1, 0))
        for n in (0, 1)
    )
    coarse, valid = ndimage.gaussian_filter(other, (sigma, sigma, 0))[::4, ::4], np.ones((200, 200), bool)
    assert guess_sigma(one, valid, coarse, valid[::4, ::4], 4) == pytest.approx(sigma, abs=0.2)


def regressed(truth, bands, **options):
    response = block_response(bands, truth.shape[2])
    fitted = SpectralRegression.fit(
        truth, VALID, Sensor.exact(response), 1, np.random.default_rng(0), **options
    )
    return np.asarray(fitted(truth @ response.T))


def test_regression_is_exact_on_a_linear_mixture_in_any_strips(monkeypatch):
    monkeypatch.setattr(lazy, "STRIP_BYTES", 20_000)
    assert_allclose(regressed(SCENE, 4), SCENE, atol=1e-4)


def test_cross_validation_takes_the_kernel_where_spectra_are_curved():
    curved = 0.5 + 0.4 * np.sin(3 * SCENE[..., :1] * np.linspace(1, 3, 24, dtype="f")) * SCENE[..., 12:13]
    assert psnr(regressed(curved, 2), curved) > psnr(regressed(curved, 2, nonlinear=False), curved) + 3


@pytest.mark.parametrize("deviation", [0.01, 0.03, 0.1])
def test_under_a_sensors_error_the_kernel_improves_on_the_best_linear_estimate(deviation):
    sensor = Sensor.exact(block_response(3, 24), deviation**2)
    msi = sensor.project(SCENE) + deviation * NOISE[..., :3]
    linear, curved = (
        np.asarray(SpectralRegression.fit(SCENE, VALID, sensor, 1, np.random.default_rng(1), nonlinear)(msi))
        for nonlinear in (False, True)
    )
    assert psnr(curved, SCENE) > psnr(linear, SCENE) + 0.5


def test_a_far_stronger_colour_than_the_hsi_has_does_not_take_the_shape_of_a_fitted_responses_errors(
    monkeypatch,
):
    true, spanned = block_response(6, 24), np.linalg.svd(SCENE.reshape(-1, 24), full_matrices=False)[2][:6]
    untested = np.random.default_rng(0).normal(0, 0.2, true.shape) @ (np.eye(24) - spanned.T @ spanned)
    sensor, colour = Sensor.exact(true + untested, 0.001**2), 30 * SCENE[0, 0] - 29 * SCENE.mean((0, 1))

    def error():
        fitted = SpectralRegression.fit(SCENE, VALID, sensor, 1, np.random.default_rng(0))
        return np.std(np.asarray(fitted(np.tile(true @ colour, (4, 4, 1)))) - colour)

    cautious = error()
    monkeypatch.setattr(regression, "UNSEEN_SHARE", 1)
    assert cautious < 0.3 * error()


def test_noise_is_measured_and_removed_and_a_clean_image_is_left():
    noisy = SCENE + 0.02 * NOISE
    variance = noise_variance(noisy, VALID)
    assert np.sqrt(variance) == pytest.approx(0.02, rel=0.12)
    assert psnr(denoise(noisy, VALID, variance), SCENE) > psnr(noisy, SCENE) + 6
    assert noise_variance(SCENE, VALID) == 0


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_noise_that_follows_the_bands_levels_is_measured_in_each(power):
    scene = (SCENE[..., ::3] / SCENE[..., ::3].mean((0, 1)) * np.geomspace(0.1, 1, 8)).astype("f")
    deviations = 0.02 * np.geomspace(0.1, 1, 8) ** power
    noisy = (scene + deviations * NOISE[..., :8]).astype("f")
    variances = _band_variances(noisy, VALID, np.arange(8))
    assert_allclose(np.sqrt(variances), deviations, rtol=0.15)
    assert ((denoise(noisy, VALID, variances) - scene).std((0, 1)) < 0.9 * deviations).all()


def test_an_empty_band_does_not_spoil_the_estimate_of_noise():
    for image in (np.dstack([SCENE[..., :3], 0 * SCENE[..., 0]]), 0 * SCENE[..., :4]):
        assert _band_variances(image, VALID, np.arange(4)).tolist() == [0] * 4


def test_the_estimated_response_keeps_its_support_and_matches_the_moments():
    spectra, support = SCENE.reshape(-1, 24), block_response(4, 24) > 0
    pixels = spectra @ (support * np.random.default_rng(0).random(support.shape) / 3).T
    estimate = estimate_response(spectra, pixels, support)
    assert estimate.min() == 0 == estimate[~support].max()
    assert_allclose((spectra @ estimate.T).mean(0), pixels.mean(0), rtol=1e-3)
    assert_allclose((spectra @ estimate.T).std(0), pixels.std(0), rtol=0.05)


@pytest.mark.parametrize("projective", [False, True])
def test_vca_finds_pure_pixels(projective):
    rng = np.random.default_rng(0)
    corners = rng.random((4, 20))
    found = vca(np.vstack([rng.dirichlet([1] * 4, 300), np.eye(4)]) @ corners, 4, rng, projective)
    assert np.linalg.norm(corners[:, None] - found, axis=2).min(1).max() < 1e-6


def test_the_noise_of_one_band_counts_only_if_it_is_plainly_white():
    ground = ndimage.gaussian_filter(np.random.default_rng(0).normal(0.5, 0.5, (64, 80, 1)), (3, 3, 0))
    assert noise_variance(ground + 0.01 * NOISE[..., :1], VALID) == pytest.approx(1e-4, rel=0.15)
    assert noise_variance(ground + ndimage.gaussian_filter(0.2 * NOISE[..., :1], (1, 1, 0)), VALID) == 0


@pytest.mark.parametrize("likeness", [0, 30])
def test_nonnegative_least_squares_agrees_with_scipy(likeness):
    rng = np.random.default_rng(0)
    for unknowns in np.tile(np.arange(1, 13), 20):
        design = rng.normal(size=(40, unknowns)) + likeness * rng.normal(size=(40, 1))
        target = design @ rng.normal(size=unknowns) + rng.normal(size=40)
        found = nonnegative_solution(design.T @ design, design.T @ target)
        assert_allclose(found, optimize.nnls(design, target, maxiter=1000)[0], atol=1e-8)


def test_the_inverse_from_a_cholesky_factor_is_numpys():
    root = np.random.default_rng(0).normal(size=(70, 200))
    matrix = (root @ root.T).astype("f")
    expected = np.linalg.inv(matrix)
    assert _cholesky.factored(matrix)
    np.testing.assert_allclose(_cholesky.inverse(matrix), expected, atol=1e-7)


@pytest.mark.parametrize("count", [0, 1, 6, 20])
def test_the_leading_axes_hold_as_much_as_the_singular_vectors(count):
    rng = np.random.default_rng(count)
    spectra = (rng.normal(size=(500, 120)) * (0.5 ** np.arange(120) + 1e-3)) @ stats.ortho_group.rvs(
        120, 1, rng
    )
    axes, (_, sizes, exact) = leading_axes(spectra, count), np.linalg.svd(spectra, full_matrices=False)
    assert_allclose(axes.T @ axes, np.eye(count), atol=1e-9)
    assert_allclose(np.abs(exact[:count] @ axes)[:6, :6], np.eye(min(count, 6)), atol=1e-4)
    assert np.sum((spectra - spectra @ axes @ axes.T) ** 2) < 1.05 * np.sum(sizes[count:] ** 2)


def test_the_leading_axes_find_a_lone_band_and_bear_an_empty_image():
    spectra = np.zeros((40, 90))
    assert_allclose(np.linalg.norm(leading_axes(spectra, 3), axis=0), 1)
    spectra[:, 37] = 1
    assert abs(leading_axes(spectra, 3)[37, 0]) == pytest.approx(1)

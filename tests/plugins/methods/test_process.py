"""The parts of `fresco-plus` against plain computations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.regression import Sensor
from fresco_plugins.methods.fresco_plus import process
from fresco_plugins.methods.fresco_plus.light import Darkening
from fresco_plugins.methods.fresco_plus.uncertainty import ROUGH_SIGMA, _Growth, _on_other_ground, growth


def box(scale, side):
    blur = Blur(np.arange(scale) - (scale - 1) / 2, np.full((2, scale), 1 / scale))
    return Reduction(blur, scale, (scale - 1) / 2, (side, side), (scale * side, scale * side))


def test_the_covariance_is_that_of_a_matern_field_on_the_fine_grid_reduced():
    distance = np.sqrt(3) * np.abs(np.arange(15) - np.arange(15)[:, None]) / 3 / process.LENGTHS[2, 0]
    fine, means = (1 + distance) * np.exp(-distance), np.kron(np.eye(5), np.full(3, 1 / 3))
    reduce = np.kron(means, means)
    found = process._Kernels.of(box(3, 5), (5, 5)).observed[2, 0]
    np.testing.assert_allclose(found, reduce @ np.kron(fine, fine) @ reduce.T, atol=1e-5)


def test_a_slope_that_varies_is_followed_and_a_constant_one_is_not_invented():
    rng = np.random.default_rng(0)
    colour = rng.normal(size=(30, 30, 1)).astype("f")
    slope = np.sin(np.arange(30) / 5, dtype="f")[:, None, None]
    values = np.dstack([colour * slope, 0.8 * colour]) + rng.normal(0, 0.05, (30, 30, 2)).astype("f")
    seen = process.Observations(
        values, np.full(2, 0.05**2), [colour], colour, np.ones((30, 30), bool), box(3, 30)
    )
    found = process.infer(seen)
    slopes = found.slopes[:, :, 0] + found.weights[0]
    assert np.std(slopes[..., :1] - slope) < 0.05
    np.testing.assert_allclose(slopes[..., 1], 0.8, atol=0.02)


@pytest.mark.parametrize(("unseen", "believed"), [(1e-4, 1), (1e4, 0)])
def test_the_rim_informs_the_slopes_as_far_as_its_ground_is_shown(unseen, believed):
    rng = np.random.default_rng(0)
    colour = rng.choice([-1, 1], (20, 20, 1)).astype("f")
    slope = ndimage.gaussian_filter(rng.normal(size=(20, 20, 1)), (1.5, 1.5, 0)).astype("f")
    usable = np.tile(np.arange(20) < 17, (20, 1))

    def at_the_edge(rim):
        found = process.infer(
            process.Observations(colour * slope, np.zeros(1), [colour], colour, usable, box(3, 20), rim)
        )
        return (found.slopes[:, :, 0] + found.weights[0])[:, -1]

    without, truth = at_the_edge(None), slope[:, -1]
    found = at_the_edge(process.Rim(~usable, np.full((60, 1), unseen)))
    assert rmse(found - (truth if believed else without)) < 0.2 * rmse(without - truth)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@given(st.floats(1e-4, 0.3), st.floats(0.01, 1))
def test_darkening_keeps_order_stays_positive_and_leaves_bright_values(error, level):
    values = np.linspace(-1, 1, 401, dtype="f")[:, None]
    darkening = Darkening.of(np.array([[0.02], [0.9]]), np.array([error]), np.zeros(1))
    bent = darkening(values.copy(), np.full_like(values, level))
    assert bent.min() >= 0
    assert (np.diff(bent[:, 0]) >= 0).all()
    bright = values > darkening.floor + error + 1e-6
    np.testing.assert_array_equal(bent[bright], values[bright])


def power_law(slope, seed=0):
    frequencies = np.hypot(fft.fftfreq(512)[:, None], fft.fftfreq(512)) + 1e-3
    noise = np.random.default_rng(seed).normal(size=(512, 512))
    return fft.ifft2(fft.fft2(noise) * frequencies ** (-slope / 2)).real.astype("f")[..., None]


@pytest.mark.parametrize("slope", [1, 2, 3])
def test_what_interpolation_misses_of_a_band_is_foretold_from_another_of_the_same_spectrum(slope):
    band, grid, everywhere = 3 * power_law(slope, seed=1), box(4, 128), np.ones((128, 128), bool)
    coarse = grid(band)
    detail = coarse - ndimage.gaussian_filter(coarse, (1, 1, 0))
    found = _Growth.of(power_law(slope), np.ones((512, 512), bool), grid)(detail, everywhere)
    assert found == pytest.approx(np.var(band - np.asarray(grid.restore(coarse))), rel=0.15)


@pytest.mark.parametrize("slope", [1, 2, 3])
def test_the_energy_of_fine_detail_is_foretold_from_coarse_pixels(slope):
    field, grid = power_law(slope), box(4, 128)
    coarse = grid(field)
    detail = coarse - ndimage.gaussian_filter(coarse, (1, 1, 0))
    roughness = np.var(detail - ndimage.gaussian_filter(detail, (ROUGH_SIGMA, ROUGH_SIGMA, 0))) / np.var(
        detail
    )
    missing = np.var(field - np.asarray(grid.restore(coarse)))
    assert growth(roughness, grid) * np.var(detail) == pytest.approx(missing, rel=0.3)


@pytest.mark.parametrize(("error", "floor"), [(0.5, 0.06), (0.04, 0.04)])
def test_an_overshoot_stops_short_of_black_by_the_darkest_ground_and_the_error(error, floor):
    darkening = Darkening.of(np.array([[0.1], [0.9]]), np.array([error]), np.zeros(1))
    assert darkening(np.full((1, 1), -50, "f")).item() == pytest.approx(floor, abs=1e-3)


@pytest.mark.parametrize("step", [0, 0.1])
def test_the_error_on_other_ground_is_what_one_half_loses_by_the_other(step):
    """A hidden band is -a on the left and a on the right: halves miss by 4 a^2 across and a^2 down, all by a^2."""
    spectra = np.random.default_rng(0).normal(size=(60, 60, 1)).repeat(2, 2).astype("f")
    spectra[..., 0] += step * np.sign(np.arange(60) - 29.5)
    found = _on_other_ground(spectra, np.ones((60, 60), bool), Sensor.exact(np.array([[0, 1]])))
    assert found == pytest.approx(1.5 * step**2, rel=0.02, abs=1e-9)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import mean_squared_error, structural_similarity

from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import Comparison
from fresco_plugins.metrics.fidelity import Rmse
from fresco_plugins.metrics.quality_index import Q2n, Uiqi


def images(bands, side=16, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.random((side, side, bands), np.float32)
    return 0.6 * truth + 0.3 * np.roll(truth, 1, 2) + 0.1 * rng.random(truth.shape, np.float32), truth


def score(metric, estimate, truth, valid=None, **options):
    valid = np.ones(truth.shape[:2], bool) if valid is None else valid
    return metric.configure(options).score(Comparison(estimate, truth, valid, 4, (0, 0, 0)))


def conjugate(x):
    return np.concatenate([x[:, :1], -x[:, 1:]], 1)


def doubled_product(x, y):
    """Of rows of 2^n components, by doubling."""
    if x.shape[1] == 1:
        return x * y
    (a, b), (c, d), times = np.hsplit(x, 2), np.hsplit(y, 2), doubled_product
    second = times(conjugate(a), conjugate(d)) + times(c, conjugate(b))
    return np.hstack([times(a, c) - times(conjugate(d), b), second])


def hamilton_product(x, y):
    scalar = x[:, :1] * y[:, :1] - (x[:, 1:] * y[:, 1:]).sum(1, keepdims=True)
    return np.hstack([scalar, x[:, :1] * y[:, 1:] + y[:, :1] * x[:, 1:] + np.cross(x[:, 1:], y[:, 1:])])


def test_rmse_and_uiqi_agree_with_scikit_image():
    estimate, truth = images(5)
    assert score(Rmse, estimate, truth) == pytest.approx(mean_squared_error(estimate, truth) ** 0.5)
    # Without its two constants, SSIM is the UIQI.
    expected = structural_similarity(estimate, truth, data_range=1, channel_axis=2, K1=0, K2=0)
    assert score(Uiqi, estimate, truth, window=7) == pytest.approx(expected, abs=1e-5)


def test_uiqi_of_half_the_image_is_worked_by_hand():
    truth = images(2)[1]
    assert score(Uiqi, truth / 2, truth) == pytest.approx(0.8 * 0.8)


@pytest.mark.parametrize(
    ("bands", "size", "product"),
    [(4, 4, hamilton_product), (3, 4, hamilton_product), (8, 8, doubled_product), (27, 32, doubled_product)],
)
def test_q2n_agrees_with_hypercomplex_arithmetic_pixel_by_pixel(bands, size, product):
    estimate, truth = images(bands)
    y, x = ((image - truth.mean((0, 1))) / truth.std((0, 1), ddof=1) for image in (estimate, truth))
    x, y = (1 + np.pad(image.reshape(256, -1), [(0, 0), (0, size - bands)]).astype(float) for image in (x, y))
    covariance = np.linalg.norm(product(x - x.mean(0), conjugate(y - y.mean(0))).mean(0))
    means = np.linalg.norm([x.mean(0), y.mean(0)], axis=1)
    expected = 4 * covariance * means.prod() / (x.var(0).sum() + y.var(0).sum()) / (means**2).sum()
    assert score(Q2n, estimate, truth, block=16) == pytest.approx(expected, abs=1e-5)


@given(st.integers(1, 20), st.integers(8, 20), st.integers(0, 99))
def test_the_reference_scores_one_and_anything_else_less(bands, side, seed):
    estimate, truth = images(bands, side, seed)
    truth[:8, :8] = 0.25
    for metric, options in ((Uiqi, {}), (Q2n, {"block": 8})):
        assert score(metric, truth, truth, **options) == pytest.approx(1)
        assert -1 <= score(metric, estimate, truth, **options) < 0.999


@pytest.mark.parametrize(("metric", "options"), [(Uiqi, {}), (Q2n, {"block": 16})])
def test_nodata_is_left_out(metric, options):
    (estimate, truth), valid = images(3, 32), np.zeros((32, 32), bool)
    with pytest.raises(UnavailableError, match="valid"):
        score(metric, estimate, truth, valid, **options)
    valid[:16] = True
    expected = score(metric, estimate[:16], truth[:16], **options)
    assert score(metric, estimate, truth, valid, **options) == pytest.approx(expected)

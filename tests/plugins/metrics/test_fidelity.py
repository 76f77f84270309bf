import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from synthetic import mixed_scene

from fresco_bench import score

METRICS = ["psnr", "ssim", "ergas", "ergas_paper", "sam"]


@pytest.fixture
def images():
    truth = mixed_scene(30, 40, 6)
    return np.clip(truth + np.random.default_rng(0).normal(0, 0.03, truth.shape).astype("f"), 0, 1), truth


def test_values_worked_by_hand():
    truth = np.full((8, 8, 2), [0.5, 0.25])
    values = score(truth + np.array([0.05, 0.1]), truth, scale=2, metrics=METRICS).values
    assert values["psnr"] == pytest.approx((20 + 20 * np.log10(2.5)) / 2)
    assert values["ergas_paper"] == pytest.approx(50 * (0.1 + 0.4) / 2)
    assert values["ergas"] == pytest.approx(50 * np.sqrt((0.01 + 0.16) / 2))
    assert values["sam"] == pytest.approx(np.degrees(np.arctan2(0.35, 0.55) - np.arctan2(0.25, 0.5)))
    means = [2 * a * b / (a**2 + b**2) for a, b in ((0.5, 0.55), (0.25, 0.35))]
    assert values["ssim"] == pytest.approx(np.mean(means), abs=2e-4)


def test_psnr_and_ssim_agree_with_scikit_image_in_float64(images):
    ours, truth = (image.astype(float) for image in images)
    values = score(*images, metrics=METRICS).values
    bands = [peak_signal_noise_ratio(t, o, data_range=t.max()) for t, o in zip(truth.T, ours.T, strict=True)]
    assert values["psnr"] == pytest.approx(np.mean(bands))
    assert values["ssim"] == pytest.approx(
        structural_similarity(ours, truth, data_range=1, channel_axis=2), abs=1e-5
    )


def test_masking_is_cropping(images):
    ours, truth = (image.copy() for image in images)
    truth[:, 25:], ours[:, 25:] = np.nan, 9
    cropped = score(ours[:, :25], truth[:, :25], metrics=METRICS).values
    assert score(ours, truth, metrics=METRICS).values == pytest.approx(cropped, rel=1e-5)


def test_a_perfect_estimate_has_finite_scores(images):
    perfect = {"psnr": 140, "ssim": 1, "ergas": 0, "ergas_paper": 0, "sam": 0}
    assert score(images[1], images[1], metrics=METRICS).values == pytest.approx(perfect, abs=1e-5)


def test_a_black_estimate_is_at_right_angles(images):
    assert score(0 * images[1], images[1], metrics=["sam"]).values["sam"] == pytest.approx(90)


def test_what_is_undefined_is_absent():
    scores = score(np.ones((5, 5, 3)), np.zeros((5, 5, 3)), metrics=METRICS)
    assert not scores.values
    assert list(scores.absent) == METRICS


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 23.9794),
        ({"peak": 1}, 30),
        ({"peak": 1, "by_band": False}, 22.9671),
        ({"by_band": False}, 16.9465),
    ],
)
def test_psnr_by_each_convention(options, expected):
    truth = np.full((2, 2, 2), 0.5)
    scores = score(truth + np.array([0.1, 0.01]), truth, metrics=["psnr"], metric_options={"psnr": options})
    assert scores.values["psnr"] == pytest.approx(expected, abs=1e-3)

import json

import numpy as np
import pytest
from synthetic import mixed_scene

from fresco_bench import InputError, score
from fresco_bench.plugin import Metric
from fresco_bench.scoring.with_reference import evaluate, select_metrics

TRUTH = mixed_scene(16, 16, 5)


def test_psnr_is_split_at_the_overlap():
    truth, overlap = np.full((8, 8, 3), 0.5, "f"), np.arange(64).reshape(8, 8) < 16
    estimate = truth + np.where(overlap, 0.005, 0.05)[..., None]
    metrics = select_metrics(["psnr", "sam"], {})
    values = evaluate(estimate, truth, metrics, 4, (0, 1, 2), overlap).values
    assert list(values) == ["psnr", "sam", "psnr_inside", "psnr_outside"]
    assert (values["psnr_inside"], values["psnr_outside"]) == pytest.approx((40, 20), abs=1e-3)
    assert list(evaluate(estimate, truth, metrics, 4, (0, 1, 2), overlap | True).absent) == ["psnr_outside"]


@pytest.mark.parametrize("fault", [lambda c: 1 / 0, lambda c: np.nan, lambda c: c.reference.fill(0)])
def test_a_broken_metric_is_absent_and_the_rest_go_on(fault):
    class Broken(Metric):
        name = "broken"

        def score(self, comparison):
            return fault(comparison)

    scores = evaluate(TRUTH, TRUTH.copy(), [Broken(), *select_metrics(["psnr"], {})], 4, (0, 1, 2))
    assert (list(scores.absent), scores.values) == (["broken"], {"psnr": 140})


def test_units_and_bad_bands_do_not_change_a_score():
    truth = TRUTH / TRUTH.max()
    counts = [np.insert(1e4 * image, 2, np.nan, 2) for image in (0.9 * truth, truth)]
    scores = score(*counts, metrics=["psnr", "ssim"])
    assert scores.values == pytest.approx(
        score(0.9 * truth, truth, metrics=["psnr", "ssim"]).values, rel=1e-4
    )
    assert len(scores.notes) == 2


@pytest.mark.parametrize(
    ("estimate", "settings", "message"),
    [
        (TRUTH[:8], {}, "same grid"),
        (TRUTH[0], {}, "rows, columns, bands"),
        (TRUTH * np.nan, {}, "no valid band"),
        (TRUTH, {"scale": 0}, "at least 1"),
        (TRUTH, {"rgb_bands": (0, 1, 5)}, "from 0 to 4"),
        (TRUTH, {"metrics": ["pnsr"]}, "Did you mean 'psnr'"),
        (TRUTH, {"metric_options": {"weights": "x"}}, "METRIC.weights"),
        (TRUTH, {"metric_options": {"lpips.weights": "gone.pth"}}, "gone.pth"),
    ],
)
def test_bad_input_names_its_cause(estimate, settings, message):
    with pytest.raises(InputError, match=message):
        score(estimate, TRUTH, **settings)


def test_the_command_scores_files(cli):
    np.save("truth.npy", TRUTH)
    np.save("ours.npy", 0.9 * TRUTH)
    printed = json.loads(cli("score", "ours.npy", "truth.npy", "--scale", 2, "--json").out)
    assert printed["metrics"] == score(0.9 * TRUTH, TRUTH, scale=2).values
    assert "No lpips: It needs an image" in cli("score", "ours.npy", "truth.npy").out
    assert cli("score", "gone.npy", "truth.npy").status == 2

import numpy as np
import pytest

from fresco_bench import score

TRUTH = np.random.default_rng(0).random((16, 16, 4))
NOISY = np.clip(TRUTH + np.random.default_rng(1).normal(0, 0.1, TRUTH.shape), 0, 1)


def test_the_clipped_share_is_said():
    truth = TRUTH.copy()
    truth[:4] = -0.1
    assert "Clipped 25% of the reference's values and 0% of" in score(NOISY, truth, metrics=["psnr"]).notes[0]


def test_a_dim_reference_is_said_and_a_data_range_mends_it(cli):
    np.save("truth.npy", TRUTH / 100)
    np.save("noisy.npy", NOISY / 100)
    assert "SSIM assumes a peak of 1" in cli("score", "noisy.npy", "truth.npy", "--metric", "ssim").err
    ranged = score("noisy.npy", "truth.npy", metrics=["ssim"], data_range=0.01)
    assert ranged.values == pytest.approx(score(NOISY, TRUTH, metrics=["ssim"]).values, abs=1e-5)

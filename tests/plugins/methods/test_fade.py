"""How far MSR carries the overlap's model beyond the HSI, on synthetic ground."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import RESPONSE, fused
from instruments import SCALE, exact_pair, shaded_scene
from scipy import ndimage

from fresco_plugins.methods.fresco_plus import pipeline
from fresco_plugins.methods.fresco_plus._fade import LAGS, MARGIN, Fade, reaches_past

TRUTH = shaded_scene(216, 32, materials=3, darkest=0.3)
UNSEEN = ~RESPONSE.any(0)
COLUMNS = 28
BEYOND = np.s_[:, COLUMNS * SCALE : (COLUMNS + 8) * SCALE]


def hiding(cells):
    """Ground that differs in the bands that the MSI lacks, in patches of this deviation, and an HSI of part of it."""
    patches = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(216, 216, 1)), (cells * SCALE,) * 2 + (0,)
    )
    truth = (TRUTH + 0.1 + 0.03 * UNSEEN * patches / patches.std()).astype("f")
    pair = exact_pair(truth, RESPONSE)
    return truth, replace(pair, hsi=pair.hsi[:, :COLUMNS])


@pytest.mark.parametrize(("cells", "wrong"), [(0.3, 1), (5, 0)])
def test_the_model_is_carried_as_far_as_what_the_msi_does_not_show_persists(cells, wrong, monkeypatch):
    truth, pair = hiding(cells)

    def error():
        return np.std((np.asarray(fused(pair, ("msr",))[0].msi_sri) - truth)[BEYOND])

    fitted = error()
    monkeypatch.setattr(Fade, "fit", lambda *_: Fade((wrong,) * len(LAGS)))
    assert fitted < 0.95 * error()


def test_the_weights_are_the_correlations_of_what_the_msi_does_not_show(monkeypatch):
    """Simple kriging from one neighbour. Noise under a Gaussian of deviation s correlates as exp(-d^2 / 4 s^2)."""
    found, fit = [], Fade.fit
    monkeypatch.setattr(Fade, "fit", lambda *arguments: found.append(fit(*arguments)) or found[0])
    fused(hiding(1.2)[1], ("msr",))
    assert np.array(found[0].weights) == pytest.approx(
        np.exp(-np.square(LAGS) / (4 * (1.2**2 + 1 / 12))), abs=0.12
    )


def test_the_weight_is_whole_at_the_rim_holds_in_changed_ground_and_ends_at_the_margin():
    distances = np.array([[1, 1], [1.5, 1.5], [3.5, 3.5], [30, 0], [12, 12], [MARGIN, MARGIN]])
    assert Fade((0.8, 0.6, 0.4, 0.2))(distances)[:, 0] == pytest.approx([1, 0.8, 0.5, 0.2, 0.1, 0])


@pytest.mark.parametrize(("columns", "past"), [(None, False), (COLUMNS, True)])
def test_what_is_fitted_for_ground_past_the_overlap_changes_nothing_without_any(monkeypatch, columns, past):
    whole = exact_pair(hiding(1.2)[0], RESPONSE)
    pair, answers, results = replace(whole, hsi=whole.hsi[:, :columns]), [], []
    for stand_in in (lambda alignment: answers.append(reaches_past(alignment)), lambda _: True):
        monkeypatch.setattr(pipeline, "reaches_past", stand_in)
        results.append(np.asarray(fused(pair, ("msr",))[0].msi_sri))
    assert answers == [past]
    assert np.allclose(*results, atol=1e-5) != past

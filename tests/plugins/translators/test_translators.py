import signal

import numpy as np
import pytest
import torch
from fresco_bench.plugin_host.contracts import Sample
from interrupts import ctrl_c_enabled
from numpy.testing import assert_allclose, assert_array_equal

from fresco_bench import Context
from fresco_bench.errors import DivergedError
from fresco_bench.ops.resample import enlarge
from fresco_plugins.translators import IndividualGans, SharedGan
from fresco_plugins.translators.detail import transport
from fresco_plugins.translators.gan import Gan
from fresco_plugins.translators.grid import Interpolation, PatchGrid
from fresco_plugins.translators.inference import slide
from fresco_plugins.translators.patches import PatchSampler

SAMPLE = Sample.draw(48, 56)


def translate(kind=SharedGan, context=None, **options):
    translator = kind.configure({"steps": 6, "batch": 2, "patch": 6} | options)
    return translator.translate(SAMPLE.unmixing, SAMPLE.pair, context or Context())


def test_the_networks_of_the_paper_have_its_sizes_and_take_a_step():
    gan = Gan(4, PatchGrid(4, 4, 1.5), SharedGan.configure(preset="paper").options, 0, "cpu")
    sizes = [
        sum(p.numel() for p in net.parameters()) / 1e6
        for net in (gan.enlarger, gan.reducer, gan.discriminator)
    ]
    assert sizes == pytest.approx([29.0, 0.22, 2.3], rel=0.2)
    before = next(gan.enlarger.parameters()).clone()
    losses = gan.step(torch.rand(2, 1, 4, 4), torch.rand(2, 1, 16, 16), torch.tensor([0, 3]), 0)
    assert all(loss.isfinite() for loss in losses.values())
    assert not torch.equal(before, next(gan.enlarger.parameters()))


@pytest.mark.parametrize("kind", [SharedGan, IndividualGans])
@ctrl_c_enabled()
def test_training_resumes_after_ctrl_c_to_the_same_result(kind, tmp_path):
    class Interrupted(Context):
        def log(self, step, **values):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        translate(kind, Interrupted(checkpoints=tmp_path / "saved"))
    context = Context(checkpoints=tmp_path / "saved")
    assert_array_equal(translate(kind, context), translate(kind))
    assert "Resuming at step 1" in context.notes[0]


@ctrl_c_enabled()
def test_a_checkpoint_with_the_earlier_default_batch_is_continued(tmp_path):
    class Interrupted(Context):
        def log(self, step, **values):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        translate(context=Interrupted(checkpoints=tmp_path / "saved"), batch=4)
    context = Context(checkpoints=tmp_path / "saved")
    resumed = SharedGan.configure({"steps": 6, "patch": 6}).translate(SAMPLE.unmixing, SAMPLE.pair, context)
    assert_array_equal(resumed, translate(batch=4))
    assert ("Resuming at step 1" in context.notes[0], "batch=4" in context.warnings[0]) == (True, True)


def test_the_seed_matters():
    assert not np.array_equal(translate(), translate(context=Context(seed=1)))


def test_divergence_is_reported():
    with pytest.raises(DivergedError, match="learning_rate"):
        translate(learning_rate=100)


def test_patches_of_a_plane_are_planes_of_the_same_slope_at_many_angles():
    plane = torch.arange(60.0).expand(1, 60, 60)
    patches = PatchSampler(plane, np.ones((60, 60), bool), 8, 0, "bilinear").draw(
        [0], 50, np.random.default_rng(0)
    )
    down, across = (patches.diff(dim=axis).mean((1, 2, 3)) for axis in (2, 3))
    assert_allclose(torch.hypot(down, across), 1, atol=1e-3)
    assert len(np.unique(torch.atan2(down, across).round())) >= 6


def test_sliding_an_interpolator_equals_interpolating():
    grid, ramp = PatchGrid(8, 4, 2), np.add.outer(np.arange(17.0), np.arange(13)).astype("f")
    slid = slide(Interpolation(grid, "linear"), torch.tensor(ramp), grid, 1)
    assert_allclose(slid, np.asarray(enlarge(ramp[..., None], 4, 2, (68, 52), "linear"))[..., 0], atol=0.1)


def test_transport_takes_one_covariance_to_the_other():
    source, target = np.array([[2, 0.3], [0.3, 1]]), np.array([[1, -0.8], [-0.8, 1]])
    mixing = transport(source, target)
    assert_allclose(mixing.T @ source @ mixing, target)

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from posed import posed_pair
from scipy import ndimage
from synthetic import mixed_scene, observe

from fresco_bench.benchmark.validation import validate
from fresco_bench.benchmark.validation._cutting import cut_windows
from fresco_bench.benchmark.validation._full_resolution import _measure, unexplained_detail
from fresco_bench.benchmark.validation._survey import Survey
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.protocol import RunSpec

PLUGIN = '''
import numpy as np
from scipy import ndimage
from fresco_bench import Fusion, Method, hookimpl

class Steady(Method):
    """A regression, a little too bright."""
    name, tasks, gain = "steady", ("msr", "hsr"), 1.01

    def fuse(self, pair, context):
        spectra = pair.hsi.reshape(-1, pair.hsi.shape[2])
        sri = self.gain * pair.msi @ np.linalg.lstsq(spectra @ pair.response.T, spectra, 1e-3)[0]
        return Fusion(*[self.finish(sri, pair)] * 2)

    def finish(self, sri, pair): return sri

class Timid(Steady):
    """Exact, but it blurs if cells repeat their neighbours."""
    name, gain = "timid", 1

    def finish(self, sri, pair):
        repeats = (pair.hsi[1:] == pair.hsi[:-1]).all(2).any()
        return ndimage.gaussian_filter(sri, pair.scale * repeats, axes=(0, 1))

@hookimpl
def register_methods(register): register(Steady); register(Timid)
'''
SCENE = mixed_scene(144, 144, 12)


def vouched(pair):
    return replace(
        pair, pose_hint=Pose.similarity(pair.scale, 0, (pair.offset,) * 2).matrix, pose_trusted=True
    )


@pytest.mark.usefixtures("own_registry")
def test_a_method_that_blurs_a_geocoded_hsi_is_caught_though_walds_protocol_prefers_it():
    Path("mine.py").write_text(PLUGIN)
    registry().add_file(Path("mine.py"))
    pair = vouched(observe(SCENE, SCENE, msi_bands=4))
    hsi = pair.hsi.copy()
    hsi[5::6] = hsi[4::6]
    record = validate(replace(pair, hsi=hsi), ["timid", "steady"], Path("out"), plugins=[Path("mine.py")])
    standings = {standing["method"]: standing for standing in record["ranking"]}
    assert standings["timid"]["gain_db"] > standings["steady"]["gain_db"] > 3
    assert next(iter(standings)) == "steady"
    assert standings["steady"]["full_resolution"]["detail_shown"] > 0.99
    assert [warning.split(" shows")[0] for warning in record["warnings"]] == ["At full resolution timid"]


def test_independent_noise_as_strong_as_the_detail_leaves_half_unexplained_at_any_gain():
    msi, noise = np.random.default_rng(0).normal(size=(2, 90, 90, 2))
    valid = np.ones((90, 90), bool)
    assert unexplained_detail(7 * (msi + noise)[..., ::-1] + 3, msi, valid, 2) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("cells", [1, 2, 4])
def test_an_oversampled_hsi_is_reduced_from_its_true_resolution(cells):
    pair, *_, pose = posed_pair(scale=4 / cells, side=40 * cells, msi_side=150, sigma=0.45 * 4)
    survey = Survey.of(replace(pair, pose_hint=pose.matrix, pose_trusted=True))
    (window,), _ = survey.reduced_windows(None)
    assert (survey.oversampling, window.data.shape[:2], window.pair.scale) == (cells, (40, 40), 4)
    # A pixel's centre lies between two cells, and their mean adds to the PSF's variance.
    variance = 0.45**2 + (cells > 1) * (0.5 / cells) ** 2
    assert window.nyquist_gain == pytest.approx(np.exp(-(np.pi**2) * variance / 2), abs=0.05)


def test_windows_and_the_full_resolution_score_follow_the_displacement_field():
    straight = vouched(observe(SCENE, SCENE, msi_bands=4))
    bent = Pose(straight.pose_hint, 2 * np.sin(pixel_grid((36, 36))[..., ::-1] / 8))
    hsi = sample(ndimage.gaussian_filter(SCENE, 1.5, axes=(0, 1)), bent(pixel_grid((36, 36))))
    pair = replace(straight, hsi=hsi, hint_warp=bent.warp)
    whole, affine = (
        _measure(RunSpec(method="lanczos"), pair, pose, 1, [], "cpu", {})["unexplained"]
        for pose in (bent, Pose(bent.matrix))
    )
    assert (whole < 0.4, affine > 0.8) == (True, True)
    for part, pose in cut_windows(pair, bent, 16).values():
        for each in (pose, part.hinted_pose):
            seen = sample(part.msi, each(pixel_grid(part.hsi.shape)))
            assert np.corrcoef(seen.ravel(), (part.hsi @ part.response.T).ravel())[0, 1] > 0.97

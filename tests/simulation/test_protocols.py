"""Named protocols, and the sets of scenes that they stand for."""

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fresco_bench.benchmark.sweep.labels import identity
from fresco_bench.benchmark.sweep.suite import expand
from fresco_bench.simulation._scene_sets import each_scene
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.normalising import build_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_plugins.datasets.cave import Cave

SCENE = build_scene("synthetic", np.random.default_rng(0).random((34, 32, 31)))


@pytest.mark.parametrize(
    ("changes", "departures", "options"),
    [
        ({}, "", {"size": 3, "sigma": 0.5}),
        ({"dataset": "cave:balloons", "seed": 2}, "", {"size": 3, "sigma": 0.5}),
        ({"scale": 4}, ", scale=4", {"size": 3, "sigma": 0.5}),
        ({"degradation_options": {"sigma": 1}}, ", degradation.sigma=1", {"size": 3, "sigma": 1}),
        ({"degradation": "box", "msi_bands": 4}, ", degradation=box, msi_bands=4", {}),
    ],
)
def test_the_users_settings_win_and_are_named_as_departures(changes, departures, options):
    spec = RunSpec.parse({"protocol": "cave-x8", **changes})
    assert identity(spec, SCENE)["protocol"] == f"cave-x8{departures}"
    assert spec.degradation_options == options
    assert simulate(spec, SCENE).pair.msi.shape == (32, 32, changes.get("msi_bands", 3))


def test_dhifs_hsi_is_a_circular_convolution_sampled_as_in_its_program():
    case = simulate(RunSpec.parse({"protocol": "cave-dhif-x8"}), SCENE)
    taps = np.exp(-((np.arange(8) - 3.5) ** 2) / 8)
    psf = np.roll(np.pad(np.outer(taps, taps) / taps.sum() ** 2, (0, 24)), -4, (0, 1))
    blurred = np.fft.ifft2(np.fft.fft2(case.references.msi_sri[..., 0]) * np.fft.fft2(psf)).real
    assert_allclose(case.pair.hsi[..., 0], blurred[3::8, 3::8], atol=1e-6)
    assert case.pair.offset == 3.5


def test_caves_splits_have_the_published_sizes():
    assert {name: len(set(scenes)) for name, scenes in Cave.splits.items()} == {
        **{"bdt-train": 20, "bdt-test": 11, "dhif-train": 20, "dhif-test": 12}
    }


def test_balloons_has_its_files_own_scale_and_the_published_srf(real_data, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    (spec,) = each_scene([RunSpec.parse({"protocol": "cave-x4"})])
    case = simulate(spec, load_scene(spec))
    curves = np.loadtxt(real_data / "responses/Nikon_D700_31_bands.csv", delimiter=",")[:, 1:]
    assert_allclose(case.pair.response, (curves / curves.sum(0)).T, atol=1e-7)
    assert case.references.msi_sri.max() == pytest.approx(63238 / 65535)


def test_a_split_gives_the_scenes_at_hand_and_says_which(own_registry, caplog):
    networks.set_up()

    def scenes(**flags):
        specs = each_scene(expand({}, {"protocol": "toy", "method": ["gsa", "bicubic"], **flags}))
        return [(spec.dataset_options["scene"], spec.task) for spec in specs]

    assert scenes() == [("c", "msr"), ("c", "hsr"), ("d", "msr"), ("d", "hsr")]
    assert scenes(dataset_options={"scene": "a"}) == [("a", "msr"), ("a", "hsr")]
    assert not caplog.text
    assert scenes(dataset="blobs:more") == [("c", "msr"), ("c", "hsr")]
    assert "Of the 2 scenes of blobs:more, only these are at hand: c." in caplog.text

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from posed import posed_pair
from synthetic import mixed_scene, observe

import fresco_bench.cli
from fresco_bench import Context
from fresco_bench.benchmark.validation.likeness import noise_deviations
from fresco_bench.benchmark.validation.reading import read_pair
from fresco_bench.benchmark.validation.windows import reduced_windows
from fresco_bench.cli import validate
from fresco_bench.engine.method_call import execute
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.optics import coarsen, sigma_of

PLUGIN = """
from fresco_bench import Fusion, Method, hookimpl
from fresco_bench.errors import UnsupportedPairError

class Dim(Method):
    name, tasks = "dim", ("hsr",)
    def fuse(self, pair, context):
        return Fusion(hsi_sri=0.7 * pair.hsi.repeat(pair.scale, 0).repeat(pair.scale, 1))

class Picky(Dim):
    name = "picky"
    def fuse(self, pair, context):
        raise UnsupportedPairError("Not this pair.")

@hookimpl
def register_methods(register): register(Dim); register(Picky)
"""
PAIR = posed_pair(70, side=40, msi_side=150)[0]


@pytest.fixture
def run(cli, monkeypatch, own_registry):
    """The command on `PAIR`, with the HSI in units of 10,000."""
    monkeypatch.setattr(fresco_bench.cli, "app", app := typer.Typer())
    app.command()(validate.command)
    for name, array in (("hsi", 10_000 * PAIR.hsi), ("msi", 10_000 * PAIR.msi), ("response", PAIR.response)):
        np.save(f"{name}.npy", array)
    np.savetxt("nm.txt", 400 + 10 * np.arange(24))
    Path("mine.py").write_text(PLUGIN)
    start = (
        "hsi.npy msi.npy --response response.npy --scale 4 --wavelengths nm.txt --plugin mine.py --out out"
    )
    return lambda *more: cli(*start.split(), *more)


def test_methods_are_ranked_beside_interpolation_in_the_hsis_units(run, cli):
    done = run("--method", "dim", "--method", "mtf-glp", "--json")
    assert done.status == 0, done.err
    record = json.loads(done.out)
    assert record == json.loads(Path("out/validation.json").read_text())
    assert [standing["label"] for standing in record["ranking"]] == ["mtf-glp (registered)", "lanczos", "dim"]
    assert "worse than interpolation" in done.err
    assert [warning.split()[0] for warning in record["warnings"]] == ["dim"]

    (window,), _ = reduced_windows(PAIR, None)
    plain = np.asarray(execute(registry().method("lanczos"), window.pair, Context()).hsi_sri)
    errors = 10_000 * (coarsen(plain, 2, 3**0.5 * sigma_of(window.nyquist_gain)) - PAIR.hsi)
    with Path("out/error_by_wavelength.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [float(line["lanczos"]) for line in table] == pytest.approx(
        np.sqrt((errors**2).mean((0, 1))), rel=2e-3
    )
    assert (table[1]["wavelength (nm)"], Path("out/error_by_wavelength.png").is_file()) == ("410.0", True)
    assert record["ranking"][1]["scores"]["rmse"] == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-3)

    again = run("--method", "picky")
    assert (again.status, "1 of 2 runs are done already" in again.err) == (1, True)
    assert "At full resolution, 1 runs are done already; 0 to do" in again.err
    assert "picky has no result in 1 of 1 windows. Not this pair." in again.err
    assert "gain (dB)" in again.out


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--method", "gza"], "Did you mean 'gsa'"),
        (["--method", "lanczos"], "no method to compare"),
        (["--factor", "20"], "smaller factor"),
        (["--out", "nm.txt"], "not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_run(run, more, cause):
    done = run(*more)
    assert (done.status, cause in done.err, Path("out").exists()) == (2, True, False)


@pytest.mark.parametrize("gain", [0.2, 0.5])
def test_the_reduced_pair_has_the_blur_and_the_noise_of_the_real_one(gain):
    pair = posed_pair(25, side=40, msi_side=150, sigma=4 * np.sqrt(-2 * np.log(gain)) / np.pi)[0]
    levels, rng = np.linspace(0.002, 0.006, 24), np.random.default_rng(0)
    noisy = replace(pair, hsi=np.float32(rng.normal(pair.hsi, levels)))
    assert noise_deviations(noisy.hsi, noisy.hsi_valid)[3:-3] == pytest.approx(levels[3:-3], rel=0.25)
    (window,), _ = reduced_windows(noisy, None)
    assert window.nyquist_gain == pytest.approx(gain, abs=0.051)
    left = window.pair.hsi - coarsen(pair.hsi, 2, 3**0.5 * sigma_of(window.nyquist_gain))
    assert left.std() == pytest.approx(np.sqrt(np.mean(levels**2)), rel=0.2)


def test_a_pose_that_came_with_the_search_for_the_scale_is_not_passed_on():
    pair = read_pair(PAIR.hsi, PAIR.msi, PAIR.response, {}).pair
    assert (pair.scale, pair.pose_hint) == (4, None)


def test_a_small_hsi_at_a_large_scale_is_halved_and_keeps_its_scale():
    scene = mixed_scene(200, 200, 8)
    (window,), _ = reduced_windows(observe(scene, scene, scale=10, msi_bands=3), None)
    assert (window.pair.hsi.shape, window.pair.msi.shape, window.pair.scale) == (
        (10, 10, 8),
        (100, 100, 3),
        10,
    )
    with pytest.raises(InputError, match="larger image"):
        reduced_windows(observe(scene[:80], scene[:80], scale=10, msi_bands=3), None)


@pytest.mark.parametrize("mapped", [True, False])
def test_a_large_pair_gives_separate_windows_in_the_overlap_and_no_pose_that_the_user_did_not(mapped):
    scene = mixed_scene(300, 1500, 4)
    pose = Pose.similarity(2, 90, (1098.5, 0.5))
    pair = observe(np.rot90(scene[:, :1100]), scene, scale=2, msi_bands=2)
    pair = replace(pair, hsi=3 * pair.hsi, msi=3 * pair.msi)
    windows, divisor = reduced_windows(
        replace(pair, pose_hint=pose.matrix, pose_trusted=True) if mapped else pair, None
    )
    starts = sorted(int(window.name.split()[6]) for window in windows)
    assert (len(windows), np.diff(starts).min() >= 128, starts[-1] + 0.9 * 128 <= 550) == (3, True, True)
    assert max(window.data.max() for window in windows) == pytest.approx(1)
    assert divisor > 2
    for reduced in (window.pair for window in windows):
        assert (reduced.pose_trusted, reduced.pose_hint is not None) == (mapped, mapped)
        assert len(reduced.msi) < 200
        if mapped:
            points = Pose(reduced.pose_hint)(pixel_grid(reduced.hsi.shape))
            shown = inside(points, reduced.msi.shape)
            seen = sample(reduced.msi, points)[shown, 0], (reduced.hsi @ reduced.response.T)[shown, 0]
            assert np.corrcoef(*seen)[0, 1] > 0.97

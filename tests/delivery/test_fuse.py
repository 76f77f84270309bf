import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from files import UTM, listed, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io
from synthetic import mixed_scene, observe, psnr

import fresco_bench
from fresco_bench import delivery
from fresco_bench.io import sensors
from fresco_bench.system import staging

TRUTH = mixed_scene(64, 64)
PAIR = observe(TRUTH, TRUTH)
FUSE = ("fuse", "hsi.npy", "msi.npy", "--response", "response.npy", "--scale", 4, "--out", "out")
LANCZOS = (*FUSE, "--method", "lanczos")


@pytest.fixture(autouse=True)
def _inputs(_own_folders):
    for name in ("hsi", "msi", "response"):
        np.save(f"{name}.npy", getattr(PAIR, name))


def fuse(hsi=PAIR.hsi, msi=PAIR.msi, **settings):
    return fresco_bench.fuse(
        hsi, msi, **{"response": PAIR.response, "scale": 4, "options": {"steps": 0}} | settings
    )


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_files_and_record(cli):
    done = cli(*FUSE, "--set", "steps=0", "--json")
    record = json.loads(done.out)
    assert record == json.loads(Path("out/result.json").read_text())
    assert (record["method"], record["registration"]["found"]) == ("fresco-plus", True)
    assert record["seconds"].keys() >= {"msr", "hsr", "total"}
    assert min(psnr(np.load(f"out/{name}.npy"), TRUTH) for name in ("msi_sri", "hsi_sri")) > 45
    assert np.load("out/observed.npy").mean() > 0.95
    assert not Path("mlflow.db").exists()


@pytest.mark.parametrize(("hsi_unit", "msi_unit"), [(10_000, 1), (1, 10_000), (10_000, 10_000)])
def test_counts_and_reflectances_give_the_clean_result_in_the_units_of_the_hsi(hsi_unit, msi_unit):
    result = fuse(PAIR.hsi * hsi_unit, PAIR.msi * msi_unit, task="msr")
    assert_allclose(result.msi_sri / hsi_unit, fuse(task="msr").msi_sri, atol=1e-3)
    assert any("one scale" in note for note in result.record["notes"])


@pytest.mark.parametrize("method", ["fresco-plus", "lanczos", "hysure"])
def test_nodata_and_bad_bands_stay_out_and_come_back_as_nodata(method):
    def fused(junk):
        hsi, msi = PAIR.hsi.copy(), PAIR.msi.copy()
        hsi[..., 3], hsi[:2, :2], msi[-8:, -8:] = junk / 2, junk, junk
        return fuse(hsi, msi, method=method, nodata=junk, options={"steps": 5} if method != "lanczos" else {})

    result, other = fused(-5), fused(1e6)
    for name, hole in (("hsi_sri", np.s_[:8, :8]), ("msi_sri", np.s_[-8:, -8:])):
        if (sri := getattr(result, name)) is not None:
            expected = np.zeros(TRUTH.shape, bool)
            expected[hole] = expected[..., 3] = True
            assert_array_equal(np.isnan(sri), expected)
            assert_array_equal(sri, getattr(other, name))


def test_inputs_are_left_alone():
    hsi = 1000 * PAIR.hsi
    fuse(hsi, task="msr")
    assert_array_equal(hsi, 1000 * PAIR.hsi)


def test_georeferenced_products_with_a_sensor(cli):
    centres = np.linspace(430, 900, 24)
    place = "map info = {UTM, 1, 1, 600000, 3700000, 120, 120, 11, North, WGS-84}\n"
    write_envi("scène 1", PAIR.hsi, f"wavelength = {listed(centres)}\n{place}", dtype="<f4")
    response = sensors.response_of(sensors.choose_bands("sentinel-2a"), centres)
    grid = UTM["transform"] @ rasterio.Affine.translation(5, 9)
    write_raster("s2.tif", (1e4 * TRUTH[9:, 5:] @ response.T).astype("u2"), crs=UTM["crs"], transform=grid)
    flags = ("--sensor", "sentinel-2a", "--format", "geotiff", "--set", "steps=0", "--json")
    record = json.loads(cli("fuse", "scène 1.hdr", "s2.tif", "--out", "out", *flags).out)
    assert (record["scale"], record["scale_source"]) == (4, "pixel sizes")
    for name, transform, truth in (("msi_sri", grid, TRUTH[9:, 5:]), ("hsi_sri", UTM["transform"], TRUTH)):
        with rasterio.open(f"out/{name}.tif") as file:
            assert (file.transform, file.crs.to_epsg()) == (transform, 32611)
            assert float(file.tags(1)["wavelength"]) == 430
            assert psnr(np.moveaxis(file.read(), 0, 2), truth) > 30


def test_the_offset_moves_the_refined_grid_so_that_pixels_keep_their_place():
    where = fresco_bench.cube.Georeference((30, 2, 600, 1, -30, 900))
    assert_allclose(where.refined(4, 2).matrix @ [4 * 3 + 2, 4 * 5 + 2, 1], where.matrix @ [3, 5, 1])


def test_a_method_that_needs_a_whole_scale_gets_a_resampled_hsi():
    result = fuse(method="fresco", scale=3.6, materials=3, options={"steps": 2, "rounds": 2})
    assert result.hsi_sri.shape == (58, 58, 24)
    assert "resampled" in result.record["warnings"][0]
    assert psnr(result.hsi_sri, np.clip(fuse(method="lanczos", scale=3.6, options={}).hsi_sri, 0, 1)) > 25


@pytest.mark.parametrize("method", ["fresco-plus", "fresco"])
def test_odd_sides_and_an_hsi_smaller_than_a_patch(method):
    result = fuse(PAIR.hsi[:5, :3], PAIR.msi[:31, :17], method=method, options={"steps": 2})
    assert (result.msi_sri.shape, result.hsi_sri.shape) == ((31, 17, 24), (20, 12, 24))


def test_the_scale_and_the_response_can_be_found():
    result = fuse(msi=np.rot90(PAIR.msi[:56, 8:]), scale=None, response=None)
    assert (result.record["scale"], result.record["scale_source"]) == (4, "registration")
    assert psnr(result.msi_sri, np.rot90(TRUTH[:56, 8:])) > 40


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("--response", "hsi.npy"), "has shape"),
        (("--response", "none.csv"), "does not exist"),
        (("--materials", 99), "99 materials"),
        (("--method", "fersco"), "Did you mean 'fresco'"),
        (("--set", "stpes=1"), "Did you mean 'steps'"),
        (("--scale", 0), "scale"),
        (("--scale", 900), "limit"),
        (("--offset", 9), "offset"),
        (("--format", "tiff"), "geotiff"),
        (("--sensor", "rgb"), "one of them"),
        (("--out", "hsi.npy"), "not a folder"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, change, cause):
    before = set(Path().iterdir())
    done = cli(*FUSE, *change)
    assert (done.status, set(Path().iterdir())) == (2, before)
    assert cause in done.err


def test_swapped_images_are_explained():
    with pytest.raises(fresco_bench.InputError, match="Name the HSI first"):
        fuse(PAIR.msi, PAIR.hsi)


def test_results_are_replaced_only_on_request_and_inputs_never(cli):
    cli(*LANCZOS)
    Path("out/notes.txt").write_text("mine")
    assert "--overwrite" in cli(*LANCZOS).err
    assert "is an input" in cli("fuse", "out/hsi_sri.npy", *LANCZOS[2:], "--overwrite").err
    assert cli(*LANCZOS, "--overwrite", "--format", "mat").status == 0
    names = {"hsi_sri.mat", "hsi_sri.png", "notes.txt", "report.html", "result.json"}
    assert {path.name for path in contents()} == names
    assert io.loadmat("out/hsi_sri.mat")["cube"].shape == TRUTH.shape


def test_too_little_disk_is_refused_before_any_work(cli, monkeypatch):
    monkeypatch.setattr(staging.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    monkeypatch.setattr(delivery, "execute", None)
    done = cli(*LANCZOS)
    assert done.status == 2
    assert "GB free" in done.err


def in_subprocess(preamble, *flags):
    script = (
        f"{preamble}\nfrom fresco_bench.cli import main\nmain({[*map(str, LANCZOS), '--overwrite', *flags]})"
    )
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("format", ["npy", "envi", "geotiff", "mat"])
def test_a_disk_that_fills_while_writing_leaves_the_earlier_results(cli, format):
    cli(*LANCZOS)
    before = contents()
    done = in_subprocess(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000,) * 2)", "--format", format
    )
    assert (done.returncode, contents()) == (1, before)
    assert "Could not write" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_kill_while_writing_leaves_no_result_and_the_next_run_clears_up(cli):
    kill = "import os, fresco_bench.delivery as f; f.write_record = lambda *_: os.kill(os.getpid(), 9)"
    assert in_subprocess(kill).returncode == -9
    assert not Path("out").exists()
    assert cli(*LANCZOS).status == 0
    assert not list(Path().glob(".partial*"))


def test_salton_sea_as_it_is(real_data):
    folder = real_data / "salton-sea"
    result = fresco_bench.fuse(
        folder / "salton_sea_roi.mat", folder / "salton_sea_roi_3.2015.jpg", task="msr"
    )
    assert result.record["scale"] == pytest.approx(10.5, rel=0.03)
    assert result.record["registration"]["overlap"] > 0.95


def test_arrays_need_no_library_of_other_formats():
    absent = "import sys; sys.modules.update(dict.fromkeys(['rasterio', 'h5py', 'xarray']))"
    done = in_subprocess(absent)
    assert (done.returncode, "reader" in done.stderr) == (0, False), done.stderr

import io
import zipfile
from dataclasses import replace
from hashlib import sha1
from pathlib import Path

import numpy as np
import pytest
from loopback import serving
from PIL import Image
from scipy.io import savemat
from synthetic import mixed_scene

from fresco_bench import Cube, InputError
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.protocol import RunSpec
from fresco_plugins.datasets import indian_pines
from fresco_plugins.datasets.cave import Cave
from fresco_plugins.datasets.landscape import landscape
from fresco_plugins.datasets.published import cleanest_bands
from fresco_plugins.datasets.terrain import Terrain


def load(name, **options):
    return load_scene(RunSpec(dataset=name, dataset_options=options))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def counts(rows, columns, bands):
    tile = (
        200 * mixed_scene(64, 64, bands) + np.random.default_rng(0).integers(0, 4, (64, 64, bands))
    ).astype("u1")
    return np.tile(tile, (rows // 64 + 1, columns // 64 + 1, 1))[:rows, :columns]


def test_indian_pines_is_tensorlys():
    from tensorly.datasets import load_indian_pines

    scene, raw = load("indian-pines"), load_indian_pines().tensor
    np.testing.assert_allclose(scene.data, raw / raw.max(), atol=1e-7)
    assert (scene.synthetic, scene.wavelengths_nm.shape) == (False, (200,))


def test_indian_pines_wavelengths_follow_the_calibration(real_data):
    centres = np.loadtxt(real_data / "wavelengths/92AV3C.spc", skiprows=2)[:, 0]
    np.testing.assert_allclose(
        indian_pines.wavelengths_nm(), np.delete(centres, indian_pines.WATER_BANDS), atol=0.1
    )


@pytest.mark.parametrize(
    ("name", "hsi_shape"),
    [("jasper-ridge", (20, 20, 198)), ("samson", (19, 19, 156)), ("cave", (75, 75, 31))],
)
def test_public_scenes_are_the_pinned_ones(real_data, monkeypatch, name, hsi_shape):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    case = simulate(RunSpec(), load(name))
    assert (case.name, case.pair.hsi.shape) == (name, hsi_shape)


def test_terrain_sim_is_labelled_and_has_five_materials_and_more():
    scene = load("terrain-sim")
    assert (scene.data.shape, scene.synthetic, scene.materials) == ((500, 307, 75), True, 5)
    energy = np.linalg.svd(scene.data[::5, ::5].reshape(-1, 75), compute_uv=False) ** 2
    assert 1e-5 < energy[5:].sum() / energy.sum() < 1e-3


def test_a_landscape_follows_its_seed():
    first, again, other = (landscape((40, 50), np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_noisiest_and_the_empty_bands_go():
    data = counts(64, 64, 20).astype("f")
    data[..., [2, 11]] += np.random.default_rng(1).normal(0, 50, (64, 64, 2))
    data[..., 5], data[..., 6], data[3, 3] = 0, np.nan, np.nan
    kept = cleanest_bands(Cube(data, np.arange(20)), 16).wavelengths_nm
    assert set(range(20)) - set(kept) == {2, 5, 6, 11}


def test_terrain_from_a_server_to_a_score_with_a_stand_in_file(cli, monkeypatch):
    savemat("stand-in.mat", {"Ori_H": counts(500, 307, 166)})
    content = Path("stand-in.mat").read_bytes()
    with serving({"Terrain_std.mat": content}, monkeypatch) as (address, asked):
        name = sha1(b"blob %d\0" % len(content) + content).hexdigest()
        file = replace(Terrain.file, urls=(f"{address}/Terrain_std.mat",), git_blob_sha1=name)
        monkeypatch.setattr(Terrain, "file", file)
        assert not Terrain().is_ready()
        done = cli("run", "--method", "lanczos", "--dataset", "terrain", "--metric", "psnr", "--no-track")
    assert done.status == 0, done.err
    assert "lanczos on terrain:" in done.out
    assert (asked, Terrain().is_ready()) == (["Terrain_std.mat"], True)


@pytest.mark.parametrize("shape", [(307, 500, 91), (80, 500, 307), (50, 50, 80)])
def test_the_pinned_terrain_is_taken_as_it_is(shape, monkeypatch, caplog):
    Path("data/terrain").mkdir(parents=True)
    savemat(
        "data/terrain/Terrain_std.mat",
        {"Ori_H": np.random.default_rng(0).integers(9, size=shape, dtype="u1")},
    )
    monkeypatch.setattr(Terrain, "is_known", lambda *_: True)
    if 500 in shape:
        scene = load("terrain")
        assert (scene.name, scene.data.shape) == ("terrain", (500, 307, 75))
        assert "scaled band by band" in caplog.text
    else:
        with pytest.raises(InputError, match="is intact") as refusal:
            load("terrain")
        assert "eplace" not in str(refusal.value)


def test_other_data_does_not_run_under_terrains_name(caplog):
    Path("data/terrain").mkdir(parents=True)
    np.save("data/terrain/Terrain.npy", counts(307, 500, 75))
    scene = load("terrain")
    assert (scene.name, scene.data.shape) == ("terrain-unverified", (500, 307, 75))
    assert "not the known copy" in caplog.text
    np.save("data/terrain/Terrain.npy", counts(100, 100, 75))
    with pytest.raises(InputError, match="is not terrain"):
        load("terrain")


def test_pavia_has_the_papers_overlap():
    Path("data").mkdir()
    savemat("data/PaviaU.mat", {"paviaU": counts(610, 340, 103)})
    case = simulate(RunSpec(), load("pavia"))
    assert (case.pair.msi.shape, case.pair.materials) == ((300, 300, 15), 4)
    assert case.protocol["true_overlap"] == pytest.approx(0.62, abs=0.005)


def test_the_flight_line_is_unpacked_from_nested_archives(monkeypatch):
    dataset = indian_pines.IndianPinesLarge
    bundle = zipped({f"aviris_hyperspectral_data/{dataset.line.cached.name}": b"pixels"})
    Path("data").mkdir()
    archive = Path("data", dataset.file.cached.name)
    archive.write_bytes(zipped({"readme": b""}))
    with pytest.raises(InputError, match="holds no"):
        load(dataset.name)
    archive.write_bytes(zipped({"10_4231_R7RX991C/bundle.zip": bundle}))
    monkeypatch.setattr("fresco_bench.io.read_cube", lambda path, **_: Cube(counts(40, 12, 220)))
    with pytest.raises(InputError, match="is not indian-pines-large"):
        load(dataset.name)
    monkeypatch.setattr(indian_pines, "SMALLEST_LINE", (12, 40))
    scene = load(dataset.name)
    assert (scene.data.shape, scene.wavelengths_nm.shape) == ((12, 40, 106), (106,))
    assert dataset.line.cached.read_bytes() == b"pixels"


def test_a_cave_scene_is_read_from_the_archive():
    members = {}
    for band in reversed(range(1, 32)):
        buffer = io.BytesIO()
        Image.fromarray(np.eye(512, dtype="u2") * 1000 * band).save(buffer, "PNG", compress_level=1)
        members[f"balloons_ms/balloons_ms/balloons_ms_{band:02}.png"] = buffer.getvalue()
    Path("data").mkdir()
    Path("data", Cave.file.cached.name).write_bytes(zipped(members))
    scene = load("cave", scene="balloons")
    assert scene.name == "cave-balloons"
    np.testing.assert_allclose(scene.data[0, 0], np.arange(1, 32) / 31, atol=1e-7)
    with pytest.raises(InputError, match="Did you mean 'balloons'"):
        load("cave", scene="baloons")

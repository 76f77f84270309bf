"""What `fuse` says, and the bands that it writes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES
from synthetic import mixed_scene, observe

import fresco_bench
from fresco_bench import Cube
from fresco_bench.engine._verdict import verdict
from fresco_bench.plugin_host.registry import registry
from fresco_bench.system._folder_names import without_folders

TRUTH = mixed_scene(64, 64)
PAIR = observe(TRUTH, TRUTH)
FUSE = ("fuse", "hsi.npy", "msi.npy", "--scale", 4, "--out", "out", "--overwrite")


@pytest.fixture(autouse=True)
def _inputs(_own_folders):
    np.save("hsi.npy", 60_000 * PAIR.hsi)
    np.save("msi.npy", PAIR.msi)


def test_an_ordinary_pair_gets_a_few_lines_and_no_warning(cli):
    done = cli(*FUSE, "--set", "steps=0")
    aligned, quality, files = done.out.splitlines()
    assert aligned == "Co-registered: scale 4, the MSI covers 100% of the HSI."
    assert quality.startswith("Expected error: ")
    assert "hsi_sri.npy, msi_sri.npy" in files
    assert "Note" not in done.err
    record = json.loads(Path("out/result.json").read_text())
    assert ("is a guess" in done.err) != bool(record.get("response_refitted"))
    assert any("one scale" in note for note in record["notes"])


@pytest.mark.parametrize(("resolution", "said"), [(None, False), ([1.2, 1.3], False), ([2.04, 1.3], True)])
def test_the_true_resolution_is_said_if_the_grid_is_finer(resolution, said):
    lines = verdict({"method": "fresco-plus", "sampling": {"resolution": resolution}})
    assert ("The HSI's grid is finer than what it resolves: about 2.0 by 1.3 cells." in lines) == said


def test_a_guessed_response_that_stays_is_warned_of_and_verbose_says_the_rest(cli):
    done = cli(*FUSE, "--method", "gsa", "--verbose")
    assert "Warning: The spectral response (SRF) is a guess" in done.err
    assert "one scale" in done.err
    assert "No-reference scores" in done.out


@pytest.mark.parametrize(
    ("registration", "line"),
    [
        (None, "Not co-registered: gsa does not align the images."),
        ({"found": False, "source": None}, "Not aligned: no overlap of the images was found."),
        (
            {"found": False, "source": "map"},
            "Aligned by their georeferencing alone: the images do not confirm it.",
        ),
        (
            {
                "found": True,
                "scale": 10.5312,
                "rotation_degrees": -0.71,
                "overlap": 0.998,
                "moved_hsi_pixels": 1260,
            },
            "Co-registered: scale 10.5, turned by -0.7 degrees, shifted by 1,260.0 HSI pixels, the MSI covers 99% of "
            "the HSI.",
        ),
    ],
)
def test_the_wording(registration, line):
    record = {"method": "gsa", "registration": registration, "observed_share": 0.6}
    record |= {"expected_error": {"hsr": {"relative_rmse": 0.0312}}, "nodata_share": {"hsi": 0, "msi": 0.25}}
    assert verdict(record) == [
        line,
        "Expected error: 3.1% over the HSI's area. The detail is inferred, not observed, on 40% of the HSI's area.",
        "Left out as nodata, cloud or mask: 25% of the MSI.",
    ]


@pytest.mark.parametrize(
    "path",
    [r"C:\Users\Ann Lee\acme\a.tif", r"\\server\acme\a.tif", "/home/ann/acme data/a.tif", "~/acme/a.tif"],
)
def test_text_loses_its_folders(path):
    assert (
        without_folders(f"Cannot read {path}: 3/4 of it is nodata.")
        == "Cannot read a.tif: 3/4 of it is nodata."
    )


@pytest.mark.parametrize("largest", [0, 2**30])
@pytest.mark.parametrize(("listing", "bands"), [("450-550nm,20", [1, 2, 3, 4, 5, 6, 20]), (7, [7])])
def test_out_bands_are_those_of_the_whole_result(listing, bands, largest):
    hsi = Cube(PAIR.hsi, CENTRES, bad_bands=(0, 3))
    settings = {
        "response": PAIR.response,
        "scale": 4,
        "options": {"steps": 0},
        "largest_array_bytes": largest,
    }
    whole = fresco_bench.fuse(hsi, PAIR.msi, **settings)
    some = fresco_bench.fuse(hsi, PAIR.msi, out_bands=listing, out="out", format="envi", **settings)
    assert some.record["out_bands"] == bands
    assert some.record["expected_error"]["msr"] == pytest.approx(whole.record["expected_error"]["msr"])
    for name in ("msi_sri", "hsi_sri"):
        written = fresco_bench.read_cube(f"out/{name}.hdr")
        assert_allclose(written.data, np.asarray(getattr(whole, name))[..., bands], atol=1e-5)
        assert_array_equal(written.wavelengths_nm, CENTRES[bands])


@pytest.mark.parametrize(
    ("listing", "cause"), [("24", "--out-bands: 24 is not among"), ("500-600nm", "needs wavelengths")]
)
def test_out_bands_that_do_not_exist_are_refused(cli, listing, cause):
    done = cli(*FUSE, "--out-bands", listing)
    assert (done.status, cause in done.err) == (2, True)


def test_bands_of_mere_noise_have_the_files_numbers_and_do_not_count(own_registry):
    Path("noisy.py").write_text(
        "import numpy as np\n"
        "from fresco_bench import Fusion, Method, hookimpl\n"
        "class Noisy(Method):\n"
        "    name, tasks = 'noisy', ('hsr',)\n"
        "    def fuse(self, pair, context):\n"
        "        sri = pair.hsi.repeat(4, 0).repeat(4, 1)\n"
        "        return Fusion(hsi_sri=sri, hsi_uncertainty=np.full((64, 64), 0.01), details={'noise_bands': [4]})\n"
        "@hookimpl\n"
        "def register_methods(register): register(Noisy)"
    )
    registry().add_file(Path("noisy.py"))
    hsi = PAIR.hsi.copy()
    hsi[..., 5] *= 2
    record = fresco_bench.fuse(Cube(hsi, bad_bands=(0,)), PAIR.msi, scale=4, method="noisy").record
    level = np.sqrt(np.mean(np.delete(hsi, [0, 5], 2) ** 2))
    assert record["noise_bands"] == [5]
    assert record["expected_error"]["hsr"]["relative_rmse"] == pytest.approx(0.01 / level, 1e-4)

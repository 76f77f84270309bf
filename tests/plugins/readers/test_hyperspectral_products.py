import shutil
from pathlib import Path

import numpy as np
import products
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES, CORNER, COUNTS

from fresco_bench import InputError, read_cube

FLAGGED = [[0, 1], [0, 2], [0, 3]]


def assert_is_the_scene(cube, nodata=(), bad=(), flagged=None, mapped=True):
    expected = COUNTS / 1e4
    expected[..., list(bad)] = np.nan
    for pixel in nodata:
        expected[pixel] = np.nan
    assert_allclose(cube.data, expected, atol=1e-6)
    assert_allclose(cube.wavelengths_nm, CENTRES)
    assert flagged == (None if cube.flagged is None else np.argwhere(cube.flagged).tolist())
    if mapped:
        assert cube.georeference.transform == CORNER
        assert rasterio.CRS.from_user_input(cube.georeference.crs).to_epsg() == 32611


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("enmap", {"nodata": [(0, 0)], "flagged": FLAGGED}),
        ("desis", {"flagged": FLAGGED}),
        ("prisma", {}),
        ("emit", {"nodata": [(0, 0)], "flagged": FLAGGED}),
        ("aviris3", {}),
        ("tanager", {"bad": [5], "flagged": FLAGGED}),
        ("pace", {"flagged": FLAGGED, "mapped": False}),
        ("neon", {"bad": [5]}),
    ],
)
def test_each_product_gives_the_scene_and_passes_the_check(cli, name, facts):
    path = getattr(products, name)()
    assert_is_the_scene(read_cube(path), **facts)
    done = cli("check", name.replace("3", "-3"), "--sample", path)
    assert (done.status, done.out.count(" ok")) == (0, 3), done.out


@pytest.mark.parametrize("image", ["SPECTRAL_IMAGE.TIF", "spectral_image_cog.tiff", "SPECTRAL_IMAGE.BSQ"])
def test_enmap_by_any_of_its_names(image):
    folder = products.enmap(image, "metadata.xml")
    names = [path for path in folder.iterdir() if "QL_" not in path.name]
    for path in (folder, *names, shutil.make_archive("order", "zip", ".", "enmap")):
        assert_is_the_scene(read_cube(path), [(0, 0)], flagged=FLAGGED)


def test_enmap_as_a_zip_in_a_tar():
    shutil.make_archive("delivery/product/scene", "zip", products.enmap())
    cube = read_cube(shutil.make_archive("order", "gztar", ".", "delivery"))
    assert_is_the_scene(cube, [(0, 0)], flagged=FLAGGED)
    assert [file.name for file in cube.files] == ["order.tar.gz"]


def test_missing_metadata_is_said():
    next(products.enmap().glob("*.xml")).unlink()
    assert "METADATA.XML" in read_cube("enmap").notes[0]
    assert "wavelengths and gains are unknown" in read_cube("enmap").notes[0]


def test_two_scenes_in_a_folder_are_refused():
    shutil.copy(next(products.enmap().glob("*.tiff")), "enmap/ENMAP01-other-SPECTRAL_IMAGE.TIF")
    with pytest.raises(InputError, match="2 spectral images"):
        read_cube("enmap")


def test_the_header_of_desis_may_be_named():
    assert_is_the_scene(read_cube(next(products.desis().glob("*.hdr"))), flagged=FLAGGED)


def test_prisma_as_the_msi_is_its_panchromatic_band():
    shutil.make_archive("PRS", "zip", ".", products.prisma())
    pan = read_cube("PRS.zip", multispectral=True)
    assert_allclose(pan.data[::2, ::2, 0], products.FINE[..., :14].mean(2) / 1e4, atol=1e-4)
    assert pan.georeference.transform == (5, 0, 600_000, 0, -5, 3_700_000)


def test_a_named_variable_keeps_the_map():
    cube = read_cube(f"{products.tanager()}:HDFEOS/GRIDS/HYP/Data Fields/surface_reflectance_uncertainty")
    assert_allclose(cube.data, COUNTS / 9e4, rtol=1e-6)
    assert cube.georeference.transform == CORNER


@pytest.mark.parametrize(("pair", "size"), [(("emit", "zip"), 10), (("prisma", "prisma"), 5)])
def test_one_command_fuses_products_onto_their_maps(cli, pair, size):
    hsi = getattr(products, pair[0])()
    msi = shutil.make_archive("s2.SAFE", "zip", ".", products.sentinel_safe()) if "zip" in pair else hsi
    done = cli("fuse", hsi, msi, "--out", "out", "--set", "steps=0")
    assert done.status == 0, done.err
    for name in ("msi_sri", "hsi_sri"):
        with rasterio.open(f"out/{name}.tif") as file:
            assert (file.transform, file.crs.to_epsg()) == (products.grid(size)["transform"], 32611)
            means = np.moveaxis(file.read(), 0, 2).reshape(16, 30 // size, 12, 30 // size, 24).mean((1, 3))
        assert np.nanmean(np.abs(means - COUNTS / 1e4)) < 0.5 * np.std(COUNTS / 1e4, (0, 1)).mean()


def test_the_check_finds_a_reader_that_takes_everything(cli, own_registry):
    Path("greedy.py").write_text(
        "from fresco_bench import Reader, hookimpl\n"
        "class Greedy(Reader):\n"
        "    name, recognises, read = 'greedy', lambda self, path: path.suffix == '.tif', None\n"
        "@hookimpl\n"
        "def register_readers(register): register(Greedy)"
    )
    done = cli("check", "greedy", "--plugin", "greedy.py")
    assert done.status == 1
    assert "no product" in " ".join(done.out.split())


def test_a_real_neon_tile(real_data):
    import h5py

    cube = read_cube(real_data / "products/real/neon.h5")
    with h5py.File(real_data / "products/real/neon.h5") as file:
        assert_allclose(cube.data, file["SJER/Reflectance/Reflectance_Data"][()] / 1e4, rtol=1e-6)
    assert_array_equal(cube.georeference.transform, (1, 0, 257_000, 0, -1, 4_112_000))


def test_a_folder_with_one_product_among_its_companions():
    products.emit()
    products.write_band("quicklook.tif", COUNTS[..., 0])
    assert_is_the_scene(read_cube("."), [(0, 0)], flagged=FLAGGED)

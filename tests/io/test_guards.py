"""A file makes us read only what the user named, or what lies beside it."""

import io
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from files import UTM, counts, write_raster
from loopback import serving
from numpy.testing import assert_array_equal

from fresco_bench import InputError, read_cube
from fresco_bench.io import blamed_on
from fresco_bench.io.pixels import Pixels

PRIVATE = counts(16, 16, 4).astype("u1")


def vrt(name, source, attribute=False):
    link = f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
    link = f'<SimpleSource sourcefilename="{source}"/>' if attribute else link
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(
        f'<VRTDataset rasterXSize="16" rasterYSize="16"><VRTRasterBand dataType="Byte" band="1">{link}'
        "</VRTRasterBand></VRTDataset>"
    )
    return Path(name).absolute()


@pytest.fixture
def private():
    return Path(write_raster("elsewhere/private.tif", PRIVATE)).absolute()


@pytest.mark.parametrize("name", ["photo.tif", "photo.png", "X-SPECTRAL_IMAGE.BSQ"])
def test_a_vrt_under_another_name_is_refused(private, name):
    for path in (vrt(f"sent/{name}", private), shutil.make_archive("sent", "zip", "sent")):
        with pytest.raises(InputError, match="is a VRT"):
            read_cube(path)


def test_a_vrt_that_the_user_names_reads_local_files(private):
    vrt("inner.vrt", private)
    assert_array_equal(read_cube(vrt("outer.vrt", "inner.vrt")).data, PRIVATE[..., :1])


def test_no_local_file_reaches_a_server(monkeypatch):
    with serving({}, monkeypatch) as (address, asked):
        files = [vrt("a.vrt", f"/vsicurl/{address}/a.tif"), vrt("b.vrt", f"{address}/b.tif", attribute=True)]
        files += [vrt("c.vrt", vrt("c.tif", f"{address}/c.tif")), "c.tif", write_raster("d.tif", PRIVATE)]
        vrt("d.tif.msk", f"{address}/d.tif")
        for file in files:
            with pytest.raises(InputError):
                read_cube(file)
        large = np.tile(PRIVATE, (70, 70, 1))
        vrt("e.tif.ovr", f"{address}/e.tif")
        assert_array_equal(read_cube(write_raster("e.tif", large)).data, large)
    assert asked == []


def test_hdf5_takes_values_only_from_beside_it():
    Path("sent").mkdir()
    for name in ("private.h5", "sent/part.h5"):
        with h5py.File(name, "w") as file:
            file["cube"] = PRIVATE
    PRIVATE.tofile("private.bin")
    with h5py.File("sent/scene.h5", "w") as file:
        for name, source in (("near", "part.h5"), ("far", "../private.h5")):
            layout = h5py.VirtualLayout(PRIVATE.shape, "u1")
            layout[:] = h5py.VirtualSource(source, "cube", PRIVATE.shape)
            file.create_virtual_dataset(name, layout)
        file.create_dataset("raw", PRIVATE.shape, "u1", external=[("private.bin", 0, PRIVATE.size)])
        file["linked"] = h5py.ExternalLink("../private.h5", "cube")
    assert_array_equal(read_cube("sent/scene.h5:near").data, PRIVATE)
    for name, cause in (("far", "beside it"), ("raw", "beside it"), ("linked", "Unknown image")):
        with pytest.raises(InputError, match=cause):
            read_cube(f"sent/scene.h5:{name}")


def test_a_tar_needs_no_filter_and_stays_in_its_folder(private, monkeypatch):
    monkeypatch.delattr(tarfile.TarFile, "extractall")
    assert_array_equal(read_cube(shutil.make_archive("good", "tar", "elsewhere")).data, PRIVATE)
    with tarfile.open("bad.tar", "w") as tape:
        tape.addfile(tarfile.TarInfo("../outside.tif"), io.BytesIO())
    with pytest.raises(InputError, match="outside it"):
        read_cube("bad.tar")


def test_a_type_error_of_ours_is_not_the_files_fault():
    with pytest.raises(TypeError), blamed_on("x.tif"):
        Pixels.of(PRIVATE, band_axis="last")


def test_an_absurd_size_is_refused_before_its_pixels_are_thinned(cli):
    tiles = {"tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True}
    with rasterio.open("x.tif", "w", "GTiff", 400_000, 400_000, 4, dtype="uint8", **UTM, **tiles):
        pass
    done = cli("info", "x.tif")
    assert (done.status, "more than the limit" in done.err, "--" in done.err) == (2, True, False)

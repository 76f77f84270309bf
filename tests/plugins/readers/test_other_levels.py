"""Products at other processing levels, and as other programs save them."""

import json
from pathlib import Path

import h5py
import numpy as np
import products
import pytest
import rasterio
from files import UTM, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES, CORNER, COUNTS, FINE, SENTINEL, write_band, write_hdf5
from rasterio import warp

from fresco_bench import read_cube
from fresco_bench.io import raw, summary
from fresco_bench.preparation import loading


def test_sentinel_2b_at_level_1c_with_a_saturated_pixel():
    granule = "S2B_MSIL1C.SAFE/GRANULE/L1C_T11SPS_A01"
    stored, classes = SENTINEL.astype("u2") + 1000, np.zeros((8, 6, 3))
    stored[20, 20, 1], classes[0, :3] = 65535, np.eye(3)
    for index, band in enumerate(products.SENTINEL_BANDS):
        write_band(f"{granule}/IMG_DATA/T11SPS_20240101T101010_{band}.jp2", stored[..., index], 10)
    write_band(f"{granule}/IMG_DATA/T11SPS_20240101T101010_B12.jp2", stored[::2, ::2, 0], 20)
    write_band(f"{granule}/QI_DATA/MSK_CLASSI_B00.jp2", classes, 60, "u1")
    offsets = "<RADIO_ADD_OFFSET>-1000</RADIO_ADD_OFFSET>" * 13
    Path("S2B_MSIL1C.SAFE/MTD_MSIL1C.xml").write_text(
        f"<a><QUANTIFICATION_VALUE>10000</QUANTIFICATION_VALUE>{offsets}</a>"
    )
    cube = read_cube("S2B_MSIL1C.SAFE")
    assert np.argwhere(~cube.valid).tolist() == [[20, 20]]
    assert_allclose(cube.data[cube.valid], SENTINEL[cube.valid] / 1e4, atol=1e-6)
    assert (cube.flagged.sum(), cube.flagged[:6, :12].all()) == (72, True)
    assert read_cube("S2B_MSIL1C.SAFE", bands=["B2", "B12"]).wavelengths_nm[1] == 2184.5


def test_hls_s30_has_landsats_bandpasses():
    for index, band in enumerate(("B02", "B03", "B04", "B8A")):
        write_band(f"hls/HLS.S30.T11SPS.2024120T101159.v2.0.{band}.tif", COUNTS[..., index], dtype="i2")
    assert_allclose(read_cube("hls").wavelengths_nm, [482.5, 561.5, 654.5, 864.5])


def test_a_landsat_mtl_padded_with_nul_bytes():
    folder = products.landsat("LT05_L1TP_016037_19910813_20200814_02_T1", ["B1", "B2"])
    clean, mtl = read_cube(folder).data, next(folder.glob("*MTL.txt"))
    mtl.write_bytes((mtl.read_bytes() + b"END\n").ljust(65_535, b"\0"))
    assert_array_equal(read_cube(folder).data, clean)


def test_prisma_at_level_1_is_a_swath_of_radiance_with_clouds():
    fields, cloud = "HDFEOS/SWATHS/PRS_L1_HCO/Data Fields/", np.zeros((16, 12), "u1")
    cloud[0, :3] = 1, 10, 255
    arrays, facts = {f"{fields}Cloud_Mask": cloud}, {}
    for side, bands in (("Vnir", np.arange(12)[::-1]), ("Swir", np.arange(12, 24)[::-1])):
        arrays[f"{fields}{side.upper()}_Cube"] = COUNTS[..., bands].swapaxes(1, 2).astype("u2")
        facts |= {f"List_Cw_{side}": CENTRES[bands], f"List_Fwhm_{side}": np.full(12, 9)}
        facts |= {f"ScaleFactor_{side}": 100, f"Offset_{side}": 2}
    cube = read_cube(write_hdf5("PRS_L1.he5", arrays, {"/": facts}))
    assert_allclose(cube.data, COUNTS / 100 - 2, atol=1e-5)
    assert (cube.georeference, np.argwhere(cube.flagged).tolist()) == (None, [[0, 0]])


@pytest.mark.parametrize(("detector", "bands"), [("VNIR", np.s_[:10]), ("SWIR", np.s_[10:])])
def test_enmap_at_level_1b_has_a_file_per_detector(detector, bands):
    next(products.enmap().glob("*IMAGE*")).unlink()
    cube = read_cube(
        write_raster(f"enmap/ENMAP01-____L2A-DT01-SPECTRAL_IMAGE_{detector}.TIF", COUNTS[..., bands])
    )
    assert_allclose(cube.data, COUNTS[..., bands] / 1e4, rtol=1e-6)
    assert_array_equal(cube.wavelengths_nm, CENTRES[bands])


def test_desis_with_its_xml():
    next(products.desis().glob("*.hdr")).unlink()
    facts = "<wavelengthWidthOfBand>3.5</wavelengthWidthOfBand>"
    facts += "<gainOfBand>2e-4</gainOfBand><offsetOfBand>0.01</offsetOfBand>"
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{c}</wavelengthCenterOfBand>{facts}</band>" for c in CENTRES
    )
    Path("desis/DESIS-HSI-L2A-DT01-METADATA.xml").write_text(
        f"<a><bandCharacterisation>{bands}</bandCharacterisation></a>"
    )
    cube = read_cube("desis")
    assert_allclose(cube.data, COUNTS * 2e-4 + 0.01, rtol=1e-6)
    assert_array_equal([cube.wavelengths_nm, cube.widths_nm], [CENTRES, np.full(24, 3.5)])


def test_pace_prefers_surface_reflectance():
    with h5py.File(products.pace(), "r+") as file:
        file["geophysical_data/rhos"] = COUNTS / np.float32(5e3)
    assert_allclose(read_cube("PACE_OCI.L2.nc").data, COUNTS / 5e3, rtol=1e-6)


def test_beam_dimap_by_its_description_or_its_folder():
    Path("subset.data/vector_data").mkdir(parents=True)
    layers = dict(zip(("B2", "B3", "B4", "B8"), products.SENTINEL_BANDS.values(), strict=True))
    place = "map info = {UTM,1,1,600000,3700000,10,10,11,North,WGS-84}\ndata gain values = {1e-4}\n"
    for name, band in layers.items():
        write_envi(f"subset.data/{name}", FINE[..., [band]], place, dtype=">u2")
    assert_allclose(read_cube("subset.data").data, SENTINEL / 1e4, rtol=1e-6)
    others = {"view_zenith_B2": 3, "view_zenith_B3": 6}
    for name in (*others, "quality_aot"):
        write_envi(f"subset.data/{name}", FINE[..., :1], place)
    described = "".join(
        f"<Spectral_Band_Info><BAND_NAME>{name}</BAND_NAME><BAND_WAVELENGTH>{CENTRES[band]}</BAND_WAVELENGTH>"
        f"<NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED><NO_DATA_VALUE>{SENTINEL.max()}</NO_DATA_VALUE></Spectral_Band_Info>"
        for name, band in (layers | others).items()
    )
    Path("subset.dim").write_text(f"<Dimap_Document>{described}</Dimap_Document>")
    for cube in map(read_cube, ("subset.dim", "subset.data")):
        assert_array_equal(cube.valid, (SENTINEL.max() > SENTINEL).all(2))
        assert_allclose(cube.data[cube.valid], SENTINEL[cube.valid] / 1e4, rtol=1e-6)
        assert (cube.sensor, cube.wavelengths_nm.tolist()) == ("sentinel-2", [490, 550, 670, 830])


def test_acolite_gives_surface_reflectance_on_the_grid_of_its_coordinates():
    centres = UTM["transform"] @ tuple(np.indices((16, 12))[::-1].reshape(2, -1) + 0.5)
    lon, lat = np.reshape(warp.transform(UTM["crs"], "EPSG:4326", *centres), (2, 16, 12)).astype("f4")
    arrays = {
        f"{kind}_{centre:.0f}": COUNTS[..., band] / 1e4 + haze
        for band, centre in enumerate(CENTRES)
        for kind, haze in (("rhos", 0), ("rhot", 0.05))
    }
    cube = read_cube(write_hdf5("L2R.nc", arrays | {"lon": lon, "lat": lat}))
    assert_allclose(cube.data, COUNTS / 1e4, rtol=1e-6)
    assert_array_equal(cube.wavelengths_nm, CENTRES)
    assert_allclose(cube.georeference.transform, CORNER, rtol=0, atol=0.5)
    assert rasterio.CRS.from_user_input(cube.georeference.crs).to_epsg() == 32611
    assert_allclose(read_cube("L2R.nc:rhot").data, COUNTS / 1e4 + 0.05, rtol=1e-6)


def test_a_granule_past_the_size_limit_is_described_and_cropped(cli, monkeypatch):
    file = products.emit()
    for module in (raw, summary, loading):
        monkeypatch.setattr(module, "MOST_VALUES", 4000)
    monkeypatch.setattr(summary, "WINDOW_SIDE", 8)
    described = json.loads(cli("info", file, "--json").out)
    assert (described["shape"], described["nodata_pixels"]) == ([16, 12, 24], None)
    assert "not counted" in cli("info", file).out
    words = (
        "fuse",
        file,
        write_band("msi.tif", SENTINEL[:24, :24], 10),
        "--method",
        "bicubic",
        "--out",
        "out",
    )
    assert "give --crop, or pick an area with --bounds" in cli(*words).err
    assert "only its part around the MSI" in cli(*words, "--crop").err
    assert json.loads(Path("out/result.json").read_text())["inputs"]["hsi"]["shape"] == [9, 9, 24]

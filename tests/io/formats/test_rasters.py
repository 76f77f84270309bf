from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from files import UTM, counts, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fresco_bench import InputError, read_cube

CUBE = counts(16, 12).astype(np.uint16)


@pytest.mark.parametrize(("name", "driver"), [("x.tif", "GTiff"), ("x.jp2", "JP2OpenJPEG")])
def test_scale_and_offset_tags_apply_once(name, driver):
    cube = read_cube(write_raster(name, CUBE, driver, scales=0.01, offsets=-0.1, **UTM))
    assert_allclose(cube.data, 0.01 * CUBE - 0.1, atol=1e-6)
    assert cube.georeference.transform == (30, 0, 600_000, 0, -30, 3_700_000)


def test_nodata_corners_are_masked_and_a_lone_zero_is_not():
    stored = CUBE.copy()
    stored[0, :3] = stored[5, 5, 2] = 0
    assert np.argwhere(~read_cube(write_raster("x.tif", stored, nodata=0)).valid).tolist() == [
        [0, 0],
        [0, 1],
        [0, 2],
    ]


def test_a_fourth_byte_band_is_data_and_real_alpha_is_a_mask():
    pixels = CUBE[..., :4].astype(np.uint8)
    assert_array_equal(read_cube(write_raster("x.tif", pixels)).data, pixels)
    pixels[..., 3] = 255
    pixels[0, 0, 3] = 0
    Image.fromarray(pixels).save("x.png")
    cube = read_cube("x.png")
    assert (cube.band_names, int((~cube.valid).sum())) == (("red", "green", "blue"), 1)


def test_rgb_jpeg():
    Image.fromarray(CUBE[..., :3].astype(np.uint8)).save("x.jpg", quality=100, subsampling=0)
    assert_allclose(read_cube("x.jpg").data, CUBE[..., :3], atol=5)


def test_a_folder_of_16_bit_bands_is_stacked_in_numeric_order():
    Path("bands").mkdir()
    for band in range(12):
        Image.fromarray(200 * CUBE[..., band]).save(f"bands/b{band + 1}.png")
    assert_array_equal(read_cube("bands").data, 200 * CUBE[..., :12])


def test_each_band_file_keeps_its_own_nodata_and_must_cover_the_same_ground():
    for band, nodata in enumerate((65535, 9, 8)):
        stored = CUBE[..., band : band + 1] + 100
        stored[band, 0] = nodata
        write_raster(f"bands/B{band + 1}.tif", stored, nodata=nodata, **UTM)
    assert (~read_cube("bands").valid).sum() == 3
    write_raster("bands/B4.tif", CUBE[::2, ::2, :1], transform=rasterio.Affine(60, 0, 0, 0, -60, 0))
    with pytest.raises(InputError, match="other ground"):
        read_cube("bands", bands=["B1", "B4"])


def sentinel(**tags):
    folder = "S2.SAFE/GRANULE/L2A/IMG_DATA"
    stored = CUBE + 1000
    stored[0, 0] = 0
    for index, band in enumerate(("B02", "B03", "B04", "B08")):
        write_raster(
            f"{folder}/R10m/T11SPS_20240101T1_{band}_10m.jp2",
            stored[..., index : index + 1],
            "JP2OpenJPEG",
            **tags,
        )
    for band in ("B02", "B8A"):
        write_raster(
            f"{folder}/R20m/T11SPS_20240101T1_{band}_20m.jp2", stored[::2, ::2, 4:5], "JP2OpenJPEG", **tags
        )
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{band}">-1000</BOA_ADD_OFFSET>' for band in range(13))
    Path("S2.SAFE/MTD_MSIL2A.xml").write_text(
        f"<a><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets}</a>"
    )
    return folder


@pytest.mark.parametrize("tags", [{}, {"scales": 1e-4, "offsets": -0.1}])
def test_sentinel_2_offset_applies_once(tags):
    for place in (f"{sentinel(**tags)}/R10m", "S2.SAFE"):
        cube = read_cube(place)
        assert cube.band_names == ("B02", "B03", "B04", "B08")
        assert_allclose(cube.data[1:], CUBE[1:, :, :4] / 1e4, atol=1e-7)
        assert not cube.valid[0, 0]


def test_sentinel_2_override_and_choice_of_bands():
    sentinel()
    cube = read_cube("S2.SAFE", value_offset=0, bands=["B4", "B8A"])
    assert_allclose(cube.data[2:, :, 0], (CUBE[2:, :, 2] + 1000) / 1e4, atol=1e-7)
    assert_allclose(cube.data[2::2, ::2, 1], (CUBE[2::2, ::2, 4] + 1000) / 1e4, atol=1e-7)


def test_landsat_and_hyperion_folders():
    for band in (1, 2, 3):
        write_raster(f"l/LC09_L2SP_040037_SR_B{band}.TIF", CUBE[..., band : band + 1] + 8000)
        write_raster(f"h/EO1H0400372_B{69 + band:03}_L1T.TIF", CUBE[..., band : band + 1])
    write_raster("l/LC09_L2SP_040037_ST_B10.TIF", CUBE[..., :1])
    write_raster("l/LC09_L2SP_040037_QA_PIXEL.TIF", CUBE[..., :1])
    assert_allclose(read_cube("l").data, (CUBE[..., 1:4] + 8000) * 2.75e-5 - 0.2, atol=1e-6)
    hyperion = read_cube("h")
    assert_allclose(hyperion.data, CUBE[..., 1:4] / [40, 80, 80], rtol=1e-6)
    assert_allclose(hyperion.wavelengths_nm, [1058.05, 852, 862.09], atol=0.1)


def test_enmap_takes_wavelengths_and_gains_from_its_metadata():
    write_raster("e/ENMAP01-SPECTRAL_IMAGE.TIF", CUBE, **UTM)
    facts = "<FWHMOfBand>6</FWHMOfBand><GainOfBand>1e-4</GainOfBand><OffsetOfBand>0</OffsetOfBand>"
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{420 + n}</wavelengthCenterOfBand>{facts}</bandID>"
        for n in range(24)
    )
    Path("e/ENMAP01-METADATA.XML").write_text(f"<a><bandCharacterisation>{bands}</bandCharacterisation></a>")
    cube = read_cube("e")
    assert_allclose(cube.data, CUBE / 1e4, rtol=1e-6)
    assert_array_equal(cube.wavelengths_nm, 420 + np.arange(24))


def test_prisma_joins_its_spectrometers():
    with h5py.File("PRS.he5", "w") as file:
        for side, bands in (("Vnir", np.arange(12)[::-1]), ("Swir", np.arange(12, 24)[::-1])):
            file[f"HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/{side.upper()}_Cube"] = CUBE[..., bands].swapaxes(
                1, 2
            )
            file.attrs.update({f"List_Cw_{side}": 400 + 10 * bands, f"List_Fwhm_{side}": np.full(12, 9)})
            file.attrs.update({f"L2Scale{side}Min": 0, f"L2Scale{side}Max": 1})
    assert_allclose(read_cube("PRS.he5").data, CUBE / 65535, rtol=1e-6)

from pathlib import Path

import numpy as np
import pytest
from files import counts, listed, write_envi
from numpy.testing import assert_allclose, assert_array_equal

from fresco_bench import InputError, read_cube

CUBE = counts()


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("dtype", ["<u1", "<i2", ">i2", ">i4", "<f4", ">f8", ">u2", "<u4", "<i8", ">u8"])
@pytest.mark.parametrize("skip", [0, 13])
def test_every_layout_gives_the_same_cube(interleave, dtype, skip):
    assert_array_equal(read_cube(write_envi("x", CUBE, "", interleave, dtype, skip)).data, CUBE)


@pytest.mark.parametrize(
    ("header", "data"), [("x.hdr", "x.img"), ("x.img.hdr", "x.img"), ("x.HDR", "x"), ("é b.hdr", "é b.BSQ")]
)
def test_either_file_may_be_named(header, data):
    write_envi("y", CUBE).rename(header)
    Path("y.img").rename(data)
    assert_array_equal(read_cube(header).data, CUBE)
    assert_array_equal(read_cube(data).data, CUBE)


def test_untidy_header():
    lines = ",\n; bands = 3\n".join(map(str, range(400, 640, 10)))
    header = write_envi("x", CUBE, f"description = {{café\nlines = 2}}\nwavelength = {{\n{lines}\n}}\n")
    header.write_bytes(header.read_text().upper().replace("\n", "\r\n").encode("latin-1"))
    cube = read_cube(header)
    assert_array_equal(cube.data, CUBE)
    assert_array_equal(cube.wavelengths_nm, np.arange(400, 640, 10))


def test_bad_band_list_nodata_gains_and_scale_factor_apply():
    stored = CUBE.copy()
    stored[0, 0] = -1
    extra = f"bbl = {listed([0.0] + [1.0] * 23)}\ndata ignore value = -1\nreflectance scale factor = 100\n"
    extra += f"data gain values = {listed([2] * 24)}\ndata offset values = {listed([10] * 24)}\n"
    cube, expected = read_cube(write_envi("x", stored, extra)), (2.0 * CUBE + 10) / 100
    expected[0, 0] = expected[..., 0] = np.nan
    assert_allclose(cube.data, expected, rtol=1e-6)
    assert cube.bad_bands == (0,)


def test_short_data_file_is_refused_with_both_sizes():
    write_envi("x", CUBE)
    Path("x.img").write_bytes(bytes(100))
    with pytest.raises(InputError, match=f"100 bytes.*{CUBE.nbytes}"):
        read_cube("x.hdr")


def test_header_past_the_size_limit_is_refused():
    with pytest.raises(InputError, match="more than the limit"):
        read_cube(write_envi("x", CUBE, "lines = 900000\nsamples = 900000\n"))


@pytest.mark.parametrize(
    ("divisor", "unit", "inferred"),
    [(1, "Nanometers", False), (1000, "Micrometers", False), (1000, "", True), (1, "Unknown", True)],
)
def test_wavelengths_become_nanometres_and_keep_their_order(divisor, unit, inferred):
    centres = np.r_[400:520:10, 495:615:10]
    cube = read_cube(
        write_envi("x", CUBE, f"wavelength units = {unit}\nwavelength = {listed(centres / divisor)}\n")
    )
    assert_allclose(cube.wavelengths_nm, centres)
    assert any("inferred" in note for note in cube.notes) == inferred


def test_map_info():
    extra = "map info = {UTM, 1, 1, 600000, 3700000, 30, 30, 11, North, WGS-84}\n"
    where = read_cube(write_envi("x", CUBE, extra)).georeference
    assert where.transform == (30, 0, 600_000, 0, -30, 3_700_000)
    assert "11" in where.crs

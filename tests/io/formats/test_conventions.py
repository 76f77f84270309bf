"""What files say beside their pixels: missing values, the names of bands, and which way is up."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from files import UTM, counts, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from products import write_hdf5
from scipy import io

from fresco_bench import InputError, read_cube

CUBE = counts(16, 12)
TEXTURED = counts(30, 20) + np.random.default_rng(0).integers(0, 40, (30, 20, 1))


@pytest.mark.parametrize(
    ("dtype", "attributes", "stored"),
    [
        ("i2", {"_FillValue": -1, "missing_value": [-2, -3]}, [-1, -2, -3]),
        ("i2", {"valid_range": [0, 1000]}, [-5, 1001]),
        ("i2", {"valid_max": 1000, "scale_factor": 1e-3}, [20_000]),
        ("i2", {"valid_range": [0.0, 1.0], "scale_factor": 1e-3}, [-1, 1001]),
        ("i2", {"valid_range": [0.0, 1000.0], "scale_factor": 1e-3}, [-1, 1001]),
        ("f4", {"valid_min": 0, "missing_value": 1e20}, [-0.5, 1e20]),
        ("f4", {}, [9.969209968386869e36]),
        ("i2", {}, [-32767]),
    ],
)
def test_what_cf_and_netcdf_define_as_missing_is_nodata(dtype, attributes, stored):
    values = CUBE.astype(dtype)
    values[5, 2 : 2 + len(stored), 7] = stored
    axes = {"y": np.arange(16)[::-1], "x": np.arange(12), "band": np.arange(24)}
    cube = read_cube(
        write_hdf5("x.nc", {"cube": values, **axes}, {"cube": attributes}, {"cube": tuple(axes)})
    )
    assert np.argwhere(~cube.valid).tolist() == [[5, 2 + index] for index in range(len(stored))]
    assert_allclose(cube.data[6], CUBE[6] * attributes.get("scale_factor", 1), rtol=1e-6)


def dataset():
    axes = {
        "band": ["nir", "red", "green"],
        "y": 3_699_985 - 30 * np.arange(16),
        "x": 600_015 + 30 * np.arange(12),
    }
    axes["spatial_ref"] = ((), 0, {"crs_wkt": rasterio.CRS.from_epsg(32611).wkt})
    values = np.moveaxis(CUBE[..., :3], 2, 0) / 1e3
    values[:, 4, 4] = np.nan
    return xarray.Dataset({"reflectance": (("band", "y", "x"), values)}, axes)


@pytest.mark.filterwarnings("ignore:.*(Zarr|specification)")
@pytest.mark.parametrize("form", [2, 3, "classic"])
@pytest.mark.parametrize("packing", [{}, {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -7}])
def test_zarr_and_netcdf_as_xarray_writes_them(form, packing):
    if form == "classic":
        dataset().to_netcdf(name := "x.nc", engine="scipy", encoding={"reflectance": packing})
    else:
        pytest.importorskip("xarray", "2025.1", "an older xarray cannot write with zarr 3")
        dataset().to_zarr(name := "x.zarr", zarr_format=form, encoding={"reflectance": packing})
    for cube in (read_cube(name), read_cube(f"{name}:reflectance")):
        assert_allclose(cube.data, np.moveaxis(dataset().reflectance.values, 0, 2), atol=1e-6)
        assert cube.band_names == ("nir", "red", "green")
        assert cube.georeference.transform == tuple(UTM["transform"])[:6]


def test_a_zarr_store_is_never_unpickled():
    Path("x.zarr").mkdir()
    Path("x.zarr/.zarray").write_text(json.dumps({"shape": [4, 4], "filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickled"):
        read_cube("x.zarr")


@pytest.mark.parametrize("batch", [np.moveaxis(TEXTURED, 2, 0)[None], TEXTURED[None], TEXTURED[..., None]])
def test_a_batch_of_one_is_that_image(batch):
    np.save("x.npy", batch)
    np.savez("x.npz", output=batch)
    io.savemat("x.mat", {"output": batch})
    for name in ("x.npy", "x.npz", "x.mat", write_hdf5("x.h5", {"output": batch})):
        assert_array_equal(read_cube(name).data, TEXTURED)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["x.jpg", "x.png", "x.tif"])
def test_a_photograph_is_read_as_viewers_show_it(name, orientation):
    tags, stored = Image.Exif(), CUBE[..., : 3 if name == "x.jpg" else 4].astype("u1")
    tags[0x112], stored[..., 3:], stored[1, 2, 3:] = orientation, 255, 0
    Image.fromarray(stored).save(
        name, exif=tags, **({"quality": 100, "subsampling": 0} if name == "x.jpg" else {})
    )
    picture = Image.fromarray(stored)
    picture.info["exif"] = tags.tobytes()
    shown, cube = np.asarray(ImageOps.exif_transpose(picture)), read_cube(name)
    assert_array_equal(cube.valid, shown[..., 3:].all(2))
    assert_allclose(cube.data[cube.valid], shown[cube.valid, :3], atol=4)


@pytest.mark.parametrize(
    ("tags", "names"),
    [
        ("blue green red", ("blue", "green", "red")),
        ("red green blue undefined", ("red", "green", "blue", "nir")),
        ("gray undefined undefined", None),
    ],
)
def test_colour_tags_name_the_bands(tags, names):
    write_raster("x.tif", CUBE[..., : len(tags.split())], **UTM)
    with rasterio.open("x.tif", "r+") as file:
        file.colorinterp = [rasterio.enums.ColorInterp[tag] for tag in tags.split()]
    assert read_cube("x.tif").band_names == names

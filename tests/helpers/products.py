"""Small files in the layouts of providers' products, written without the project's own code."""

import json
from pathlib import Path

import h5py
import numpy as np
import rasterio
from files import UTM, listed, write_envi, write_raster
from synthetic import mixed_scene

FINE = (500 + 4000 * mixed_scene(48, 36, 24)).astype(np.int16)
"""Counts at 10 m. The hyperspectral products hold its means at 30 m."""
COUNTS = FINE.reshape(16, 3, 12, 3, 24).mean((1, 3)).astype(np.int16)
CENTRES = np.arange(430.0, 900, 20)
CORNER = (30, 0, 600_000, 0, -30, 3_700_000)
SENTINEL_BANDS = {"B02": 3, "B03": 6, "B04": 12, "B08": 20}
SENTINEL = FINE[..., list(SENTINEL_BANDS.values())]


def grid(size):
    return {"crs": UTM["crs"], "transform": rasterio.Affine(size, 0, 600_000, 0, -size, 3_700_000)}


def write_band(path, band, size=30, dtype="u2", **profile):
    driver = "JP2OpenJPEG" if str(path).endswith(".jp2") else "GTiff"
    return write_raster(path, np.atleast_3d(band).astype(dtype), driver, **grid(size), **profile)


def write_hdf5(path, arrays, attributes=None, dimensions=None):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
        for name, scales in (dimensions or {}).items():
            for axis, scale in enumerate(scales):
                file[scale].make_scale()
                file[name].dims[axis].attach_scale(file[scale])
    return path


def enmap(image="SPECTRAL_IMAGE_COG.tiff", metadata="METADATA.xml"):
    """Its first pixel is background, and the next three are cloud, cirrus and shadow."""
    start, stored = "enmap/ENMAP01-____L2A-DT01-", COUNTS.copy()
    stored[0, 0] = -7
    for column, layer in enumerate(("CLOUD", "CIRRUS", "CLOUDSHADOW", "CLASSES"), 1):
        write_band(f"{start}QL_QUALITY_{layer}.TIF", np.arange(192).reshape(16, 12) == column, dtype="u1")
    if image.endswith("BSQ"):
        write_envi(
            f"{start}SPECTRAL_IMAGE", stored, "map info = {UTM,1,1,600000,3700000,30,30,11,North,WGS-84}"
        )
        Path(f"{start}SPECTRAL_IMAGE.img").rename(start + image)
    else:
        write_raster(start + image, stored, **UTM)
    facts = "<FWHMOfBand>6</FWHMOfBand><GainOfBand>1e-4</GainOfBand><OffsetOfBand>0</OffsetOfBand>"
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{c}</wavelengthCenterOfBand>{facts}</bandID>" for c in CENTRES
    )
    Path(start + metadata).write_text(
        f"<a><backgroundValue>-7</backgroundValue><bandCharacterisation>{bands}</bandCharacterisation></a>"
    )
    return Path("enmap")


def desis():
    start = "desis/DESIS-HSI-L2A-DT01-"
    write_raster(f"{start}SPECTRAL_IMAGE.tif", COUNTS, **UTM)
    quality = np.zeros((16, 12, 10), "u1")
    quality[..., 1] = quality[0, 1, 0] = quality[0, 2, 5] = quality[0, 3, 6] = 1
    write_raster(f"{start}QL_QUALITY-2.tif", quality, **UTM)
    Path(f"{start}SPECTRAL_IMAGE.hdr").write_text(
        "ENVI\nsamples = 12\nlines = 16\nbands = 24\nfile type = TIFF\ndata type = 2\n"
        f"wavelength = {listed(CENTRES)}\ndata gain values = {listed([1e-4] * 24)}\n"
    )
    return Path("desis")


def prisma():
    fields, arrays = "HDFEOS/SWATHS/PRS_L2D_{}CO/Data Fields/", {}
    facts = {"Epsg_Code": 32611, "Product_ULcorner_easting": 600_015, "Product_ULcorner_northing": 3_699_985}
    for side, bands in (("Vnir", np.arange(12)[::-1]), ("Swir", np.arange(12, 24)[::-1])):
        arrays[f"{fields.format('H')}{side.upper()}_Cube"] = (
            COUNTS[..., [0, *bands]].swapaxes(1, 2).astype("u2")
        )
        facts |= {f"List_Cw_{side}": [0, *CENTRES[bands]], f"List_Fwhm_{side}": np.full(13, 9)}
        facts |= {f"L2Scale{side}Min": 0, f"L2Scale{side}Max": 6.5535}
    arrays[f"{fields.format('P')}Cube"] = (2 * FINE[..., :14].mean(2)).repeat(2, 0).repeat(2, 1).astype("u2")
    return write_hdf5("PRS_L2D.he5", arrays, {"/": facts | {"L2ScalePanMin": 0, "L2ScalePanMax": 6.5535 / 2}})


def emit():
    """The swath is the map transposed, and the map's first cell is empty."""
    rows, columns = np.indices((16, 12)) + 1
    rows[0, 0] = columns[0, 0] = 0
    arrays = {
        "reflectance": COUNTS.swapaxes(0, 1) / np.float32(1e4),
        "location/glt_x": rows,
        "location/glt_y": columns,
    }
    facts = {
        "geotransform": [600_000, 30, 0, 3_700_000, 0, -30],
        "spatial_ref": rasterio.CRS.from_epsg(32611).wkt,
    }
    mask = np.zeros((12, 16, 3), "f")
    mask[1:3, 0, 0] = mask[3, 0, 1] = mask[5, 5, 2] = 1
    names = {"sensor_band_parameters/mask_bands": ["Cloud flag", "Cirrus flag", "Water flag"]}
    write_hdf5("EMIT_L2A_MASK_001_20230101T101010_01.nc", {"mask": mask, **names})
    return write_hdf5(
        "EMIT_L2A_RFL_001_20230101T101010_01.nc",
        arrays | {"sensor_band_parameters/wavelengths": CENTRES},
        {"/": facts, "reflectance": {"_FillValue": -9999.0}},
    )


def aviris3():
    cube, wavelengths = "reflectance/reflectance", "reflectance/wavelength"
    arrays = {cube: np.moveaxis(COUNTS, 2, 0) / 1e4, wavelengths: CENTRES, "transverse_mercator": 0}
    arrays |= {"easting": 600_015 + 30 * np.arange(12), "northing": 3_699_985 - 30 * np.arange(16)}
    attributes = {
        cube: {"grid_mapping": "transverse_mercator"},
        "transverse_mercator": {"crs_wkt": rasterio.CRS.from_epsg(32611).wkt},
    }
    return write_hdf5("AV3_RFL_ORT.nc", arrays, attributes, {cube: (wavelengths, "northing", "easting")})


def tanager():
    grid, cloud = "HDFEOS/GRIDS/HYP", np.zeros((16, 12), "u1")
    cloud[0, 1:4] = 1
    cube, planes = f"{grid}/Data Fields/surface_reflectance", np.moveaxis(COUNTS, 2, 0) / 1e4
    structure = "UpperLeftPointMtrs=(600000.0,3700000.0)\nLowerRightMtrs=(600360.0,3699520.0)\nZoneCode=11"
    arrays = {cube: planes, f"{cube}_uncertainty": planes / 9, f"{grid}/Data Fields/beta_cloud_mask": cloud}
    attributes = {
        grid: {"epsg_code": 32611},
        cube: {"wavelengths": CENTRES, "good_wavelengths": np.arange(24) != 5},
    }
    return write_hdf5("tanager.h5", arrays | {"HDFEOS INFORMATION/StructMetadata.0": structure}, attributes)


def pace():
    flags = np.full((16, 12), 2, "i4")
    flags[0, 1:4] = 512
    arrays = {
        "geophysical_data/Rrs": COUNTS - 500,
        "geophysical_data/Rrs_unc": COUNTS,
        "geophysical_data/l2_flags": flags,
    }
    arrays |= {
        "sensor_band_parameters/wavelength": np.arange(300, 340),
        "sensor_band_parameters/wavelength_3d": CENTRES,
    }
    return write_hdf5(
        "PACE_OCI.L2.nc", arrays, {"geophysical_data/Rrs": {"scale_factor": 1e-4, "add_offset": 0.05}}
    )


def neon():
    cube, facts = "SJER/Reflectance/Reflectance_Data", "SJER/Reflectance/Metadata"
    arrays = {
        cube: COUNTS,
        f"{facts}/Spectral_Data/Wavelength": CENTRES,
        f"{facts}/Coordinate_System/EPSG Code": "32611",
        f"{facts}/Coordinate_System/Map_Info": "UTM,1,1,600000,3700000,30,30,11,North,WGS-84,units=Meters,0",
    }
    attributes = {cube: {"Scale_Factor": [1e4]}, "SJER/Reflectance": {"Band_Window_1_Nanometers": [525, 535]}}
    return write_hdf5("neon.h5", arrays, attributes)


def sentinel_xml(path, offset=-1000):
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{band}">{offset}</BOA_ADD_OFFSET>' for band in range(13))
    Path(path).write_text(f"<a><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets}</a>")


def sentinel_safe():
    """SCL flags the top left 2 x 6 pixels of 10 m."""
    start = "S2A_MSIL2A.SAFE/GRANULE/L2A_T11SPS_A01/IMG_DATA/R{0}m/T11SPS_20240101T101010_{1}_{0}m.jp2"
    for name, band in SENTINEL_BANDS.items():
        write_band(start.format(10, name), FINE[..., band] + 1000, 10)
    classes = np.full((24, 18), 4)
    classes[0, :4] = 3, 9, 10, 11
    for name, band in (("B02", FINE[::2, ::2, 3]), ("B8A", FINE[::2, ::2, 22] + 1000), ("SCL", classes)):
        write_band(start.format(20, name), band, 20)
    write_band(start.format(10, "AOT"), FINE[..., 0], 10)
    sentinel_xml("S2A_MSIL2A.SAFE/MTD_MSIL2A.xml")
    return Path("S2A_MSIL2A.SAFE")


def sentinel_bands(names=tuple(SENTINEL_BANDS), suffix=".tif", added=1000):
    for index, name in enumerate(names):
        write_band(f"s2/{name}{suffix}", SENTINEL[..., index] + added, 10)
    return Path("s2")


def stac_item(offset, applied=False):
    assets = {
        colour: {
            "href": f"https://example.org/{name}.tif",
            "eo:bands": [{"center_wavelength": CENTRES[band] / 1000, "full_width_half_max": 0.05}],
            "raster:bands": [{"scale": 1e-4, "offset": offset}],
        }
        for colour, (name, band) in zip(("blue", "green", "red", "nir"), SENTINEL_BANDS.items(), strict=True)
    }
    properties = {"constellation": "sentinel-2", "earthsearch:boa_offset_applied": applied}
    Path("s2/item.json").write_text(json.dumps({"properties": properties, "assets": assets}))


def landsat(scene, bands, quality="QA_PIXEL", flags=(8, 4, 16)):
    """Band n holds band n of `COUNTS` plus 8000. The first pixel is fill, and the next three have these flags."""
    stored, qa = COUNTS + 8000, np.full((16, 12), 64)
    stored[0, 0], qa[0, 1:4] = 0, flags
    for name in bands:
        number = int(name.partition("B")[2].partition("_")[0])
        write_band(f"landsat/{scene}_{name}.TIF", stored[..., number])
    write_band(f"landsat/{scene}_{quality}.TIF", qa)
    gains = "".join(
        f"REFLECTANCE_MULT_BAND_{n} = {n}.0E-05\nREFLECTANCE_ADD_BAND_{n} = -0.1\n" for n in range(1, 10)
    )
    Path(f"landsat/{scene}_MTL.txt").write_text(
        f'LANDSAT_PRODUCT_ID = "{scene}"\nSUN_ELEVATION = 30.0\n{gains}'
    )
    return Path("landsat")

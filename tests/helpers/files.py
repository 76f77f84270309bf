"""Writing input files without the project's own writers."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
from synthetic import mixed_scene

UTM = {"crs": "EPSG:32611", "transform": rasterio.Affine(30, 0, 600_000, 0, -30, 3_700_000)}


def counts(rows=9, columns=7, bands=24):
    return (1 + 250 * mixed_scene(rows, columns, bands)).astype(np.int16)


def write_raster(path, cube, driver="GTiff", scales=None, offsets=None, tags=(), **profile):
    rows, columns, bands = cube.shape
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if driver == "JP2OpenJPEG":
        profile |= {"REVERSIBLE": "YES", "QUALITY": 100}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(path, "w", driver, columns, rows, bands, dtype=cube.dtype, **profile) as file:
            file.write(np.moveaxis(cube, 2, 0))
            if scales:
                file.scales, file.offsets = [scales] * bands, [offsets] * bands
            for index, band in enumerate(tags, 1):
                file.update_tags(index, **band)
    return path


def write_envi(name, cube, extra="", interleave="bsq", dtype="<i2", skip=0):
    order = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    code = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}[dtype[1:]]
    Path(f"{name}.img").write_bytes(bytes(skip) + cube.transpose(order).astype(dtype).tobytes())
    rows, columns, bands = cube.shape
    header = f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\n"
    header += f"data type = {code}\ninterleave = {interleave}\n"
    header += "byte order = 1\n" * (dtype[0] == ">") + f"header offset = {skip}\n" * bool(skip)
    Path(f"{name}.hdr").write_text(header + extra)
    return Path(f"{name}.hdr")


def listed(values):
    return "{" + ", ".join(map(str, values)) + "}"

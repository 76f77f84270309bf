"""An EMIT granule as real ones are: a turned swath of 60 m pixels, and a map grid in degrees."""

import numpy as np
import rasterio
from products import CENTRES, write_hdf5
from rasterio import warp

STEP = 0.000542232520256367
SIDE, CELLS = 40, (56, 68)
TURN = np.radians(35)
NAME = "EMIT_L2A_{}_001_20230101T101010_01.nc"


def ground(east, north):
    """Synthetic reflectance at metres from the granule's centre: waves of 4 to 9 swath pixels."""
    waves = np.sin(east / 41 + north / 97), np.cos(north / 47 - east / 130), np.sin(east / 88)
    return (0.3 + np.stack(waves, -1) @ np.random.default_rng(0).normal(0, 0.04, (3, 24))).astype("f4")


def granule(geolocated=True, longitude=-117.0, change=lambda swath: None, cloud=None):
    """Returns the file, the truth at the map's cells, and the table's `(row, column)` from 0."""
    local = f"+proj=tmerc +lat_0=35 +lon_0={longitude} +datum=WGS84"
    turn = 60 * np.array([[np.sin(TURN), np.cos(TURN)], [-np.cos(TURN), np.sin(TURN)]])
    metres = turn @ (np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2)
    lon, lat = np.reshape(warp.transform(local, "EPSG:4326", *metres), (2, SIDE, SIDE))
    west, north = longitude - STEP * CELLS[1] / 2, 35 + STEP * CELLS[0] / 2
    down, across = np.indices(CELLS).reshape(2, -1) + 0.5
    cells = np.array(warp.transform("EPSG:4326", local, west + STEP * across, north - STEP * down))
    table = (np.linalg.solve(turn, cells) + (SIDE - 1) / 2).round().astype("i4").reshape(2, *CELLS)
    table[:, ((table < 0) | (table >= SIDE)).any(0)] = -1
    swath = ground(*metres).reshape(SIDE, SIDE, -1)
    change(swath)
    arrays = {"reflectance": swath, "location/glt_y": table[0] + 1, "location/glt_x": table[1] + 1}
    arrays |= {"sensor_band_parameters/wavelengths": CENTRES}
    arrays |= {"location/lon": lon, "location/lat": lat} if geolocated else {}
    facts = {
        "geotransform": [west, STEP, 0, north, 0, -STEP],
        "spatial_ref": rasterio.CRS.from_epsg(4326).wkt,
    }
    if cloud is not None:
        mask = {"mask": cloud[..., None].astype("f"), "sensor_band_parameters/mask_bands": ["Cloud flag"]}
        write_hdf5(NAME.format("MASK"), mask)
    file = write_hdf5(NAME.format("RFL"), arrays, {"/": facts, "reflectance": {"_FillValue": -9999.0}})
    return file, ground(*cells).reshape(*CELLS, -1), table

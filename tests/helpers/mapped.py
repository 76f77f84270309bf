"""A synthetic pair as GeoTIFFs, written with rasterio alone."""

import numpy as np
import rasterio
from instruments import block_means, shaded_scene
from rasterio import Affine
from synthetic import block_response

TRUTH = shaded_scene(180, darkest=0.3)
UTM = "EPSG:32633"
FINE = Affine(5, 0, 760_000, 0, -5, 5_800_000)
"""Near the edge of the zone, where the next one's grid is turned against it."""
COARSE = FINE @ Affine.scale(6)


def write_tiff(path, image, transform, crs=UTM, **profile):
    rows, columns, bands = image.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, bands, crs, transform, image.dtype, **profile
    ) as file:
        file.write(np.moveaxis(image, 2, 0))
        if bands > 10:
            for band, centre in enumerate(np.linspace(420, 950, bands), 1):
                file.update_tags(band, wavelength=f"{centre:.1f}", wavelength_units="nm")
    return path


def write_pair(folder, hsi_map=COARSE, hsi_crs=UTM, hsi=None, shown=TRUTH):
    hsi = np.round(1e4 * (block_means(TRUTH) if hsi is None else hsi)).astype("int16")
    msi = shown @ block_response(8, 48)[[0, 2, 4, 6]].T
    return write_tiff(folder / "hsi.tif", hsi, hsi_map, hsi_crs), write_tiff(folder / "msi.tif", msi, FINE)


def corners(transform, side):
    return np.array([transform @ point for point in ((0, 0), (side, 0), (0, side), (side, side))])

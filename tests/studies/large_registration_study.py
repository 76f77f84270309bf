"""A large synthetic scene with everything at once: python tests/studies/large_registration_study.py [SEED]

The HSI has 1000 x 1000 cells in degrees, a drift of 8 pixels and 20% of cloud that no mask names. The MSI is in UTM.
"""

import resource
import sys
import time

import numpy as np
from rasterio import warp
from scipy import fft, ndimage

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.ops.pose import pixel_grid
from fresco_bench.ops.registration import register
from fresco_bench.preparation import open_pair
from fresco_bench.preparation.fuse_settings import FuseSettings

SIDE, DRIFT, CLOUD = 1000, 8, 0.2
DEGREES = Georeference((0.0003, 0, 13, 0, -0.0003, 50), "EPSG:4326")
UTM, FINE = Georeference((10, 0, 355_500, 0, -10, 5_541_500), "EPSG:32633"), (3600, 2400)


def texture(rng, shape, power, finest=0.0):
    """Noise of unit variance whose amplitude falls with this power of the frequency, and ends at `finest` pixels."""
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype("f")
    gains = (frequency + 0.002) ** -power * np.exp(-20 * (finest * frequency) ** 2)
    values = fft.irfft2(fft.rfft2(rng.standard_normal(shape, "f")) * gains, shape)
    return (values - values.mean()) / values.std()


def scene(rng):
    """Both cubes, the true place of each HSI pixel in the MSI, and the clouds."""
    shares = 1 / (1 + np.exp(-2 * np.dstack([texture(rng, FINE, 1.1) for _ in range(3)])))
    spectra = rng.uniform(0.02, 0.2, (3, 16)).astype("f")
    drift = np.dstack([texture(rng, (SIDE, SIDE), 0, SIDE / 12) for _ in range(2)])
    rows, columns = (
        (pixel_grid((SIDE, SIDE)) + DRIFT * drift / np.linalg.norm(drift, axis=2).max()).reshape(-1, 2).T
    )
    x, y, _ = DEGREES.matrix @ [rows, columns, np.ones_like(rows)]
    places = np.linalg.solve(UTM.matrix, [*warp.transform(DEGREES.crs, UTM.crs, x, y), np.ones_like(x)])[:2]
    blurred = np.moveaxis(ndimage.gaussian_filter(shares, (1.4, 0.9, 0)), 2, 0)
    seen = np.dstack(
        [ndimage.map_coordinates(band, places.reshape(2, SIDE, SIDE), order=1) for band in blurred]
    )
    weather = texture(rng, (SIDE, SIDE), 1.7)
    cloud = np.clip(4 * (weather - np.quantile(weather, 1 - CLOUD)), 0, 1)[..., None]
    hsi = (1 - cloud) * (seen @ spectra) + cloud * (0.6 + 0.1 * weather[..., None])
    hsi += 0.005 * rng.standard_normal(hsi.shape, "f")
    cubes = Cube(hsi.astype("f"), georeference=DEGREES), Cube(shares @ spectra[:, 1::4], georeference=UTM)
    return *cubes, places.T.reshape(SIDE, SIDE, 2), cloud[..., 0] > 0


if __name__ == "__main__":
    hsi, msi, places, cloud = scene(np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0))
    pair, start = open_pair(hsi, msi, None, FuseSettings(), Context()).pair, time.process_time()
    found = register(pair)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    errors = np.linalg.norm(
        (found.pose(pixel_grid(hsi.shape)) - places) @ np.linalg.inv(found.pose.linear).T, axis=2
    )
    print(
        f"{', '.join(found.model)}; confidence {found.confidence:.0f}; {seconds:.0f} s of CPU; peak {peak:.1f} GB"
    )
    for name, where in (("all", errors), ("clear", errors[~cloud]), ("under cloud", errors[cloud])):
        print(
            f"Error in HSI pixels, {name}: median {np.median(where):.3f}, 95% {np.quantile(where, 0.95):.3f}"
        )

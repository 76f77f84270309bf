"""Time and peak memory of reading and writing large files: python tests/studies/files_at_size.py [CASE]...

Each case runs in a process of its own, on synthetic files in the temporary folder.
"""

import multiprocessing
import sys
import tempfile
import time
from contextlib import chdir
from functools import partial

import numpy as np
import rasterio

import fresco_bench
from fresco_bench.lazy import LazyImage
from fresco_bench.system.devices import peak_memory_mb


def write_geotiff(name, side, bands, metres, corner=0):
    """Tiled uint16 that repeats one patch of 256 x 256 pixels."""
    patch = np.random.default_rng(0).integers(500, 5000, (bands, 32, 32), "u2").repeat(8, 1).repeat(8, 2)
    rows = np.tile(patch, side // 256 + 1)[..., :side]
    transform = rasterio.Affine(metres, 0, 600_000 + corner, 0, -metres, 3_700_000 - corner)
    profile = {"crs": "EPSG:32611", "transform": transform, "dtype": "uint16", "nodata": 0, "tiled": True}
    with (
        rasterio.Env(GDAL_CACHEMAX=64),
        rasterio.open(name, "w", "GTiff", side, side, bands, **profile) as file,
    ):
        for top in range(0, side, 256):
            file.write(rows[:, : side - top], window=((top, min(top + 256, side)), (0, side)))


def write_tile():
    write_geotiff("msi.tif", 10_980, 10, 10)
    write_geotiff("hsi.tif", 40, 60, 30, corner=51_200)


def write_array():
    np.save("image.npy", np.random.default_rng(0).random((1000, 1000, 224), np.float32))


def crop():
    fresco_bench.fuse("hsi.tif", "msi.tif", crop=True, out="out")


def read(name):
    fresco_bench.read_cube(name)


def write(format, dtype="float32", rows=750):
    """A quarter of one EnMAP-sized result, 2 GB as float32, from strips that cost nothing to compute."""
    strip = np.random.default_rng(0).random((100, 3000, 1), np.float32) * np.linspace(
        0.1, 0.5, 224, dtype="f"
    )
    image = LazyImage((rows, 3000, 224), lambda start, stop: strip[: stop - start])
    start = time.perf_counter()
    fresco_bench.write_cube("result", image, format, dtype=dtype)
    return time.perf_counter() - start


CASES = {
    "crop": (write_tile, crop),
    "read-hsi-geotiff": (partial(write_geotiff, "image.tif", 1000, 224, 30), partial(read, "image.tif")),
    "read-hsi-npy": (write_array, partial(read, "image.npy")),
    "read-msi-200-million": (partial(write_geotiff, "image.tif", 14_142, 4, 1), partial(read, "image.tif")),
    **{f"write-{format}": (None, partial(write, format)) for format in ("geotiff", "envi", "npy")},
    "write-geotiff-int16": (None, partial(write, "geotiff", "int16")),
    "write-cog-int16": (None, partial(write, "cog", "int16", rows=250)),
}


def measure(case):
    start = time.perf_counter()
    seconds = CASES[case][1]() or time.perf_counter() - start
    print(f"{case}: {seconds:.1f} s, {peak_memory_mb('cpu')['host']:.0f} MB", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for step in filter(None, (CASES[case][0], partial(measure, case))):
                process = multiprocessing.get_context("spawn").Process(target=step)
                process.start()
                process.join()

"""Whole processes side by side, pansharpening to a GeoTIFF: python tests/studies/pansharpening_study.py [small] [large]

The peers are GDAL's weighted Brovey and Orfeo's Bayesian fusion (Debian: gdal-bin, otb-bin, libotb-apps). The pairs are
simulated from Indian Pines at scale 3; the large one is that scene mirrored many times, which is why it is fused with
--trust-map. GDAL and fresco-plus are given the panchromatic band's response, which Orfeo fits itself.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import from_origin

from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.optics import coarsen, sigma_of
from fresco_bench.simulation.protocol import RunSpec

SCALE, NYQUIST_GAIN, PAN_NM = 3, 0.3, (480, 700)
SIZES = {"small": ((32, 21, 200), 3, ""), "large": ((500, 500, 54), 1, "--trust-map")}
"""The HSI's shape, of how many runs the quickest counts, and more flags for fresco-plus."""


def write_pair(folder, shape, corner=(0, 0)):
    """hsi.tif, pan.tif and response.npy. Returns the truth and the response."""
    scene = load_scene(RunSpec(dataset="indian-pines"))
    bands = np.linspace(0, scene.data.shape[2] - 1, shape[2]).round().astype(int)
    fine, data = (SCALE * shape[0], SCALE * shape[1]), scene.data[corner[0] :, corner[1] :, bands]
    truth = np.pad(data, [(0, fine[0]), (0, fine[1]), (0, 0)], "symmetric")[: fine[0], : fine[1]]
    response = np.float32(
        (scene.wavelengths_nm[bands] >= PAN_NM[0]) & (scene.wavelengths_nm[bands] <= PAN_NM[1])
    )
    response /= response.sum()
    np.save(folder / "response.npy", response[None])
    hsi = coarsen(truth, SCALE, SCALE * sigma_of(NYQUIST_GAIN))
    for name, image, metres in (("hsi", hsi, 10 * SCALE), ("pan", truth @ response[:, None], 10)):
        place = {"crs": "EPSG:32616", "transform": from_origin(500_000, 4_480_000, metres, metres)}
        with rasterio.open(
            folder / f"{name}.tif",
            "w",
            "GTiff",
            *image.shape[1::-1],
            image.shape[2],
            dtype="float32",
            **place,
        ) as file:
            file.write(np.moveaxis(image, 2, 0))
    return truth, response


def commands(response, more):
    """By tool, its command and the file that it writes."""
    weights = " ".join(f"-w {weight:.8f}" for weight in response)
    ours = f"fuse hsi.tif pan.tif --response response.npy --task msr --out out {more}"
    return {
        "GDAL": (
            f"gdal_pansharpen.py pan.tif hsi.tif out/gdal.tif {weights} -threads ALL_CPUS -q".split(),
            "gdal.tif",
        ),
        "Orfeo": (
            "otbcli_BundleToPerfectSensor -inp pan.tif -inxs hsi.tif -method bayes -out out/otb.tif float".split(),  # noqa: SIM905
            "otb.tif",
        ),
        "fresco-plus": ([sys.executable, "-m", "fresco_bench", *ours.split()], "msi_sri.tif"),
    }


def psnr(path, truth):
    """The mean over bands, without the rim of one HSI pixel, where the tools differ in what they leave out."""
    with rasterio.open(path) as file:
        result = np.moveaxis(np.nan_to_num(file.read()), 0, 2)
    errors = (np.clip(result, 0, 1) - truth)[SCALE:-SCALE, SCALE:-SCALE]
    return np.mean(10 * np.log10(truth.max((0, 1)) ** 2 / np.mean(errors**2, (0, 1), dtype=float)))


def compare(size):
    shape, repeats, more = SIZES[size]
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), {}
        truth, response = write_pair(folder, shape)
        for tool, (command, result) in commands(response, more).items():
            if not shutil.which(command[0]):
                print(f"{size}, {tool}: not measured, since {command[0]} is not installed")
                continue
            for _ in range(repeats):
                shutil.rmtree(folder / "out", ignore_errors=True)
                (folder / "out").mkdir()
                start = time.perf_counter()
                done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
                seconds[tool] = min(seconds.get(tool, np.inf), time.perf_counter() - start)
                if done.returncode:
                    sys.exit(f"{tool} failed:\n{done.stdout}{done.stderr}")
            decibels = psnr(folder / "out" / result, truth)
            print(f"{size}, {tool}: {seconds[tool]:.1f} s, {decibels:.1f} dB", flush=True)
    if "Orfeo" in seconds:
        print(f"{size}: fresco-plus takes {seconds['fresco-plus'] / seconds['Orfeo']:.2f} times Orfeo's time")


if __name__ == "__main__":
    for size in sys.argv[1:] or SIZES:
        compare(size)

"""Time and memory of the whole `fuse` command on synthetic files: python tests/benchmarks/sizes.py [METHOD:SIZE]..."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

SIZES = {"paper": (230, 71), "tenfold": (727, 71), "enmap": (1000, 224)}
"""The HSI's side and bands. The MSI has 4 bands and pixels a third as wide."""
DEFAULT = ["fresco-plus:paper", "fresco-plus:tenfold", "fresco:paper", "fresco:tenfold", "fresco-plus:enmap"]


def write_pair(folder, side, bands):
    """Patches of six materials at several sizes. The MSI is turned, and shifted by a fifth of its side."""
    rng, fine, shift = np.random.default_rng(0), 3 * side, 3 * side // 5
    fields = np.zeros((fine + shift, fine, 6), np.float32)
    for size in (4, 16, 64):
        noise = rng.standard_normal((len(fields) // size + 1, fine // size + 1, 6), np.float32)
        fields += noise.repeat(size, 0).repeat(size, 1)[: len(fields), :fine]
    maps = np.exp(ndimage.gaussian_filter(fields, 1, axes=(0, 1)))
    maps /= maps.sum(2, keepdims=True)
    spectra = ndimage.gaussian_filter1d(rng.random((6, bands), np.float32), bands / 20)
    response = (np.arange(bands) * 8 // bands == np.arange(4)[:, None]).astype("f")
    response /= response.sum(1, keepdims=True)
    np.save(folder / "hsi.npy", maps[:fine].reshape(side, 3, side, 3, 6).mean((1, 3)) @ spectra)
    np.save(folder / "msi.npy", np.rot90(maps[shift:] @ (spectra @ response.T)))
    np.save(folder / "response.npy", response)


def measure(job):
    method, size = job.split(":")
    with tempfile.TemporaryDirectory() as folder:
        write_pair(Path(folder), *SIZES[size])
        flags = (
            f"--response response.npy --scale 3 --method {method} --format geotiff --out out --json".split()
        )
        start = time.perf_counter()
        command = [sys.executable, "-m", "fresco_bench", "fuse", "hsi.npy", "msi.npy", *flags]
        record = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
        stages = {name: round(seconds) for name, seconds in record["seconds"].items()}
        print(
            f"{job}: {time.perf_counter() - start:.0f} s, {record['peak_memory_mb']['host']:.0f} MB, {stages}",
            flush=True,
        )


if __name__ == "__main__":
    for job in sys.argv[1:] or DEFAULT:
        measure(job)

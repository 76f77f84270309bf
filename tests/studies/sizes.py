"""Time and memory of the whole `fuse` command on synthetic files: python tests/studies/sizes.py [METHOD:SIZE]..."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

SIZES = {
    "paper": (230, 71, 3, 4),
    "tenfold": (727, 71, 3, 4),
    "enmap": (1000, 224, 3, 4),
    "pan-tenth": (348, 20, 6, 1),
    "pan": (1100, 20, 6, 1),
    "limit": (1400, 6, 10, 3),
}
"""The HSI's side and bands, the scale, and the MSI's bands. With 4 of those both tasks are done, and else MSR."""
DEFAULT = [f"fresco-plus:{size}" for size in ("paper", "enmap", "pan-tenth", "pan")]


def write_pair(folder, side, bands, scale, msi_bands):
    """Patches of six materials at several sizes. An MSI of 4 bands is turned, and shifted by a fifth of its side."""
    rng, fine = np.random.default_rng(0), scale * side
    shift = fine // 5 if msi_bands == 4 else 0
    fields = np.zeros((6, fine + shift, fine), np.float32)
    for field in fields:
        for size in (4, 16, 64):
            noise = rng.standard_normal((len(field) // size + 1, fine // size + 1), np.float32)
            field += noise.repeat(size, 0).repeat(size, 1)[: len(field), :fine]
        np.exp(ndimage.gaussian_filter(field, 1, truncate=2), out=field)
    fields /= fields.sum(0)
    spectra = ndimage.gaussian_filter1d(rng.random((6, bands), np.float32), bands / 20)
    response = (np.arange(bands) * 2 * msi_bands // bands == np.arange(msi_bands)[:, None]).astype("f")
    response /= response.sum(1, keepdims=True)
    coarse = fields[:, :fine].reshape(6, side, scale, fine).mean(2).reshape(6, side, side, scale).mean(3)
    np.save(folder / "hsi.npy", np.tensordot(coarse, spectra, (0, 0)))
    msi = np.tensordot(fields[:, shift:], spectra @ response.T, (0, 0))
    np.save(folder / "msi.npy", np.rot90(msi) if shift else msi)
    np.save(folder / "response.npy", response)


def measure(job):
    method, size = job.split(":")
    *_, scale, msi_bands = SIZES[size]
    with tempfile.TemporaryDirectory() as folder:
        write_pair(Path(folder), *SIZES[size])
        flags = f"--response response.npy --scale {scale} --method {method} --format geotiff --out out --json"
        flags += "" if msi_bands == 4 else " --task msr"
        start = time.perf_counter()
        command = [sys.executable, "-m", "fresco_bench", "fuse", "hsi.npy", "msi.npy", *flags.split()]
        record = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
        stages = {name: round(seconds) for name, seconds in record["seconds"].items()}
        page = Path(folder, "out/report.html").stat().st_size / 1e6
        print(
            f"{job}: {time.perf_counter() - start:.0f} s, {record['peak_memory_mb']['host']:.0f} MB, "
            f"a page of {page:.1f} MB, {stages}",
            flush=True,
        )


if __name__ == "__main__":
    for job in sys.argv[1:] or DEFAULT:
        measure(job)

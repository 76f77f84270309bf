"""Making a scene from raw pixels, in the same way for every dataset and for the user's own files."""

from hashlib import sha256

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import previews
from fresco_bench.lazy import Image
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.scene import Scene, Window
from fresco_bench.simulation.windows import default_windows


def build_scene(
    name: str,
    pixels: Image,
    *,
    windows: tuple[Window, Window] | None = None,
    rgb_bands: tuple[int, int, int] | None = None,
    wavelengths_nm: np.ndarray | None = None,
    materials: int | None = None,
    synthetic: bool = False,
) -> Scene:
    """Drop the bands that hold nothing, mask pixels with NaN, clip at 0 and divide by the maximum.

    `windows` are the MSI's and the HSI's.
    """
    data = np.array(pixels, np.float32, order="C")
    good = usable_bands(data)
    if not good.any():
        raise InputError(f"Every band of {name} is constant or nodata. Check the file and its nodata value.")
    if not good.all():
        data = np.ascontiguousarray(data[..., good])
        wavelengths_nm = None if wavelengths_nm is None else wavelengths_nm[good]
        if rgb_bands is not None:
            red, green, blue = np.maximum(np.cumsum(good)[list(rgb_bands)] - 1, 0).tolist()
            rgb_bands = red, green, blue
    valid = np.asarray(np.isfinite(data).all(2))
    if not valid.any():
        raise InputError(f"No pixel of {name} is valid in all bands. Mark the bands with gaps as bad.")
    data = fill_invalid(data, valid)
    peak = data.max()
    if peak <= 0:
        raise InputError(f"{name} has no positive value. Give reflectances, radiances or counts.")
    np.maximum(data, 0, out=data)
    data /= peak
    return Scene(
        name,
        data,
        checksum(data, valid),
        *(windows or default_windows(data.shape)),
        rgb_bands=rgb_bands or previews.rgb_bands(wavelengths_nm, data.shape[2]),
        wavelengths_nm=wavelengths_nm,
        mask=None if valid.all() else valid,
        materials=materials,
        synthetic=synthetic,
    )


def usable_bands(data: np.ndarray) -> np.ndarray:
    """True for each band whose finite values vary."""
    finite = np.isfinite(data)
    where = True if finite.all() else finite
    return data.max((0, 1), where=where, initial=-np.inf) > data.min((0, 1), where=where, initial=np.inf)


def checksum(*arrays: np.ndarray) -> str:
    """The SHA-256 of the arrays' shapes and values."""
    digest = sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()

"""The response: from a table, from a sensor's name, or estimated."""

import os
from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import sensors
from fresco_bench.io.tables import as_response, read_table
from fresco_bench.preparation.fuse_settings import InputSettings

Table = np.ndarray | str | os.PathLike[str]

_USUAL_COLOURS = {1: ["pan"], 3: ["red", "green", "blue"], 4: ["blue", "green", "red", "nir"]}
_SENTINEL = sensors.SENSORS["sentinel-2"]
_COLOUR_EDGES = (
    {colour: _SENTINEL.bands[band] for colour, band in _SENTINEL.colours.items()}
    | sensors.SENSORS["rgb"].bands
    | {"nir": (770, 890), "pan": (450, 800)}
)


@dataclass(frozen=True)
class Response:
    matrix: np.ndarray
    """For the good bands of both images. If `source` is `estimate`, only a flat first guess on its support."""
    source: str


def find_response(
    table: Table | None, hsi: Cube, msi: Cube, settings: InputSettings, context: Context
) -> Response:
    if table is not None and settings.sensor:
        raise InputError("Both a response and a sensor were given. Give one of them.")
    if table is not None:
        return Response(_from_table(table, hsi, msi, context), "table")
    wavelengths = None if hsi.wavelengths_nm is None else hsi.wavelengths_nm[hsi.good_bands]
    sensor = settings.sensor or (None if wavelengths is None else _recognised_sensor(msi))
    if not sensor:
        return Response(_guess_support(wavelengths, hsi, msi, context), "estimate")
    if msi.sensor and sensors.SENSORS.get(sensor.lower()) not in (None, sensors.SENSORS.get(msi.sensor)):
        context.warn(f"Using --sensor {sensor}, although the MSI is a product of {msi.sensor}.")
    wanted = settings.bands if settings.sensor else None
    bands = sensors.choose_bands(sensor, wanted, msi.shape[2], msi.band_names, msi.wavelengths_nm)
    if wavelengths is None:
        raise InputError(
            "--sensor needs the HSI's wavelengths, and it has none. Give --wavelengths FILE, or --response."
        )
    context.note(f"Took the MSI's bands as {', '.join(bands)} of {sensor}; --bands names others.")
    good = dict(item for index, item in enumerate(bands.items()) if index in msi.good_bands)
    return Response(sensors.response_of(good, wavelengths), "sensor")


def without_unseen_bands(msi: Cube, hsi: Cube, settings: InputSettings, context: Context) -> Cube:
    """Set aside the bands of a product that the HSI does not cover, unless the user chose the bands."""
    if settings.bands or not msi.sensor or msi.wavelengths_nm is None or msi.widths_nm is None:
        return msi
    if hsi.wavelengths_nm is None:
        return msi
    centres = hsi.wavelengths_nm[hsi.good_bands]
    reach = (msi.widths_nm + np.median(sensors.band_spacing(centres))) / 2
    unseen = np.abs(msi.wavelengths_nm[:, None] - centres).min(1) >= reach
    if not unseen.any() or unseen[msi.good_bands].all():
        return msi
    names = [name for name, out in zip(msi.band_names or (), unseen, strict=False) if out]
    context.note(f"Set aside the MSI's {', '.join(names)}, where the HSI has no good band.")
    return replace(msi, bad_bands=tuple(sorted({*msi.bad_bands, *np.flatnonzero(unseen).tolist()})))


def _recognised_sensor(msi: Cube) -> str | None:
    return msi.sensor or (sensors.sensor_of(msi.band_names) if msi.band_names else None)


def _from_table(table: Table, hsi: Cube, msi: Cube, context: Context) -> np.ndarray:
    if isinstance(table, str | os.PathLike):
        name, values = os.fspath(table), read_table(os.fspath(table))
    else:
        name, values = "array", np.atleast_2d(np.asarray(table, float))
    counts = hsi.shape[2], len(hsi.good_bands)
    matrix = as_response(values, name, msi.shape[2], counts, hsi.wavelengths_nm)[msi.good_bands]
    totals = matrix.sum(1, keepdims=True)
    if matrix.shape[1] != len(hsi.good_bands):
        matrix = matrix[:, hsi.good_bands]
        if not matrix.any(1).all():
            band = msi.good_bands[matrix.any(1).argmin()]
            raise InputError(
                f"MSI band {band} (from 0) covers only bad HSI bands. Remove it from the MSI and the response."
            )
        matrix = matrix * totals / matrix.sum(1, keepdims=True)
    if totals.min() > 1.5:
        context.note(
            "The response's rows sum to well over 1, so they were taken as shapes and scaled to sum to 1."
        )
        return matrix / totals
    return matrix


def _guess_support(wavelengths: np.ndarray | None, hsi: Cube, msi: Cube, context: Context) -> np.ndarray:
    count, names = len(msi.good_bands), [name.lower() for name in msi.band_names or ()]
    named = bool(names) and set(names) <= set(_COLOUR_EDGES)
    advice = "Where no overlap is found to fit it to, --sensor or --response is more exact."
    if wavelengths is not None and msi.wavelengths_nm is not None:
        centres = msi.wavelengths_nm[msi.good_bands]
        halves = np.full(count, 40) if msi.widths_nm is None else msi.widths_nm[msi.good_bands] / 2
        edges, basis = np.column_stack([centres - halves, centres + halves]), "around the MSI's wavelengths"
    elif wavelengths is not None and count == msi.shape[2] and (named or count in _USUAL_COLOURS):
        names = names if named else _USUAL_COLOURS[count]
        edges, basis = (
            np.array([_COLOUR_EDGES[name] for name in names]),
            f"taking the MSI as {', '.join(names)}",
        )
    else:
        context.warn(
            f"Estimated the response, guessing that the MSI's bands split the HSI's evenly, in order. {advice}"
        )
        matrix = np.zeros((count, len(hsi.good_bands)))
        order = np.arange(matrix.shape[1]) if wavelengths is None else np.argsort(wavelengths)
        if count > len(order):
            raise InputError(
                f"The MSI has {count} good bands and the HSI only {len(order)}. Give --response."
            )
        for row, block in zip(matrix, np.array_split(order, count), strict=True):
            row[block] = 1 / len(block)
        return matrix[::-1] if names == ["red", "green", "blue"] else matrix
    context.note(f"Estimated the response from means and variances, {basis}. {advice}")
    return sensors.response_of(
        {str(index): (low, high) for index, (low, high) in enumerate(edges)}, wavelengths
    )

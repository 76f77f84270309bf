"""The response: from a table, from a sensor's name, or estimated."""

import os
from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import sensors
from fresco_bench.io.tables import as_response, read_response
from fresco_bench.preparation.fuse_settings import InputSettings

Table = np.ndarray | str | os.PathLike[str]

_USUAL_COLOURS = {1: ["pan"], 3: ["red", "green", "blue"], 4: ["blue", "green", "red", "nir"]}
_SENTINEL = sensors.SENSORS["sentinel-2"]
_COLOUR_EDGES = (
    {colour: _SENTINEL.bands[band] for colour, band in _SENTINEL.colours.items()}
    | sensors.SENSORS["rgb"].bands
    | {"nir": (770, 890), "pan": (450, 800), "yellow": (585, 625), "rededge": (700, 740)}
)
USUAL_HALF_WIDTH_NM = 40
BETTER_ORDER = 0.5
"""Curves are put in another order if that more than halves their distance from the bands; near ties stay."""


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
        return Response(_from_table(table, hsi, msi, settings, context), "table")
    wavelengths = None if hsi.wavelengths_nm is None else hsi.wavelengths_nm[hsi.good_bands]
    sensor = settings.sensor or (None if wavelengths is None else _recognised_sensor(msi))
    if not sensor:
        return Response(_guess_support(wavelengths, hsi, msi, context), "estimate")
    if msi.sensor and sensor.lower() in sensors.SENSORS and not sensors.alike(sensor, msi.sensor):
        context.warn(f"Using --sensor {sensor}, although the MSI is a product of {msi.sensor}.")
    elif msi.sensor and sensor.lower() == "sentinel-2":
        sensor = msi.sensor  # The product knows which satellite it is from.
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


def is_blind_guess(hsi: Cube, msi: Cube) -> bool:
    """Whether nothing says where the MSI's bands lie among the HSI's."""
    return hsi.wavelengths_nm is None or _likely_edges(msi) is None


def _from_table(table: Table, hsi: Cube, msi: Cube, settings: InputSettings, context: Context) -> np.ndarray:
    if isinstance(table, str | os.PathLike):
        name = os.fspath(table)
        names = msi.band_names if sensors.telling(msi.band_names) else settings.bands or msi.band_names
        values, labelled = read_response(
            name, names if len(names or ()) == msi.shape[2] else None, msi.sensor
        )
    else:
        name, values, labelled = "array", np.atleast_2d(np.asarray(table, float)), False
    counts = hsi.shape[2], len(hsi.good_bands)
    matrix = as_response(values, name, msi.shape[2], counts, hsi.wavelengths_nm)
    if labelled:
        context.note("Matched the response's curves to the MSI's bands by their labels.")
    else:
        matrix = _in_stated_order(matrix, hsi, msi, context)
    matrix = matrix[msi.good_bands]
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


def _in_stated_order(matrix: np.ndarray, hsi: Cube, msi: Cube, context: Context) -> np.ndarray:
    """Give each MSI band the unlabelled curve that lies where the MSI says that band does."""
    stated = _stated_edges(msi)
    if stated is None or hsi.wavelengths_nm is None:
        return matrix
    wavelengths = (
        hsi.wavelengths_nm if matrix.shape[1] == hsi.shape[2] else hsi.wavelengths_nm[hsi.good_bands]
    )
    centres, centroids = stated.mean(1), matrix @ wavelengths / matrix.sum(1)
    order = np.argsort(centroids)[_ranks(centres)]
    if np.abs(centroids[order] - centres).sum() >= BETTER_ORDER * np.abs(centroids - centres).sum():
        return matrix
    if msi.format == "geotiff" and msi.wavelengths_nm is None and msi.band_names == tuple(_USUAL_COLOURS[3]):
        # GDAL tags any three bands of bytes so.
        context.warn(
            "The MSI's tags say red, green, blue, but the response's curves are in another order, which was kept. "
            "If the tags are right, label the curves."
        )
        return matrix
    context.note("Put the response's curves in the order that the MSI states for its bands.")
    return matrix[order]


def _stated_edges(msi: Cube) -> np.ndarray | None:
    """Of each of the MSI's bands, in nm, by its wavelengths or the colours that it names."""
    if msi.wavelengths_nm is not None:
        halves = USUAL_HALF_WIDTH_NM if msi.widths_nm is None else msi.widths_nm / 2
        return np.column_stack([msi.wavelengths_nm - halves, msi.wavelengths_nm + halves])
    colours = [sensors.colour_of(name) or "" for name in msi.band_names or ()]
    return np.array([_COLOUR_EDGES[name] for name in colours]) if colours and all(colours) else None


def _stated_ranks(msi: Cube) -> np.ndarray | None:
    """Each band's place by wavelength. Numbers such as B4, B3, B2 say it too, unless they only count."""
    if (edges := _stated_edges(msi)) is not None:
        return _ranks(edges.mean(1))
    tokens = [sensors.band_token(name) for name in msi.band_names or ()]
    numbers = np.array([float(token[1:].replace("A", ".5")) for token in tokens if token])
    counting = np.array_equal(numbers, np.arange(len(numbers)) + 1)
    return None if counting or len(numbers) < len(tokens) else _ranks(numbers)


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, stable=True))


def _likely_edges(msi: Cube) -> tuple[np.ndarray, str] | None:
    """Of the good bands, and on what basis."""
    if (edges := _stated_edges(msi)) is not None:
        named = f"taking the MSI as {', '.join(msi.band_names or ())}"
        return edges[msi.good_bands], named if msi.wavelengths_nm is None else "around the MSI's wavelengths"
    if msi.bad_bands or (names := _USUAL_COLOURS.get(msi.shape[2])) is None:
        return None
    if (ranks := _stated_ranks(msi)) is not None:
        names = [sorted(names, key=_COLOUR_EDGES.__getitem__)[rank] for rank in ranks]
    return np.array([_COLOUR_EDGES[name] for name in names]), f"taking the MSI as {', '.join(names)}"


def _guess_support(wavelengths: np.ndarray | None, hsi: Cube, msi: Cube, context: Context) -> np.ndarray:
    if wavelengths is not None and (likely := _likely_edges(msi)) is not None:
        context.note(f"Estimated the response from means and variances, {likely[1]}.")
        edges = {str(index): (low, high) for index, (low, high) in enumerate(likely[0])}
        return sensors.response_of(edges, wavelengths)
    context.note("Estimated the response, guessing that the MSI's bands split the HSI's evenly, in order.")
    matrix = np.zeros((count := len(msi.good_bands), len(hsi.good_bands)))
    order = np.arange(matrix.shape[1]) if wavelengths is None else np.argsort(wavelengths)
    if count > len(order):
        raise InputError(f"The MSI has {count} good bands and the HSI only {len(order)}. Give --response.")
    for row, block in zip(matrix, np.array_split(order, count), strict=True):
        row[block] = 1 / len(block)
    ranks = _stated_ranks(msi)
    return matrix if ranks is None else matrix[_ranks(ranks[msi.good_bands])]

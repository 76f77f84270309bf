"""Geocoding a swath: where each cell of a map lies in it, to a fraction of a pixel, and its value there.

A product's look-up table names the nearest pixel, which misplaces a cell by up to half a pixel along each axis.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io.blanking import FILL_VALUES
from fresco_bench.io.pixels import Mask, Pixels
from fresco_bench.system.threads import in_threads

Locate = Callable[[slice, slice], np.ndarray]
"""Gives the swath's `(row, column)` for a window of the map, as `(2, rows, columns)`. NaN where it has none."""

NEWTON_STEPS = 4
FARTHEST_FROM_TABLE = 1.5
"""In pixels. Beyond this the geolocation is folded or filled, as on a steep slope, and the table stands."""
TABLE_SIGMA = 3.0
"""In cells. More averages out more of the table's rounding, and less follows the terrain better."""
LOBES = 3
TILE_SIDE = 96
"""The swath lies askew on the map, so a square of the map needs less of it than a strip does."""
_FITTED_CELLS = 100_000


def by_geolocation(table: np.ndarray, grid: Georeference, load: Callable[[], np.ndarray]) -> Locate:
    """Solve g(p) = x for each cell's centre x, where g interpolates `load()`: each pixel's longitude and latitude.

    Newton's steps p <- p + J^-1 (x - g(p)) start at the table's pixel. Its rounding has no mean, so a mean
    difference is one of conventions, such as a pixel's corner for its centre, and there the table stands.
    """
    geolocation = cache(load)

    def solved(down: np.ndarray, across: np.ndarray) -> np.ndarray:
        wanted = grid.matrix[:2] @ [down, across, np.ones(len(down))]
        places = start = table[:, down, across].astype(float)
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                (x, y), (xr, yr), (xc, yc) = _linearised(geolocation(), places, wanted)
                places = places - np.array([yc * x - xc * y, xr * y - yr * x]) / (xr * yc - xc * yr)
                found = np.abs(places - start).max(0) <= FARTHEST_FROM_TABLE
                places = np.where(found, places, start)
        return np.where(found, places - start, np.nan)

    @cache
    def bias() -> np.ndarray:
        moves = solved(*_spread(np.isfinite(table[0])))
        return np.nansum(moves, 1, keepdims=True) / max(np.isfinite(moves[0]).sum(), 1)

    def locate(rows: slice, columns: slice) -> np.ndarray:
        places = table[:, rows, columns].astype(float)
        down, across = np.nonzero(np.isfinite(places[0]))
        places[:, down, across] += np.nan_to_num(solved(down + rows.start, across + columns.start) - bias())
        return places

    return locate


def by_table(table: np.ndarray) -> Locate:
    """Without geolocation: the table is a smooth function that was rounded, so smoothing it undoes the rounding."""

    @cache
    def smoothed() -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        shown = np.isfinite(table[0])
        rows, columns = _spread(shown)
        cells = np.column_stack([rows, columns, np.ones(len(rows))])
        plane = np.linalg.lstsq(cells, table[:, rows, columns].T)[0]
        down, across = np.indices(shown.shape, sparse=True)
        weight, places = gaussian_filter(shown.astype(np.float32), TABLE_SIGMA) + 1e-12, table.copy()
        for place, (a, b, c) in zip(places, plane.T, strict=True):
            # Less its plane, the table has no slope that would bias the mean at an edge.
            rest = np.nan_to_num(place - (a * down + b * across + c)).astype(np.float32)
            place += np.clip(gaussian_filter(rest, TABLE_SIGMA) / weight - rest, -0.5, 0.5).round(4)
        return places

    return lambda rows, columns: smoothed()[:, rows, columns]


def geocoded(
    swath: Pixels, shape: tuple[int, ...], locate: Locate, fill: float, cloud: Mask | None
) -> Pixels:
    """The swath on the map, by Lanczos' kernel. Fill never enters a value, nor cloud a clear one."""

    def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
        places = locate(rows, columns)
        values = np.full((*places.shape[1:], len(bands)), fill, np.float32)

        def resample(corner: tuple[int, int]) -> None:
            tile = np.s_[corner[0] : corner[0] + TILE_SIDE, corner[1] : corner[1] + TILE_SIDE]
            if (shown := np.isfinite(places[0][tile])).any():
                values[tile][shown] = _sample(swath, places[:, *tile][:, shown], bands, fill, cloud)

        starts = [range(0, side, TILE_SIDE) for side in values.shape[:2]]
        in_threads(resample, [(top, left) for top in starts[0] for left in starts[1]])
        return values

    block = (TILE_SIDE, TILE_SIDE, swath.shape[2])
    return replace(swath, shape=(shape[0], shape[1], swath.shape[2]), read=read, block=block)


def nearest(flag: Mask, swath_shape: tuple[int, ...], locate: Locate) -> Mask:
    """A mask of the swath on the map."""
    layer = Pixels(
        (swath_shape[0], swath_shape[1], 1), np.dtype(bool), lambda *window: flag(*window[:2])[..., None]
    )

    def read(rows: slice, columns: slice) -> np.ndarray:
        places = np.clip(locate(rows, columns), 0, np.reshape(swath_shape, (2, 1, 1)) - 1)
        row, column = np.nan_to_num(places.round(), nan=-1).astype(int)
        return np.asarray(layer.taken(row, column, 0))[..., 0] > 0

    return read


def _spread(shown: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.unravel_index(np.flatnonzero(shown)[:: 1 + shown.sum() // _FITTED_CELLS], shown.shape)


def _linearised(geolocation: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """g(p) - x of the bilinear g, and its slopes along rows and columns. It extends beyond the edges."""
    row, column = np.clip(np.floor(places), 0, np.array(geolocation.shape[1:])[:, None] - 2).astype(int)
    u, v = places - [row, column]
    # Differences are taken the short way round, for a swath across the antimeridian.
    a, b, c, d = (
        (geolocation[:, row + i, column + j] - wanted + 180) % 360 - 180 for i in (0, 1) for j in (0, 1)
    )
    top, bottom = a + v * (b - a), c + v * (d - c)
    return top + u * (bottom - top), bottom - top, (1 - u) * (b - a) + u * (d - c)


def _sample(
    swath: Pixels, places: np.ndarray, bands: list[int], fill: float, cloud: Mask | None
) -> np.ndarray:
    from scipy.sparse import csr_array

    last = np.array(swath.shape[:2])[:, None] - 1
    places = np.clip(places, 0, last)
    taps = np.floor(places).astype(int)[..., None] + np.arange(1 - LOBES, LOBES + 1)
    weights = np.sinc(taps - places[..., None]) * np.sinc((taps - places[..., None]) / LOBES)
    weights = (weights / weights.sum(2, keepdims=True)).astype(np.float32)
    taps = np.clip(taps, 0, last[..., None])
    rows, columns = (slice(int(axis.min()), int(axis.max()) + 1) for axis in taps)

    def flat(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row - rows.start) * (columns.stop - columns.start) + column - columns.start

    stored = np.array(swath.read(rows, columns, bands), np.float32).reshape(-1, len(bands))
    absent = (stored == fill) | (stored == FILL_VALUES[0])
    kind = np.where(absent.all(1), 2, cloud(rows, columns).ravel() if cloud else 0)
    nearest = flat(*places.round().astype(int))
    own, sources = stored[nearest], flat(taps[0][:, :, None], taps[1][:, None]).reshape(len(nearest), -1)
    # The cell's own pixel stands in for a neighbour of another kind.
    sources = np.where(kind[sources] == kind[nearest, None], sources, nearest[:, None])
    stored[absent] = np.nan
    kernel = (weights[0][:, :, None] * weights[1][:, None]).ravel()
    starts = np.arange(0, sources.size + 1, sources.shape[1])
    values = csr_array((kernel, sources.ravel(), starts), (len(nearest), len(stored))) @ stored
    # It stands too where a neighbour lacks just this band, and within rounding, so that a constant band stays so.
    return np.where(np.abs(values - own) > 2e-6 * np.abs(own), values, own)

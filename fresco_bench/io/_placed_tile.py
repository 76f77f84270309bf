"""One tile of a mosaic, read on the mosaic's grid. GDAL warps one that lies on another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rasterio import Affine, warp
from rasterio.crs import CRS

from fresco_bench.cube import Georeference
from fresco_bench.io.blanking import FILL_VALUES
from fresco_bench.io.formats._gdal import quiet_gdal
from fresco_bench.io.raw import Raw, window_of
from fresco_bench.system.resources import FEW_BANDS

ON_GRID_PIXELS = 0.01
"""A tile that lies this near the mosaic's grid is copied, and any other resampled."""
_KERNEL_REACH = 3
_OUTLINE_POINTS = 21
_NO_CRS = 'LOCAL_CS["unknown",UNIT["metre",1]]'
ABSENT, BLANK, CLOUD, CLEAR = range(4)
"""Where tiles overlap, the higher wins. Blank is 0 in every band, which is probably fill."""
Window = tuple[slice, slice]


@dataclass
class PlacedTile:
    raw: Raw
    name: str
    grid: Georeference
    """The mosaic's."""
    units: Raw
    """The tile whose gains and biases the mosaic has."""

    def __post_init__(self) -> None:
        assert self.raw.georeference is not None
        self.own, self.shape = self.raw.georeference, self.raw.pixels.shape[:2]
        outline = _outline((slice(0, self.shape[0]), slice(0, self.shape[1])))
        self.outline = _carried(outline, self.own, self.grid)
        self.on_grid = bool(np.abs(self.outline - outline - self.outline[0].round()).max() < ON_GRID_PIXELS)
        self.box = np.array([self.outline.min(0), self.outline.max(0)]).round().astype(int)

    def pixel_size(self) -> float:
        """In the mosaic's pixels."""
        sides = np.linalg.norm(np.diff(self.outline, axis=0), axis=1).sum()
        return float(sides / (2 * sum(self.shape)))

    def read(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """A window of the mosaic that lies in this tile's box: its values, and their ranks."""
        source, raw = self._source(window), self.raw
        values = np.array(raw.pixels.read(*source, bands), np.float32)
        blank = np.asarray(~values.any(2))
        absent = np.isin(values, FILL_VALUES)
        if raw.nodata is not None:
            # Among many bands a lone 0 is a dark value.
            whole = raw.nodata == 0 and raw.pixels.shape[2] > FEW_BANDS
            absent |= blank[..., None] if whole else values == np.float32(raw.nodata)
        if raw.valid is not None:
            absent |= ~window_of(raw.valid, *source)[..., None]
        values[absent] = np.nan
        rank = np.where(blank, BLANK, np.where(self._flags(source), CLOUD, CLEAR)).astype(np.uint8)
        rank[np.isnan(values).all(2)] = ABSENT
        gain, bias, to_gain, to_bias = (
            np.broadcast_to(term, raw.pixels.shape[2:])[bands]
            for term in (raw.gains, raw.biases, self.units.gains, self.units.biases)
        )
        if (gain != to_gain).any() or (bias != to_bias).any():
            values = values * (gain / to_gain).astype("f") + ((bias - to_bias) / to_gain).astype("f")
        if not self.on_grid:
            values[blank] = np.nan
            values = self._warped(values, source, window, warp.Resampling.cubic, np.nan)
            rank = self._warped(rank[..., None], source, window, warp.Resampling.nearest, ABSENT)[..., 0]
            rank[np.isnan(values).all(2) & (rank > BLANK)] = ABSENT
        values[rank == BLANK] = 0
        return values, rank

    def cloud(self, window: Window) -> np.ndarray:
        flags = self._flags(source := self._source(window))
        if self.on_grid:
            return flags
        return (
            self._warped(flags[..., None].astype("u1"), source, window, warp.Resampling.nearest, 0)[..., 0]
            > 0
        )

    def _flags(self, source: Window) -> np.ndarray:
        flagged = np.zeros([span.stop - span.start for span in source], bool)
        for flag in self.raw.flags.values():
            flagged |= flag(*source)
        return flagged

    def _source(self, window: Window) -> Window:
        """The part of the tile that a window of the mosaic needs."""
        if self.on_grid:
            return shifted(window, -self.box[0])
        places, sides = _carried(_outline(window), self.grid, self.own), np.array(self.shape)
        top, left = np.clip(places.min(0) - _KERNEL_REACH, 0, sides - 1).astype(int).tolist()
        bottom, right = np.clip(places.max(0) + _KERNEL_REACH + 1, 1, sides).astype(int).tolist()
        return slice(top, bottom), slice(left, right)

    def _warped(
        self, values: np.ndarray, source: Window, window: Window, kernel: int, nodata: float
    ) -> np.ndarray:
        planes = np.full(
            (values.shape[2], *(span.stop - span.start for span in window)), nodata, values.dtype
        )
        with quiet_gdal():
            warp.reproject(
                np.ascontiguousarray(np.moveaxis(values, 2, 0)),
                planes,
                src_transform=Affine(*self.own.moved(source[0].start, source[1].start).transform),
                dst_transform=Affine(*self.grid.moved(window[0].start, window[1].start).transform),
                src_crs=self.own.crs or _NO_CRS,
                dst_crs=self.grid.crs or _NO_CRS,
                src_nodata=nodata,
                dst_nodata=nodata,
                resampling=kernel,
                # GDAL would widen its kernel by the ratio of the two windows' sides.
                XSCALE=1,
                YSCALE=1,
            )
        return np.moveaxis(planes, 0, 2)


def shifted(window: Window, by: Sequence[int] | np.ndarray) -> Window:
    rows, columns = (
        slice(span.start + int(step), span.stop + int(step)) for span, step in zip(window, by, strict=True)
    )
    return rows, columns


def _outline(window: Window) -> np.ndarray:
    """Points around a window, from its first corner. Pixel (0, 0) spans 0 to 1."""
    (top, bottom), (left, right) = ((span.start, span.stop) for span in window)
    corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left), (top, left)], float)
    return np.linspace(corners[:-1], corners[1:], _OUTLINE_POINTS, axis=1).reshape(-1, 2)


def _carried(points: np.ndarray, source: Georeference, target: Georeference) -> np.ndarray:
    places = source.matrix @ np.vstack([points.T - 0.5, np.ones(len(points))])
    if source.crs and target.crs and CRS.from_user_input(source.crs) != CRS.from_user_input(target.crs):
        places[:2] = warp.transform(source.crs, target.crs, places[0], places[1])
    return np.linalg.solve(target.matrix, places)[:2].T + 0.5

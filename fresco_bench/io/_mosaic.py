"""Several tiles as one image on one grid. A window reads only the tiles under it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fresco_bench.io import _reconciling
from fresco_bench.io._placed_tile import ABSENT, BLANK, CLEAR, CLOUD, PlacedTile, Window, shifted
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw
from fresco_bench.lazy import STRIP_BYTES


def mosaic(tiles: Sequence[Raw], names: Sequence[str], name: str) -> Raw:
    """Of tiles that `arrange` has settled. It has the grid, and the stored units, of the first in the commonest CRS."""
    _reconciling.refuse_bands(tiles, names)
    systems = [_reconciling.system_of(tile, label) for tile, label in zip(tiles, names, strict=True)]
    distinct = [systems.index(system) for system in systems]
    lead = Counter(distinct).most_common(1)[0][0]
    first, grid = tiles[lead], tiles[lead].georeference
    assert grid is not None
    placed = [
        PlacedTile(_reconciling.reconciled(tile, label, first, names[lead]), label, grid, first)
        for tile, label in zip(tiles, names, strict=True)
    ]
    for tile in placed:
        _reconciling.check_pixel_size(tile.pixel_size(), tile.name, names[lead])
    corners = np.concatenate([tile.box for tile in placed])
    (top, left), (height, width) = corners.min(0).tolist(), np.ptp(corners, axis=0).tolist()
    grid = grid.moved(top, left)
    placed = sorted((replace(tile, grid=grid) for tile in placed), key=lambda tile: not tile.on_grid)
    levels = _reconciling.Levels()

    def merged(rows: slice, columns: slice, bands: list[int]) -> tuple[np.ndarray, np.ndarray]:
        values = np.full(
            (rows.stop - rows.start, columns.stop - columns.start, len(bands)), np.nan, np.float32
        )
        best = np.zeros(values.shape[:2], np.int32)
        for tile, window, part in _under(placed, rows, columns):
            if (best[part] == 4 * len(bands) + CLEAR).all():
                continue
            own, rank = tile.read(window, bands)
            levels.compare(tile.name, own)
            # A pixel that has every band comes before one that lacks some.
            score = np.where(
                rank == ABSENT, 0, np.where(rank == BLANK, 1, 4 * np.isfinite(own).sum(2) + rank)
            )
            np.copyto(values[part], own, where=(score > best[part])[..., None])
            best[part] = np.maximum(best[part], score)
        return values, best

    def flagged(rows: slice, columns: slice) -> np.ndarray:
        cloud = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        cover = np.zeros(cloud.shape, np.int16)
        for tile, window, part in _under(placed, rows, columns):
            cloud[part] |= tile.cloud(window)
            cover[part] += 1
        # Only where tiles overlap do the pixels have to be read again, to see which won.
        if (contested := cloud & (cover > 1)).any():
            down, across = (slice(int(axis.min()), int(axis.max()) + 1) for axis in np.nonzero(contested))
            for row in range(
                down.start, down.stop, step := max(STRIP_BYTES // (4 * count * cloud.shape[1]), 1)
            ):
                part = slice(row, min(row + step, down.stop)), across
                cloud[part] = (
                    merged(*shifted(part, (rows.start, columns.start)), list(range(count)))[1] % 4 == CLOUD
                )
        return cloud

    def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
        return merged(rows, columns, bands)[0]

    count, dtype = first.pixels.shape[2], np.dtype(np.float32)
    resampled = sum(not tile.on_grid for tile in placed)
    note = f"{name}: joined {len(tiles)} tiles into a mosaic of {height} x {width} pixels"
    note += f", resampling {resampled} onto the grid of {names[lead]}." if resampled else "."
    return replace(
        first,
        stored=Pixels((height, width, count), dtype, read, (*first.pixels.block[:2], count)),
        band_axis=2,
        nodata=np.nan,
        valid=None,
        georeference=grid,
        files=[file for tile in tiles for file in tile.files],
        notes=[*(each for tile in placed for each in tile.raw.notes), note],
        flags={"cloud, cirrus or shadow": flagged} if any(tile.flags for tile in tiles) else {},
    )


def _under(
    tiles: list[PlacedTile], rows: slice, columns: slice
) -> Iterator[tuple[PlacedTile, Window, Window]]:
    """Each tile that a window meets, and where: in the mosaic, and in the window."""
    for tile in tiles:
        down, across = (
            slice(max(span.start, start), min(span.stop, stop))
            for span, (start, stop) in zip((rows, columns), tile.box.T.tolist(), strict=True)
        )
        if down.start < down.stop and across.start < across.stop:
            yield tile, (down, across), shifted((down, across), (-rows.start, -columns.start))

"""Both results, a tile at a time: the enlarged HSI, plus detail that is observed or inferred."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, _filled, _part_of, widened
from fresco_bench.ops._footprints import reduce_tiles
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.masks import bounding_box
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.pose import tile_grid
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.resample import Kernel
from fresco_bench.ops.warp import Sampler
from fresco_plugins.methods.fresco_plus._fade import MARGIN, Fade, surroundings
from fresco_plugins.methods.fresco_plus.alignment import Alignment
from fresco_plugins.methods.fresco_plus.inferred import InferredDetail
from fresco_plugins.methods.fresco_plus.light import Bands, Darkening
from fresco_plugins.methods.fresco_plus.observed import ObservedDetail

SEAM_SHARE = 0.05
"""Where observed and inferred detail share an HSI pixel, the observed part takes this much of the residual."""
LEAST_ROOM = 0.3
"""An HSI pixel with a smaller share inferred does not put all of its residual there: it would ring."""
WHOLE = 0.9999

_Samplers = Callable[[tuple[int, ...], Kernel, int], Sampler]
"""From an image's shape, a kernel and the margin that the image has."""


@dataclass(frozen=True)
class Shared:
    """What the overlap gives both results."""

    alignment: Alignment
    detail: ObservedDetail
    fade: Fade = field(default_factory=Fade)

    @cached_property
    def _surroundings(self) -> np.ndarray:
        return surroundings(self.alignment)

    @property
    def overlap(self) -> Overlap:
        return self.alignment.overlap

    def samplers(self, tile: Tile) -> _Samplers:
        """They read images on the HSI's grid on a tile of the MSI. A bent pose is inverted once for all."""
        pose = self.overlap.pose
        points = None if pose.warp is None else pose.invert(tile_grid(tile))
        backwards = np.linalg.inv(np.vstack([pose.matrix, [0, 0, 1]]))[:2]

        def sampler(shape: tuple[int, ...], kernel: Kernel, margin: int) -> Sampler:
            if points is None:
                return Sampler.affine(np.add(backwards, [0, 0, margin]), tile, shape, kernel)
            return Sampler(points + margin, shape, kernel)

        return sampler

    def on_msi(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where a tile of the MSI lies on the HSI's grid, how far the HSI holds there, and how far the detail does."""
        trust = np.full(1, self.alignment.trust, np.float32)
        return self.overlap.pose.invert(tile_grid(tile)), self.weight_on_msi(self.samplers(tile)), trust

    def weight_on_msi(self, samplers: _Samplers) -> np.ndarray:
        """How far the overlap's model holds on their tile of the MSI. The rest is the regression's."""
        sampler = samplers(self._surroundings.shape, "linear", MARGIN)
        if not self._surroundings[sampler.window].any():
            return np.ones((*sampler.shape, 1), np.float32)
        return self.fade(sampler(self._surroundings))

    def on_hsr(self, tile: Tile) -> np.ndarray:
        """The share of the detail on a tile of the HSR grid that is observed."""
        return self.alignment.trust * self.overlap.weight[tile][..., None]


@dataclass(frozen=True)
class _Holding:
    """Holds a result to an exact MSI, which knows its own bands better than a resampled HSI does."""

    projected: np.ndarray
    """The HSI in the MSI's bands, so that a result of some bands needs no others."""
    response: np.ndarray
    detail_map: np.ndarray

    @classmethod
    def of(
        cls, base: np.ndarray, shared: Shared | None, regression: SpectralRegression | None
    ) -> Self | None:
        if shared is None or regression is None or not shared.detail.exactness:
            return None
        sensor = shared.alignment.guide.sensor
        return cls(sensor.project(base), sensor.response, shared.detail.exactness * regression.detail_map)

    def __call__(
        self,
        msi: np.ndarray,
        sampler: Sampler,
        added: np.ndarray,
        decoder: np.ndarray,
        weight: np.ndarray | float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The detail `added @ decoder`, with the MSI's residual as further components."""
        planes = np.moveaxis(added, 2, 0)
        residual = np.moveaxis(msi, 2, 0).copy() - sampler.planes(self.projected)
        residual -= np.tensordot(self.response @ decoder.T, planes, 1)
        return np.moveaxis(np.vstack([planes, weight * residual]), 0, 2), np.vstack(
            [decoder, self.detail_map]
        )


def hsr_result(
    base: np.ndarray,
    grid: Reduction,
    darkening: Darkening,
    shared: Shared | None,
    inferred: InferredDetail | None,
    regression: SpectralRegression | None = None,
) -> LazyImage:
    """U(base) + w observed + (1 - w) inferred, less what would keep that from reducing to the HSI.

    U is cubic enlargement, `base` the HSI sharpened so that U(base) reduces to it, and w the overlap's weight.
    With a `regression`, the result of a geocoded HSI is held to an exact MSI, as MSR is.
    """
    decoder = np.vstack(
        [base[0, :0], *(part.decoder for part in (shared and shared.detail, inferred) if part)]
    )
    if shared is not None and shared.detail.known_in_hsr is not None:
        shared = replace(shared, detail=replace(shared.detail, known=shared.detail.known_in_hsr))
    overlap, geocoded = shared and shared.overlap, shared is not None and shared.alignment.sampling.geocoded
    held = geocoded * shared.alignment.hsr.gain if shared else 0
    holding = _Holding.of(base, shared, regression) if held else None
    sources = [
        base,
        inferred and inferred.coefficients,
        overlap and overlap.image,
        overlap and overlap.weight,
    ]

    def weight_of(tile: Tile) -> np.ndarray:
        return (
            shared.on_hsr(tile) if shared else np.zeros((*(span.stop - span.start for span in tile), 1), "f")
        )

    def detail(tile: Tile, sampler: Sampler) -> np.ndarray:
        # In memory the coefficients come first, as those of the observed detail do.
        result, weight = np.zeros((len(decoder), *sampler.shape), "f").transpose(1, 2, 0), weight_of(tile)
        if shared is not None and weight.any():
            observed = shared.detail(shared.overlap.image, tile, sampler)
            result[..., : observed.shape[2]] = (
                shared.alignment.gain * shared.alignment.hsr.gain * weight * observed
            )
        if inferred is not None:
            result[..., -len(inferred.decoder) :] = (1 - weight) * inferred.coefficients[tile]
        return result

    def freedom(tile: Tile) -> np.ndarray:
        return SEAM_SHARE + 1 - weight_of(tile)

    inferred_part = rest = None
    if inferred is not None:
        inferred_part, rest = _seam_residuals(grid, detail, freedom, len(decoder), sources)

    def fill_tile(tile: Tile, out: np.ndarray, bands: Bands) -> None:
        sampler = grid.sampler(tile)
        added = detail(tile, sampler)
        if inferred_part is not None and rest is not None:
            added -= freedom(tile) * sampler(inferred_part) + (0 if shared is None else sampler(rest))
        spectra = decoder
        if holding and overlap:
            added, spectra = holding(
                overlap.image[tile], sampler, added, decoder, held * weight_of(tile)[..., 0]
            )
        enlarged = sampler.read(base[sampler.window][..., bands])
        _sum(out, enlarged, added, spectra[:, bands], darkening.of_bands(bands))

    return _by_bands(grid.fine_shape, base.shape[2], fill_tile, sources)


def _seam_residuals(
    grid: Reduction,
    detail: Callable[[Tile, Sampler], np.ndarray],
    freedom: Callable[[Tile], np.ndarray],
    count: int,
    sources: list[Any],
) -> tuple[np.ndarray, np.ndarray]:
    """What inferred detail, and its seam with the observed, add to each cell: two parts, to enlarge and take out.

    The first goes where the detail is free, and the little that this misses, evenly. Away from the seam, what the
    observed detail changes of a cell is meant: it undoes the cell's misplacement.
    """
    room = reduce_tiles(grid, freedom, 1, sources=sources)[:, :, 0]
    near = np.clip((room - SEAM_SHARE) / LEAST_ROOM, 0, 1)
    reach = int(grid.blur.distances[-1] / grid.scale) + 1

    def reduced(read: Callable[[Tile, Sampler], np.ndarray]) -> np.ndarray:
        def read_tile(tile: Tile) -> np.ndarray | None:
            sampler = grid.sampler(tile)
            cells = widened((sampler.window[0], sampler.window[1]), reach, near.shape)[0]
            return read(tile, sampler) if near[cells].max() > 1 - WHOLE else None

        return near * reduce_tiles(grid, read_tile, count, sources=sources)[:, :, 0]

    rest = reduced(detail)
    first = rest * room / np.maximum(room, LEAST_ROOM) ** 2
    grid.sharpen(first)
    rest -= reduced(lambda tile, sampler: freedom(tile) * sampler(first))
    grid.sharpen(rest)
    return first, rest


def msr_result(
    guide: np.ndarray,
    regression: SpectralRegression,
    darkening: Darkening,
    base: np.ndarray,
    shared: Shared | None,
) -> LazyImage:
    """U(base) + observed where the HSI covers the MSI and agrees with it, and the regression elsewhere."""

    def regressed(tile: Tile, bands: Bands, out: np.ndarray | None = None) -> np.ndarray:
        factors = regression.factors_of(guide, tile)
        return darkening.of_bands(bands)(np.matmul(factors, regression.basis[:, bands], out))

    holding = _Holding.of(base, shared, regression)

    def fill_tile(tile: Tile, out: np.ndarray, bands: Bands) -> np.ndarray:
        if shared is None:
            return regressed(tile, bands, out)
        samplers = shared.samplers(tile)
        weight, alignment = shared.weight_on_msi(samplers), shared.alignment
        if not weight.any():
            return regressed(tile, bands, out)
        sampler, decoder = samplers(base.shape, "cubic", 0), shared.detail.decoder
        added = shared.detail(alignment.placed, tile, sampler)
        added *= alignment.gain * alignment.trust
        if holding:
            added, decoder = holding(guide[tile], sampler, added, decoder, alignment.trust)
        enlarged = sampler.read(base[sampler.window][..., bands])
        _sum(out, enlarged, added, decoder[:, bands], darkening.of_bands(bands))
        fading = weight[..., 0] < WHOLE
        if fading.any():
            box = bounding_box(fading)
            out[box] += (1 - weight[box]) * (regressed(_part_of(tile, box), bands) - out[box])
        return out

    return _by_bands(guide.shape, base.shape[2], fill_tile, [base, guide, shared and shared.alignment.placed])


def _by_bands(
    shape: tuple[int, ...],
    count: int,
    fill_tile: Callable[[Tile, np.ndarray, Bands], object],
    sources: list[Any],
) -> LazyImage:
    """A tiled image of which any bands can be computed without the others."""

    def of(bands: Bands) -> LazyImage:
        wanted = shape[0], shape[1], len(np.arange(count)[bands])
        return _filled(wanted, lambda tile, out: fill_tile(tile, out, bands), sources)

    return replace(of(slice(None)), only_bands=of)


def _sum(
    out: np.ndarray, enlarged: np.ndarray, added: np.ndarray, decoder: np.ndarray, darkening: Darkening
) -> None:
    np.matmul(added, decoder, out)
    out += enlarged
    darkening(out, enlarged)

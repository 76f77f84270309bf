"""The enlarger: a small network that infers fine detail from coarse pixels alone.

It ships trained on generated scenes. The MSI, degraded as the HSI was, can train it further, or from nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Self

import numpy as np
from safetensors.numpy import load_file
from scipy import ndimage

from fresco_bench.context import Context
from fresco_bench.lazy import LazyImage, Tile, _part_of, spans, stored, tiled, widened
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.enlarger.conditions import BLOCKS, CONDITIONS, FACTOR, WEIGHTS, WIDTH, conditions
from fresco_bench.ops.enlarger.frozen import FrozenNetwork
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import bounding_box
from fresco_bench.ops.pose import tile_grid
from fresco_bench.ops.warp import Sampler
from fresco_bench.system.threads import in_threads

if TYPE_CHECKING:
    from fresco_bench.ops.enlarger.network import DetailNetwork

__all__ = ["Components", "Enlarger"]

COMPONENTS = 5
WEAKEST = 1e-4
"""A component with less than this share of the first one's variance is raised no further."""
LARGEST_FACTOR = 6
"""Finer detail than this cannot be inferred; the rest of a larger scale is interpolated."""
TILE = 128
MARGIN = 4
PIXEL_VIEWS = 50_000
"""The result is averaged over as many turns of the input as keep its pixels under this. Each gains less."""
ADAPTING_RATE = 3e-4
"""Low enough that a few steps on one image do not undo what was learned from many."""


@dataclass(frozen=True)
class Components:
    """The leading principal components of an image's detail, each band counting alike."""

    encoder: np.ndarray
    decoder: np.ndarray
    units: np.ndarray
    """What 1 in each component is worth, against the first."""

    @classmethod
    def of(cls, image: np.ndarray, valid: np.ndarray) -> Self:
        detail = high_pass(image, 1, valid)[valid].astype(float)
        spread = np.sqrt((detail**2).mean(0)) + 1e-6
        variances, axes = np.linalg.eigh((detail / spread).T @ (detail / spread) / len(detail))
        variances, axes = np.abs(variances[::-1][:COMPONENTS]) + 1e-6, axes[:, ::-1][:, :COMPONENTS]
        # Half-way whitening: weak components are seen, but do not drown the strong ones in their noise.
        units = np.maximum(variances / variances[0], WEAKEST) ** 0.25
        sizes = units * np.sqrt(variances[0])
        return cls(
            (axes / spread[:, None] / sizes).astype("f"),
            (axes.T * spread * sizes[:, None]).astype("f"),
            units,
        )

    def padded(self) -> Self:
        """With empty components, if an image has fewer bands than the shipped network has inputs."""
        absent = (0, COMPONENTS - len(self.units))
        return type(self)(
            np.pad(self.encoder, ((0, 0), absent)),
            np.pad(self.decoder, (absent, (0, 0))),
            np.pad(self.units, absent),
        )


@dataclass(frozen=True)
class Enlarger:
    """Enlarges images that have the bands of its `components`."""

    network: "FrozenNetwork | DetailNetwork"
    components: Components
    share: float
    """How much of the network's detail is used: what held-out ground bore out."""

    @classmethod
    def shipped(
        cls, components: Components, scale: float, blurs: Sequence[Blur], noise: np.ndarray | None = None
    ) -> Self:
        """The trained network, for one known blur or a range of guesses, and noise of this deviation by band."""
        components = components.padded()
        return cls(
            FrozenNetwork.of(load_file(WEIGHTS), *_told(components, scale, blurs, noise)), components, 1.0
        )

    @classmethod
    def fit(
        cls,
        fine: np.ndarray,
        valid: np.ndarray,
        components: Components,
        scale: float,
        blurs: Sequence[Blur],
        context: Context,
        *,
        steps: int,
        width: int,
        blocks: int,
        noise: np.ndarray | None = None,
    ) -> Self:
        """Learn to undo any of `blurs`, sampling at `scale`, and noise of this deviation in each band.

        A network of the shipped size starts from the shipped weights.
        """
        import torch

        from fresco_bench.ops.enlarger.examples import Examples
        from fresco_bench.ops.enlarger.network import DetailNetwork
        from fresco_bench.ops.enlarger.training import RATE, train

        adapting = (width, blocks) == (WIDTH, BLOCKS)
        components = components.padded() if adapting else components
        factor = FACTOR if adapting else int(np.clip(round(scale), 2, LARGEST_FACTOR))
        told = _told(components, scale, blurs, noise)
        encoded, sizes = fine @ components.encoder, components.units
        examples = Examples(
            encoded, valid, scale, factor, blurs, told[1], sizes, context.rng(), context.device
        )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed)
            network = DetailNetwork(len(sizes), factor, width, blocks, CONDITIONS * adapting)
        if adapting:
            network.load_state_dict({name: torch.tensor(array) for name, array in load_file(WEIGHTS).items()})
        network.to(context.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        network.told = [torch.tensor(part[None], device=context.device) for part in told] * adapting
        rate = ADAPTING_RATE if adapting else RATE
        return cls(network, components, train(network, examples, sizes, steps, context, rate, not adapting))

    def detail(self, encoded: np.ndarray, grid: Reduction, wanted: np.ndarray) -> LazyImage:
        """What cubic enlargement misses of an image in `components`, at least around the `wanted` pixels."""
        network = self.network if isinstance(self.network, FrozenNetwork) else self.network.frozen()
        factor, views = network.factor, int(np.clip(PIXEL_VIEWS // max(wanted.sum(), 1), 1, 8))
        encoded = np.pad(encoded, ((MARGIN, MARGIN), (MARGIN, MARGIN), (0, 0)), "edge")
        wanted = ndimage.maximum_filter(np.pad(wanted, MARGIN, "edge"), 2 * MARGIN + 1)

        def network_rows(start: int, stop: int) -> np.ndarray:
            first, last = start // factor, -(-stop // factor)
            strip = np.zeros(
                ((last - first) * factor, wanted.shape[1] * factor, encoded.shape[2]), np.float32
            )

            def fill(tile: Tile) -> None:
                wide, core = widened(tile, network.reach, wanted.shape)
                part = self.share * network.averaged(encoded[wide], views)[_times(core, factor)]
                rows, columns = _times(tile, factor)
                strip[rows.start - first * factor : rows.stop - first * factor, columns] = part

            tiles = product(spans(first, last, TILE), spans(0, wanted.shape[1], TILE))
            in_threads(
                fill, [_part_of(tile, bounding_box(wanted[tile])) for tile in tiles if wanted[tile].any()]
            )
            return strip[start - first * factor : stop - first * factor]

        shape = wanted.shape[0] * factor, wanted.shape[1] * factor, encoded.shape[2]
        detail = stored(LazyImage(shape, network_rows))

        def read_tile(tile: Tile) -> np.ndarray:
            points = ((tile_grid(tile) - grid.offset) / grid.scale + MARGIN) * factor + (factor - 1) / 2
            return Sampler(points, shape, "lanczos")(detail)

        return tiled((*grid.fine_shape, shape[2]), read_tile, [detail])

    def __call__(self, coarse: np.ndarray, grid: Reduction, wanted: np.ndarray) -> np.ndarray:
        """Enlarge onto the fine grid. Detail is added at least around the coarse pixels that are `wanted`."""
        detail = np.asarray(self.detail(coarse @ self.components.encoder, grid, wanted))
        return detail @ self.components.decoder + np.asarray(grid.interpolate(coarse))


def _told(
    components: Components, scale: float, blurs: Sequence[Blur], noise: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    deviations = np.zeros(len(components.encoder)) if noise is None else noise
    by_component = np.sqrt(deviations**2 @ components.encoder**2).astype(np.float32)
    return conditions(blurs[len(blurs) // 2], scale, guessed=len(blurs) > 1), by_component


def _times(tile: Tile, factor: int) -> Tile:
    rows, columns = (slice(factor * span.start, factor * span.stop) for span in tile)
    return rows, columns

"""What the page shows of a result: a grid of its pixels, as a few spectral components."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from fresco_bench.fusion import Task
from fresco_bench.lazy import Tile
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.masks import fullest_window, typical_pixels
from fresco_bench.ops.pose import Pose, nearest_pixels, valid_at
from fresco_bench.pair import Pair
from fresco_bench.preparation.assembly import Pairing

SIDE = 440
"""A larger result is shown twice: thinned to this many pixels a side, and a window of them in full."""
COMPONENTS = 12
FINEST_STEP = 0.01
"""Components are rounded to this many of a band's deviations, or to more if the page would be too large."""
_TRIED_ROWS = 16
ABSENT = -32768
_DISPLACEMENT_STEP = 0.01
"""In HSI pixels. A larger displacement than 1,000 steps is rounded more coarsely."""


@dataclass(frozen=True)
class Basis:
    """The leading components of the HSI's good bands, each band counting alike. All is in the HSI's units."""

    mean: np.ndarray
    encoder: np.ndarray
    decoder: np.ndarray
    misfit: float
    """The relative RMSE of the median band, when the HSI's spectra are stored in this way."""

    @classmethod
    def of(cls, pairing: Pairing) -> Self:
        pair = pairing.pair
        spectra = pairing.unit * typical_pixels(pair.hsi, pair.hsi_valid)
        mean, spread = spectra.mean(0), spectra.std(0) + 1e-12
        scaled = (spectra - mean) / spread
        axes = leading_axes(scaled, COMPONENTS).astype(np.float32)
        lost = (scaled - scaled @ axes @ axes.T).std(0) * spread / np.hypot(mean, spread)
        return cls(mean, axes / spread[:, None], axes.T * spread, float(np.median(lost)))

    def encode(self, spectra: np.ndarray) -> np.ndarray:
        return spectra @ self.encoder - self.mean @ self.encoder


@dataclass
class View:
    """Every `step`th pixel of a window. It collects them from the strips that go by on their way to a file."""

    task: Task
    window: Tile
    step: int
    title: str
    layers: dict[str, list[np.ndarray]] = field(default_factory=dict)

    @classmethod
    def all_of(cls, task: Task, valid: np.ndarray) -> list[Self]:
        (rows, columns), name = valid.shape, {"msr": "MSI's area", "hsr": "HSI's area"}[task]
        step, whole = -(-max(rows, columns) // SIDE), (slice(0, rows), slice(0, columns))
        if step == 1:
            return [cls(task, whole, 1, name)]
        part = cls(task, fullest_window(valid, SIDE), 1, f"{name}, a part in full")
        return [part, cls(task, whole, step, f"{name}, 1 pixel in {step}")]

    def cut(self, start: int, strip: np.ndarray) -> np.ndarray:
        """This view's pixels of the strip that starts at this row."""
        rows, columns = self.window
        first = max(rows.start - start, (rows.start - start) % self.step)
        return strip[first : max(rows.stop - start, 0) : self.step, columns.start : columns.stop : self.step]

    def payload(self, pairing: Pairing, pose: Pose | None, basis: Basis, most_bytes: int) -> dict[str, Any]:
        layers = {name: np.concatenate(parts) for name, parts in self.layers.items()}
        result, pair = layers["result"], pairing.pair
        in_hsi, in_msi = self._places(pair, pose)
        hsi_index, hsi_pixels, msi = _inputs(pair, in_hsi, in_msi)
        hsi, step = basis.encode(pairing.unit * hsi_pixels)[:, None], FINEST_STEP
        if result.nbytes > most_bytes:  # A few rows tell what will not fit, at a fraction of the time.
            while (
                _TRIED_ROWS * sum(len(_pack(each[::_TRIED_ROWS] / step)) for each in (result, hsi))
                > most_bytes
            ):
                step *= 3
        while len(packed := _pack(result / step)) + len(coarse := _pack(hsi / step)) > most_bytes:
            step *= 3
        entry = {
            "title": self.title,
            "rows": result.shape[0],
            "columns": result.shape[1],
            "corner": [int(span.start) for span in self.window],
            "every": self.step,
            "step": step,
            "result": packed,
            "hsi": coarse,
            "hsiIndex": _pack(np.dstack(np.divmod(hsi_index, 2**14))),
            "msi": _pack(_stretched(msi)),
        }
        if "uncertainty" in layers and np.isfinite(errors := layers["uncertainty"]).any():
            unit = max(float(np.nanmax(errors)), 1e-12) / 1000
            entry |= {"uncertainty": _pack(errors / unit), "uncertaintyStep": unit}
        if "observed" in layers:
            entry["observed"] = _pack(layers["observed"][..., None].astype(np.float32))
        return entry | (self._displacement(pair, pose, in_hsi, in_msi) if pose else {})

    def _displacement(self, pair: Pair, pose: Pose, in_hsi: np.ndarray, in_msi: np.ndarray) -> dict[str, Any]:
        """From the georeferencing or, with none, from the affine transform; in HSI pixels, along this view's axes."""
        mapped = pair.hinted_pose if pair.hint_source == "map" else None
        if mapped is None and pose.warp is None:
            return {}
        moves = in_msi - (mapped or Pose(pose.matrix))(in_hsi)
        moves = moves @ np.linalg.inv(pose.linear).T if self.task == "hsr" else moves / pose.scale
        shared = valid_at(in_hsi, pair.hsi_valid) & valid_at(in_msi, pair.msi_valid)
        if (largest := np.abs(moves[shared]).max(initial=0)) < _DISPLACEMENT_STEP:
            return {}
        unit = max(_DISPLACEMENT_STEP, float(largest) / 1000)
        return {
            "displacement": _pack(np.where(shared[..., None], moves / unit, np.nan)),
            "displacementStep": unit,
            "displacedFrom": "the best affine transform" if mapped is None else "its georeferencing",
        }

    def _places(self, pair: Pair, pose: Pose | None) -> tuple[np.ndarray, np.ndarray]:
        """Where each pixel lies in the HSI and in the MSI; outside, if that is not known."""
        axes = [np.arange(span.start, span.stop, self.step, dtype=float) for span in self.window]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
        nowhere = np.full_like(points, -1)
        if self.task == "hsr":
            in_hsi = (points - pair.grid_offset) / pair.scale
            in_msi = nowhere if pose is None else pose(in_hsi)
        else:
            in_hsi, in_msi = nowhere if pose is None else pose.invert(points), points
        return in_hsi, in_msi


def _inputs(pair: Pair, in_hsi: np.ndarray, in_msi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel the number of its HSI pixel or -1, those HSI pixels, and three bands of its MSI pixel."""
    found, places = _nearest(in_hsi, pair.hsi_valid)
    flat, index = np.unique(np.ravel_multi_index(places, pair.hsi_valid.shape), return_inverse=True)
    numbers = np.full(found.shape, -1)
    numbers[found] = index
    found, places = _nearest(in_msi, pair.msi_valid)
    msi = np.full((*found.shape, 3), np.nan, np.float32)
    msi[found] = pair.msi[places][:, _colour_order(pair)]
    return numbers, pair.hsi[np.unravel_index(flat, pair.hsi_valid.shape)], msi


def _nearest(points: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    found = valid_at(points, valid)
    return found, nearest_pixels(points[found], valid.shape)


def _colour_order(pair: Pair) -> np.ndarray:
    """A photograph's bands as they are; of other sensors, the first three from long to short."""
    bands = pair.msi.shape[2]
    if bands == 3 and pair.response_support is not None:
        return np.arange(3)
    return np.resize(np.argsort(pair.response.argmax(1))[:3][::-1], 3) if bands > 2 else np.zeros(3, int)


def _stretched(image: np.ndarray) -> np.ndarray:
    pixels = image[np.isfinite(image[..., 0])]
    low, high = np.percentile(pixels[:: 1 + len(pixels) // 20_000], (1, 99), 0) if len(pixels) else (0, 1)
    return np.clip(63 * (image - low) / np.maximum(high - low, 1e-12), 0, 63) * 4


def _pack(image: np.ndarray) -> str:
    """int16, band after band, as steps from value to value; low bytes before high ones, deflated, in base64."""
    values = np.nan_to_num(np.clip(np.round(image), -32767, 32767), nan=ABSENT).astype("<i2")
    steps = np.diff(np.moveaxis(values, 2, 0).ravel(), prepend=np.int16(0))
    # Small steps of either sign have a high byte of 0.
    folded = ((steps << 1) ^ (steps >> 15)).view(np.uint8)
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    packed = deflate.compress(folded[::2].tobytes() + folded[1::2].tobytes()) + deflate.flush()
    return base64.b64encode(packed).decode()

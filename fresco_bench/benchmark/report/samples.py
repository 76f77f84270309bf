"""What the report shows of a run: pictures, error maps and spectra."""

import base64
import io
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from PIL import Image
from pydantic import BaseModel, Field, TypeAdapter

from fresco_bench.io import previews

if TYPE_CHECKING:
    from fresco_bench.benchmark.scored_run import Trial

logger = logging.getLogger("fresco_bench")

CROP_SIDE = 64
MAP_SIDE = 96
_PRINT_SIDE = 512
"""Of the whole images that are kept for print. They take about 150 kB a run."""
ERROR_RANGE = (1e-3, 0.3)
"""All error maps share one logarithmic scale, so that any two can be compared."""

Jpeg = Annotated[str, Field(pattern=r"^[A-Za-z0-9+/=]+$")]


class Sample(BaseModel):
    """Of one task of one run. The reference alone decides the crop and the pixel."""

    format_version: Literal[1] = 1
    crop: Jpeg
    reference_crop: Jpeg
    error_map: Jpeg
    """RMSE over bands, of the whole image, in grey levels that span `ERROR_RANGE`."""
    wavelengths_nm: list[float] | None
    spectrum: list[float]
    reference_spectrum: list[float]
    band_errors: list[float]
    image: Jpeg | None = None
    """For print, as are the next two: the whole result."""
    reference_image: Jpeg | None = None
    fine_error_map: Jpeg | None = None


def samples_file(folder: Path, run: str) -> Path:
    return folder / "samples" / f"{run}.json"


def read_samples(folder: Path, run: str) -> dict[str, Sample]:
    """By task. Empty if the run kept none."""
    file = samples_file(folder, run)
    try:
        return TypeAdapter(dict[str, Sample]).validate_json(file.read_bytes()) if file.is_file() else {}
    except (OSError, ValueError):
        logger.warning(f"{file} cannot be read, so its pictures are left out.")
        return {}


def take_samples(trial: "Trial") -> dict[str, Any]:
    """By task, as JSON values."""
    bands, wavelengths = list(trial.references.rgb_bands), trial.pair.wavelengths_nm
    return {
        task: sample(
            np.asarray(trial.fusion.sri(task)), trial.references.sri(task), bands, wavelengths
        ).model_dump()
        for task in trial.record["tasks"]
    }


def sample(
    estimate: np.ndarray, truth: np.ndarray, bands: list[int], wavelengths: np.ndarray | None
) -> Sample:
    estimate = np.clip(estimate, 0, 1)
    squares = (estimate - truth) ** 2
    valid = np.isfinite(squares).all(2)
    crop, limits = _busiest(truth[..., bands].mean(2)), previews.stretch_limits(truth[..., bands])
    brightness = truth[valid].mean(1)
    pixel = tuple(np.argwhere(valid)[np.argsort(brightness)[len(brightness) // 2]])

    errors = np.where(valid, squares.mean(2), 0).astype(np.float32)
    ours, true = (previews.to_rgba(image[..., bands], limits)[..., :3] for image in (estimate, truth))
    known = wavelengths is not None and np.isfinite(wavelengths).all()
    return Sample(
        crop=to_jpeg(ours[crop]),
        reference_crop=to_jpeg(true[crop]),
        error_map=_error_map(errors, MAP_SIDE),
        image=to_jpeg(_shrunk(ours, _PRINT_SIDE)),
        reference_image=to_jpeg(_shrunk(true, _PRINT_SIDE)),
        fine_error_map=_error_map(errors, _PRINT_SIDE),
        wavelengths_nm=_short(np.asarray(wavelengths)) if known else None,
        spectrum=_short(estimate[pixel]),
        reference_spectrum=_short(truth[pixel]),
        band_errors=_short(np.sqrt(squares[valid].mean(0, dtype=float))),
    )


def _error_map(squares: np.ndarray, side: int) -> str:
    low, high = ERROR_RANGE
    levels = np.log(np.clip(np.sqrt(_shrunk(squares, side)), low, high) / low) / np.log(high / low)
    return to_jpeg(np.round(255 * levels).astype(np.uint8))


def _shrunk(pixels: np.ndarray, side: int) -> np.ndarray:
    image = Image.fromarray(pixels)
    image.thumbnail((side, side), Image.Resampling.BOX)
    return np.asarray(image)


def _busiest(grey: np.ndarray) -> tuple[slice, ...]:
    """The window with the most detail, where methods differ most."""
    detail = np.nan_to_num(np.hypot(*np.gradient(grey)))
    sides = [min(CROP_SIDE, side) for side in grey.shape]
    sums = np.lib.stride_tricks.sliding_window_view(detail, tuple(sides))[::8, ::8].sum((2, 3))
    corner = np.unravel_index(sums.argmax(), sums.shape)
    return tuple(slice(8 * start, 8 * start + side) for start, side in zip(corner, sides, strict=True))


def to_jpeg(pixels: np.ndarray) -> str:
    """In base 64."""
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=90, subsampling=0, optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def from_jpeg(text: str) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(text)), formats=["JPEG"]))


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]

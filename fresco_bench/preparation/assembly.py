"""From two cubes to the pair that a method sees, and from its results back to cubes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.fusion import Task
from fresco_bench.lazy import Image, LazyImage, strips
from fresco_bench.ops.masks import fill_in_place, sample_pixels
from fresco_bench.pair import HintSource, Pair
from fresco_bench.preparation import geometry, units
from fresco_bench.preparation.fuse_settings import FuseSettings
from fresco_bench.preparation.response import Response

SAMPLED_PIXELS = 50_000


class RegisterSettings(FuseSettings):
    """For a pair that is only co-registered, so that its MSI need not be the finer image."""


@dataclass(frozen=True)
class Pairing:
    """A pair, and what it takes to give its results the form of the user's HSI."""

    pair: Pair
    hsi: Cube
    """Its pixels were spent on the pair; the rest holds."""
    msi: Cube
    unit: float
    record: dict[str, Any]

    def cube(self, sri: Image, task: Task) -> Cube:
        """A result with all of the HSI's bands, in its units, on the right grid."""
        good, bands = self.hsi.good_bands, self.hsi.shape[2]
        source = np.zeros(bands, int)
        source[good] = np.arange(len(good))
        factors = np.where(np.isin(np.arange(bands), good), self.unit, np.nan).astype(np.float32)

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip = sri[start:stop]
            strip = strip if len(good) == bands else strip.take(source, 2)
            return strip if (factors == 1).all() else strip * factors

        data = LazyImage((sri.shape[0], sri.shape[1], bands), read_rows)
        return replace(self.hsi, data=data, georeference=self.georeference(task), files=(), notes=())

    def in_own_units(self, image: Image) -> Image:
        if isinstance(image, np.ndarray):
            return image * np.float32(self.unit)
        return LazyImage(image.shape, lambda start, stop: image[start:stop] * np.float32(self.unit))

    def georeference(self, task: Task) -> Georeference | None:
        if task == "msr":
            return self.msi.georeference
        return self.hsi.georeference and self.hsi.georeference.refined(self.pair.scale, self.pair.grid_offset)


def pair_up(hsi: Cube, msi: Cube, response: Response, settings: FuseSettings, context: Context) -> Pairing:
    """Build the pair in the cubes' own memory, which a large scene cannot spare twice."""
    (coarse, hsi_valid), (fine, msi_valid) = _good_part(hsi), _good_part(msi)
    rng = np.random.default_rng(0)
    spectra = sample_pixels(coarse, hsi_valid, SAMPLED_PIXELS, rng)
    pixels = sample_pixels(fine, msi_valid, SAMPLED_PIXELS, rng)
    unit = units.hsi_divisor(spectra)
    msi_unit = units.msi_divisor(pixels, float((response.matrix @ spectra.mean(0)).mean()) / unit, unit)
    if (unit, msi_unit) != (1, 1):
        context.note(
            f"Divided the HSI by {unit:g} and the MSI by {msi_unit:g} to bring them to one scale. "
            "The results are in the HSI's units."
        )
        for image, divisor in ((coarse, unit), (fine, msi_unit)):
            for _, strip in strips(image):
                strip /= np.float32(divisor)
    matrix, support = response.matrix, None
    if response.source == "estimate":
        from fresco_bench.ops.response import estimate_response

        support = matrix > 0
        matrix = estimate_response(spectra / unit, pixels / msi_unit, support)

    hint = geometry.exact_pose(hsi, msi)
    sized = hint
    source: HintSource = "map"
    if settings.tie_points:
        from fresco_bench.preparation._tie_points import tied_pose

        cut = settings.crop or settings.bounds is not None
        hint, source = tied_pose(settings.tie_points, hsi, msi, hint, cut, context), "tie points"
    else:
        geometry.describe_maps(hsi, msi, hint, context)
    scale = geometry.stated_scale(
        settings.scale, sized or hint, context, not isinstance(settings, RegisterSettings)
    )
    origin: str = "flag" if settings.scale else "pixel sizes" if sized else source
    pair = Pair(
        coarse,
        fine,
        matrix.astype(np.float32),
        scale or 1,
        hsi_mask=None if hsi_valid.all() else hsi_valid,
        msi_mask=None if msi_valid.all() else msi_valid,
        wavelengths_nm=None if hsi.wavelengths_nm is None else hsi.wavelengths_nm[hsi.good_bands],
        response_support=support,
        calibrated=response.source == "table" and msi_unit in (unit, 1, 10_000),
        materials=settings.materials,
    )
    if scale is None:
        (scale, hint, origin), source = geometry.searched_scale(pair, context), "images"
    if settings.trust_map and hint is None:
        hint = geometry.same_ground(scale, settings.offset)
    record = {
        "inputs": {"hsi": _describe(hsi, unit), "msi": _describe(msi, msi_unit)},
        "response_source": response.source,
        "scale_source": origin,
    }
    pair = replace(
        pair,
        scale=scale,
        offset=settings.offset,
        pose_hint=hint.matrix if hint else None,
        hint_warp=hint.warp if hint else None,
        hint_source=source,
        pose_trusted=settings.trust_map or source == "tie points",
    )
    return Pairing(pair, hsi, msi, unit, record)


def _good_part(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    """The good bands with nodata filled, and the mask of valid pixels. The cube's pixels are overwritten."""
    data, good, valid = np.asarray(cube.data), cube.good_bands, cube.valid
    if cube.bad_bands:
        packed = data.reshape(-1)[: valid.size * len(good)].reshape(*valid.shape, len(good))
        for rows, strip in strips(data):
            packed[rows] = strip.take(good, 2)
        data = packed
    if not valid.all():
        fill_in_place(data, valid)
    return data, valid


def _describe(cube: Cube, unit: float) -> dict[str, Any]:
    files = [str(file) for file in cube.files]
    return {"files": files, "shape": cube.shape, "bad_bands": cube.bad_bands, "divided_by": unit}

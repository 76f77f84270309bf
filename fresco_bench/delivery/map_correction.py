"""Writing an HSI with its map corrected to an MSI's."""

import os
from pathlib import Path
from typing import Any

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.delivery.placing import Placement
from fresco_bench.engine.record import FORMAT_VERSION
from fresco_bench.errors import InputError
from fresco_bench.io import write_cube
from fresco_bench.options import parse
from fresco_bench.preparation import loading, open_pair
from fresco_bench.preparation.fuse_settings import FuseSettings, nest_readings
from fresco_bench.system.staging import staging_folder
from fresco_bench.system.strict_json import plain

TIFFS = ".tif", ".tiff"
MAPPED_SUFFIXES = *TIFFS, ".img", ".hdr"


def correct_map(
    hsi: loading.Source,
    msi: loading.Source,
    out: str | os.PathLike[str],
    *,
    resample: bool | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Write the HSI in the MSI's CRS, where the images say that it lies, and return what was found.

    By default it is resampled only if a map cannot hold the correction. `settings` are the reading ones of `fuse`.
    """
    chosen, context, out = parse(FuseSettings, nest_readings(settings)), Context(), Path(out)
    if out.suffix.lower() not in MAPPED_SUFFIXES:
        raise InputError(f"{out} would hold no map. Give --out a name that ends in .tif, or .img for ENVI.")
    written = [out] if out.suffix.lower() in TIFFS else [out.with_suffix(end) for end in (".img", ".hdr")]
    existing = [path for path in written if path.exists()]
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists. Give --overwrite, or another --out.")
    pairing = open_pair(hsi, msi, None, chosen, context)
    for path in existing:
        if any(
            path.samefile(source) for source in (*pairing.hsi.files, *pairing.msi.files) if source.exists()
        ):
            raise InputError(f"{path} is an input. Give another --out.")
    placement, masked = Placement.find(pairing, context), chosen.hsi_reading.model_copy(update={"mask": None})
    del pairing
    if placement.warped and resample is False:
        warp = placement.summary["largest_warp_hsi_pixels"]
        context.warn(
            f"Without resampling, parts of the HSI stay out of place by up to {warp:.1f} of its pixels."
        )
    resample = placement.warped if resample is None else resample
    # Clouds and masks kept pixels out of the search. They belong in the copy.
    cube = loading.load_hsi(hsi, chosen.model_copy(update={"keep_clouds": True, "hsi_reading": masked}))
    cube = placement.resampled(cube) if resample else placement.moved(cube)
    untouched = (
        not (resample or chosen.bounds) and chosen.nodata is None and not masked.model_dump(exclude_none=True)
    )
    if (
        untouched
        and len(cube.files) == 1
        and {cube.files[0].suffix.lower(), out.suffix.lower()} <= set(TIFFS)
    ):
        _copy_with_map(cube, out)
    else:
        write_cube(out, cube)
    where = cube.georeference
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "out": str(out),
            "registration": placement.summary,
            "resampled": resample,
            "transform": where and where.transform,
            "crs": where and where.crs,
            "notes": context.notes,
            "warnings": context.warnings,
        }
    )


def _copy_with_map(cube: Cube, out: Path) -> None:
    """A GeoTIFF keeps its stored numbers, type and tags."""
    import rasterio
    import rasterio.shutil

    assert cube.georeference is not None
    with staging_folder(out.absolute().parent) as folder:
        rasterio.shutil.copy(
            cube.files[0], folder / out.name, "GTiff", compress="deflate", bigtiff="if_safer"
        )
        with rasterio.open(folder / out.name, "r+") as file:
            file.transform = rasterio.Affine(*cube.georeference.transform)
            if cube.georeference.crs:
                file.crs = cube.georeference.crs
        for written in folder.iterdir():
            written.replace(out.with_name(written.name))

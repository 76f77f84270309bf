"""Writing an HSI with its georeferencing corrected to an MSI's."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rasterio.errors import NotGeoreferencedWarning

from fresco_bench.context import Context
from fresco_bench.cube import Georeference
from fresco_bench.delivery import _other_files
from fresco_bench.delivery._displacement import Displacement
from fresco_bench.delivery.placing import Placement
from fresco_bench.engine.record import FORMAT_VERSION
from fresco_bench.errors import InputError
from fresco_bench.io import split_variable, write_cube
from fresco_bench.options import parse
from fresco_bench.preparation import loading, open_pair
from fresco_bench.preparation.assembly import RegisterSettings
from fresco_bench.preparation.fuse_settings import nest_readings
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
    apply_to: Sequence[str | os.PathLike[str]] = (),
    **settings: Any,
) -> dict[str, Any]:
    """Write the HSI in the MSI's CRS, where the images say that it lies, and return what was found.

    By default it is resampled only if an affine georeferencing cannot hold the correction. Beside it go the
    displacement, and the files of `apply_to` with the same correction. `settings` are the reading ones of `fuse`.
    """
    chosen, context, out = parse(RegisterSettings, nest_readings(settings)), Context(), Path(out)
    if out.suffix.lower() not in MAPPED_SUFFIXES:
        raise InputError(f"{out} would hold no map. Give --out a name that ends in .tif, or .img for ENVI.")
    named = [apply_to] if isinstance(apply_to, str | os.PathLike) else apply_to
    sources = [os.fspath(source) for source in named]
    raster, picture, *copies = _beside(out, sources)
    own = [out] if out.suffix.lower() in TIFFS else [out.with_suffix(end) for end in (".img", ".hdr")]
    existing = [path for path in (*own, raster, picture, *copies) if path.exists()]
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists. Give --overwrite, or another --out.")
    pairing = open_pair(hsi, msi, None, chosen, context)
    _spare_inputs(
        existing, [*pairing.hsi.files, *pairing.msi.files, *(split_variable(each)[0] for each in sources)]
    )
    placement = Placement.find(pairing, context)
    displacement, outline = Displacement.of(pairing, placement), _other_files.without_pixels(pairing.hsi)
    del pairing
    if placement.warped and resample is False:
        warp = placement.summary["largest_warp_hsi_pixels"]
        context.warn(
            f"Without resampling, parts of the HSI stay out of place by up to {warp:.1f} of its pixels."
        )
    resample, applied = placement.warped if resample is None else resample, []
    with staging_folder(out.absolute().parent) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        (folder := scratch / "new").mkdir()
        for source, copy in zip(sources, copies, strict=True):
            file = _other_files.as_raster(source, scratch / copy.name)
            to_file = _other_files.placed_on(file, source, outline, chosen.bounds is not None)
            kernel = _other_files.carry(file, to_file, placement, resample, folder / copy.name)
            applied.append({"file": source, "out": str(copy), "resampling": kernel})
        where = _write_hsi(hsi, chosen, placement, resample, folder / out.name)
        displacement.write(folder / raster.name, folder / picture.name)
        for written in sorted(folder.iterdir(), key=lambda file: file.suffix == ".hdr"):
            written.replace(out.with_name(written.name))
    files = {"unit": displacement.unit, "raster": str(raster), "picture": str(picture)}
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "out": str(out),
            "registration": placement.summary,
            "displacement": displacement.summary | files,
            "applied_to": applied,
            "resampled": resample,
            "transform": where.transform,
            "crs": where.crs,
            "notes": context.notes,
            "warnings": context.warnings,
        }
    )


def _beside(out: Path, sources: list[str]) -> list[Path]:
    """The displacement's raster and picture, then each source's copy. Like names are told apart by a number."""
    names = ["displacement"]
    for source in sources:
        name, count = split_variable(source)[0].stem, 1
        while (numbered := f"{name}_{count}" if count > 1 else name).lower() in map(str.lower, names):
            count += 1
        names.append(numbered)
    raster, *copies = (out.with_name(f"{out.stem}_{name}.tif") for name in names)
    return [raster, raster.with_suffix(".png"), *copies]


def _spare_inputs(existing: list[Path], inputs: Iterable[Path]) -> None:
    inputs = [source for source in inputs if source.exists()]
    for path in existing:
        if any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input. Give another --out.")


def _write_hsi(
    hsi: loading.Source, chosen: RegisterSettings, placement: Placement, resample: bool, out: Path
) -> Georeference:
    """A GeoTIFF that is only moved keeps its stored numbers, type and tags."""
    # Clouds and masks kept pixels out of the search. They belong in the copy.
    masked = chosen.hsi_reading.model_copy(update={"mask": None})
    cube = loading.load_hsi(hsi, chosen.model_copy(update={"keep_clouds": True, "hsi_reading": masked}))
    cube = placement.resampled(cube) if resample else placement.moved(cube)
    assert cube.georeference is not None
    given = chosen.bounds, chosen.nodata, chosen.white, chosen.dark
    changed = resample or any(each is not None for each in given) or masked.model_dump(exclude_none=True)
    if (
        not changed
        and len(cube.files) == 1
        and {cube.files[0].suffix.lower(), out.suffix.lower()} <= set(TIFFS)
    ):
        _other_files.copy_with_map(cube.files[0], cube.georeference, out)
    else:
        write_cube(out, cube)
    return cube.georeference

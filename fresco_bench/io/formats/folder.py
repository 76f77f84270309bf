"""A folder with an image per band."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError, unknown
from fresco_bench.io._address import Address
from fresco_bench.io.formats import envi, raster
from fresco_bench.io.formats._envi_header import Header
from fresco_bench.io.names import CONTAINERS, RASTERS, band_of, band_order, band_series, visible
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw, window_of
from fresco_bench.io.sensors import own_key

SUFFIXES = RASTERS
BandFiles = Mapping[str, Sequence[Path]]
"""The files of each band, by its name. A product may hold a band at several resolutions."""


def read(folder: Path, wanted: Sequence[str] | None) -> Raw:
    """Stack the `wanted` bands, or else the folder's one series of bands."""
    entries = visible(folder)
    images = [path for path in entries if path.suffix.lower() in RASTERS]
    if not images:  # ENVI files, as SNAP writes a band each.
        images = [path for path in entries if path.suffix.lower() == ".hdr" and _has_one_band(path)]
    stems = {path.stem for path in images}
    cubes = [
        path for path in entries if path.suffix.lower() in (*CONTAINERS, ".hdr") and path.stem not in stems
    ]
    series = band_series(stems)
    if wanted and set(wanted) <= stems and not any(set(wanted) <= set(each) for each in series):
        series = [{stem: stem for stem in wanted}]
    elif len(series) > 1 and wanted:
        series = [each for each in series if set(wanted) <= set(each)] or series
    if len(series) != 1 or (not wanted and cubes and not all(map(band_of, series[0]))):
        found = listing([path.name for path in (*cubes, *images)]) or "no image"
        raise InputError(
            f"{folder} is not plainly one series of bands: it holds {found}. Name one file, move the bands to a "
            "folder of their own, or list the files in order, without their suffixes, in --bands."
        )
    files: dict[str, list[Path]] = {}
    for stem, band in series[0].items():
        files.setdefault(band, []).extend(path for path in images if path.stem == stem)
    wanted = [series[0].get(name, name) for name in wanted or ()]
    # Other names than the files' own are a sensor's, and are matched later.
    known = {own_key(name, None) for name in wanted} <= {own_key(name, None) for name in files}
    raw = stack(folder, files, wanted if known else None)
    if others := [path.name for path in (*cubes, *images) if path.stem not in series[0]]:
        raw.notes.append(f"{folder}: left out {listing(others)}, as no part of the series of bands.")
    return raw


def by_band(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Group files by the band that their names give, in order."""
    files: dict[str, list[Path]] = {}
    for path in paths:
        if band := band_of(path.stem):
            files.setdefault(band, []).append(path)
    return {band: files[band] for band in sorted(files, key=band_order)}


def stack(folder: Path, files: BandFiles, wanted: Sequence[str] | None, sensor: str | None = None) -> Raw:
    """The `wanted` bands, or else all that have the finest pixels. Coarser ones are enlarged by repetition."""
    by_key = {own_key(name, sensor): name for name in files}
    if missing := [name for name in wanted or () if own_key(name, sensor) not in by_key]:
        raise unknown(f"band in {folder}", missing[0], files)
    names = [by_key[own_key(name, sensor)] for name in wanted] if wanted else list(files)
    bands = {name: _finest(name, files[name]) for name in names}
    notes = []
    if not wanted:
        sizes = [band.pixels.shape[:2] for band in bands.values()]
        # A lone band of finer pixels is panchromatic.
        largest = max([size for size in sizes if sizes.count(size) > 1] or sizes)
        if others := [name for name, size in zip(names, sizes, strict=True) if size != largest]:
            if not all(map(band_of, others)):
                raise InputError(f"{files[others[0]][0]} differs in size from the other bands. Move it away.")
            notes.append(
                f"{folder}: left out {', '.join(others)}, whose pixels differ in size; --bands adds them."
            )
            bands = {name: band for name, band in bands.items() if name not in others}
    raw = _joined(bands)
    raw.sensor = sensor
    raw.notes += [*notes, f"{folder}: stacked {listing(list(bands))}."]
    return raw


def listing(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names) if len(names) <= most else f"{len(names)} files, from {names[0]} to {names[-1]}"


def _has_one_band(header: Path) -> bool:
    return Header.read(header).entries.get("bands") == "1"


def _read_band(path: Path) -> Raw:
    raw = raster.read(path) if isinstance(path, Address) else envi.read_raster(path)
    return replace(raw, files=[path])


def _finest(name: str, paths: Sequence[Path]) -> Raw:
    best, *others = sorted(map(_read_band, paths), key=lambda raw: raw.pixels.shape, reverse=True)
    if others and others[0].pixels.shape[:2] == best.pixels.shape[:2]:
        raise InputError(
            f"{best.files[0]} and {others[0].files[0]} are both band {name}. Give each scene its own folder."
        )
    if (count := best.pixels.shape[2]) > 1:
        sample = best.pixels.patches()
        if not (sample[..., :count] == sample[..., :1]).all():
            raise InputError(
                f"{best.files[0]} has {count} bands, not one. Name that file alone, or move it away."
            )
    return best.part(bands=[0])


def _joined(bands: Mapping[str, Raw]) -> Raw:
    parts = list(bands.values())
    finest = max(parts, key=lambda part: part.pixels.shape)
    for part in parts:
        _check_ground(part, parts[0])
    layers = [
        _masked(part).on_grid(finest.pixels.shape, part.georeference, finest.georeference) for part in parts
    ]

    def each(fact: str) -> np.ndarray | None:
        values = [getattr(part, fact) for part in parts]
        return None if any(value is None for value in values) else np.array([np.ravel(v)[0] for v in values])

    declared = any(part.nodata is not None or part.valid is not None for part in parts)
    return Raw(
        Pixels.joined(layers, [part.nodata for part in parts]),
        finest.format,
        [part.files[0] for part in parts],
        gains=np.asarray(each("gains")),
        biases=np.asarray(each("biases")),
        nodata=np.nan if declared else None,
        good_bands=each("good_bands"),
        wavelengths=each("wavelengths"),
        widths=each("widths"),
        wavelength_unit=finest.wavelength_unit,
        band_names=tuple(bands),
        georeference=finest.georeference,
        units=finest.units,
        notes=list(finest.notes),
    )


def _masked(band: Raw) -> Pixels:
    pixels, valid = band.pixels, band.valid
    if valid is None:
        return pixels

    def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
        return np.where(window_of(valid, rows, columns)[..., None], pixels.read(rows, columns, bands), np.nan)

    return replace(pixels, read=read)


def _check_ground(band: Raw, first: Raw) -> None:
    footprints, reach = [], 0.0
    for each in (band, first):
        if each.georeference is None:
            return
        rows, columns, _ = each.pixels.shape
        footprints.append(each.georeference.matrix @ [[-0.5, rows - 0.5], [-0.5, columns - 0.5], [1, 1]])
        reach = max(reach, np.abs(each.georeference.matrix[:2, :2]).max())
    if np.abs(footprints[0] - footprints[1]).max() > reach:
        raise InputError(
            f"{band.files[0]} covers other ground than the bands before it. Give each scene its own folder."
        )

"""A folder with an image per band, and the satellite products that come that way."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError, unknown
from fresco_bench.io import products, raster
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.sensors import band_key

SUFFIXES = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg", ".bmp", ".pgm")
_BAND = re.compile(r"(?:^|[_.\- ])(B\d{1,3}A?)(?=$|[_.\- ])", re.IGNORECASE)


def read(folder: Path, wanted: Sequence[str] | None) -> Raw:
    """Stack the `wanted` bands, or else all that have the finest pixels, in the order of their numbers."""
    if scenes := products.enmap_images(folder):
        return products.read_enmap(scenes[0])
    files, shapes = _band_files(folder), {}
    for path in {path for paths in files.values() for path in paths}:
        with raster.opened(path) as dataset:
            shapes[path] = dataset.shape
    finest = {name: max(paths, key=lambda path: shapes[path]) for name, paths in files.items()}
    for name, paths in files.items():
        if len(twins := [path for path in paths if shapes[path] == shapes[finest[name]]]) > 1:
            raise InputError(f"{twins[0]} and {twins[1]} are both band {name}. Keep one scene in the folder.")
    notes = []
    if wanted:
        by_key = {band_key(name): name for name in finest}
        if missing := [name for name in wanted if band_key(name) not in by_key]:
            raise unknown(f"band in {folder}", missing[0], finest)
        chosen = {by_key[band_key(name)]: finest[by_key[band_key(name)]] for name in wanted}
    else:
        sizes = [shapes[path] for path in finest.values()]
        # A lone band of finer pixels is panchromatic.
        largest = max([size for size in sizes if sizes.count(size) > 1] or sizes)
        chosen = {name: path for name, path in finest.items() if shapes[path] == largest}
        if others := [name for name in finest if name not in chosen]:
            if not all(_BAND.search(finest[name].stem) for name in others):
                raise InputError(f"{finest[others[0]]} differs in size from the other bands. Move it away.")
            notes.append(
                f"{folder}: left out {', '.join(others)}, whose pixels differ in size; --bands adds them."
            )
    raw = _stack(folder, chosen, max(shapes[path] for path in chosen.values()), shapes)
    raw.notes += [
        *notes,
        f"{folder}: stacked {len(chosen)} files, from {raw.files[0].name} to {raw.files[-1].name}.",
    ]
    products.add_metadata(raw, folder)
    return raw


def _band_files(folder: Path) -> dict[str, list[Path]]:
    """The files of each band, by its name. A product may hold a band at several resolutions."""
    images = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.name[0] != "."]
    images = images or [path for path in folder.rglob("*.jp2") if "QI_DATA" not in path.parts]
    images = [path for path in images if "_ST_B" not in path.name]  # Landsat's temperature is no reflectance.
    numbered = {path: match[-1].upper() for path in images if (match := _BAND.findall(path.stem))}
    if not numbered:
        # Beside numbered bands there may be a preview.
        counted = [path for path in images if re.search(r"\d", path.stem)]
        numbered = {path: path.stem for path in counted}
    if not numbered:
        raise InputError(f"{folder} holds no numbered images ({', '.join(SUFFIXES)}). Name a file instead.")
    files: dict[str, list[Path]] = {}
    for path, name in sorted(numbered.items(), key=lambda item: (_natural(item[1]), item[0])):
        files.setdefault(name, []).append(path)
    return files


def _natural(name: str) -> list[str | int]:
    """Sorts b2 before b10, and B8 before B8A."""
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", name))]


def _stack(
    folder: Path, files: dict[str, Path], shape: tuple[int, int], shapes: dict[Path, tuple[int, int]]
) -> Raw:
    check_size(folder, (*shape, len(files)))
    stored, gains, biases = (
        np.empty((len(files), *shape), np.float32),
        np.ones(len(files)),
        np.zeros(len(files)),
    )
    raw = Raw(stored, "picture", list(files.values()), 0, gains, biases, band_names=tuple(files))
    centres, footprints = [], []
    for index, path in enumerate(files.values()):
        band = raster.read(path, shape)
        planes = np.moveaxis(band.stored, band.band_axis or 0, 0)
        if not (planes == planes[0]).all() and len(planes) > 1:
            raise InputError(
                f"{path} has {len(planes)} bands, not one. Name that file alone, or move it away."
            )
        stored[index] = planes[0] if band.valid is None else np.where(band.valid, planes[0], np.nan)
        stored[index][planes[0] == band.nodata] = np.nan
        gains[index], biases[index] = np.ravel(band.gains)[0], np.ravel(band.biases)[0]
        if band.nodata is not None or band.valid is not None:
            raw.nodata = np.nan
        if where := band.georeference:
            footprints.append(
                where.matrix @ [[-0.5, shapes[path][0] - 0.5], [-0.5, shapes[path][1] - 0.5], [1, 1]]
            )
            if np.abs(footprints[-1] - footprints[0]).max() > np.abs(where.matrix[:2, :2]).max():
                raise InputError(
                    f"{path} covers other ground than the bands before it. Keep one scene in the folder."
                )
        if shapes[path] == shape:
            raw.georeference, raw.format, raw.units = band.georeference, band.format, band.units
        if band.wavelengths is not None:
            centres.append(band.wavelengths[0])
            raw.wavelength_unit = band.wavelength_unit
    raw.wavelengths = np.array(centres) if len(centres) == len(files) else None
    return raw

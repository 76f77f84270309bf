"""A named array, and what its attributes and coordinates say of it by the CF conventions."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io.formats._missing import without_missing
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw, check_size

_WAVELENGTHS = (
    *("wavelengths_nm", "wavelength", "wavelengths", "wl", "wavelength_nm", "lambda", "wvl"),
    *("wavelength_3d", "radiation_wavelength", "central_wavelength", "center_wavelength"),
)
_LENGTH = re.compile("nm|nanomet|micro|um|\N{MICRO SIGN}m", re.IGNORECASE)
_PACKED = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_AXES = (("x", "y"), ("easting", "northing"), ("lon", "lat"), ("longitude", "latitude"))


@dataclass(frozen=True)
class Variable:
    """An array that is read only if it is needed."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    numeric: bool = True
    attributes: Mapping[str, Any] = field(default_factory=dict)
    band_axis: int | None = None
    dimensions: tuple[str, ...] = ()
    windowed: FileArray | None = None
    """Set if a part can be read alone."""

    @classmethod
    def of(cls, array: FileArray, attributes: Mapping[str, Any], dimensions: tuple[str, ...]) -> Self:
        """With a lone date dropped, unsigned integers as such, and rows before columns."""
        names = [name.lower() for name in dimensions]
        lone = [axis for axis, name in enumerate(names) if array.shape[axis] == 1 and _is_time(name)]
        lone = lone or ([array.shape.index(1)] if len(names) == 4 and 1 in array.shape else [])
        order = [axis for axis in range(len(names)) if axis not in lone or len(names) < 3]
        for across, down in _AXES:
            if across in names and down in names:
                places = sorted(order.index(names.index(name)) for name in (across, down))
                order[places[0]], order[places[1]] = names.index(down), names.index(across)
        unsigned = array.dtype.kind == "i" and text(attributes.get("_Unsigned")) == "true"
        dtype = np.dtype(array.dtype.str.replace("i", "u")) if unsigned else array.dtype

        def read(key: tuple[slice, ...]) -> np.ndarray:
            wanted = dict(zip(order, key or [slice(None)] * len(order), strict=True))
            values = np.asarray(array[tuple(wanted.get(axis, 0) for axis in range(len(names)))])
            return (values.view(dtype) if unsigned else values).transpose(np.argsort(np.argsort(order)))

        if unsigned:
            packed = [key for key in _PACKED if np.asarray(attributes.get(key)).dtype.kind == "i"]
            attributes = {**attributes, **{key: np.asarray(attributes[key]).astype(dtype) for key in packed}}
        shape, kept = tuple(array.shape[axis] for axis in order), tuple(dimensions[axis] for axis in order)
        view = FileArray(shape, dtype, read, array.chunks and tuple(array.chunks[axis] for axis in order))
        spectral = [
            axis for axis, name in enumerate(kept) if re.search("band|wave|wvl|channel", name.lower())
        ]
        spatial = [axis for axis, name in enumerate(kept) if any(name.lower() in pair for pair in _AXES)]
        if not spectral and len(spatial) == 2 and len(kept) == 3:
            spectral = [3 - sum(spatial)]
        axis = spectral[0] if len(spectral) == 1 else None
        return cls(shape, lambda: read(()), dtype.kind in "biuf", attributes, axis, kept, view)

    @property
    def dated(self) -> bool:
        return any(map(_is_time, self.dimensions))


Variables = Mapping[str, Variable]


def read(source: str, image: Variable, variables: Variables) -> Raw:
    """One variable, with its packing, its bands and its map."""
    if image.windowed is None:
        check_size(source, image.shape)
    attributes = {key.lower(): value for key, value in image.attributes.items()}
    stored = (
        without_missing(image.windowed, attributes, any(image.dimensions)) if image.windowed else image.load()
    )
    raw = Raw(stored, "hdf5", band_axis=image.band_axis)
    fill = attributes.get("_fillvalue", attributes.get("missing_value", attributes.get("data_ignore_value")))
    raw.nodata = None if (fill := _numbers(fill)) is None or not len(fill) else float(fill[0])
    raw.gains = float(np.ravel(image.attributes.get("scale_factor", 1))[0])
    raw.biases = float(np.ravel(image.attributes.get("add_offset", 0))[0])
    raw.units, raw.georeference = text(attributes.get("units")), _grid(image, variables)
    lengths = (
        (1,)
        if len(image.shape) == 2
        else image.shape
        if image.band_axis is None
        else (image.shape[image.band_axis],)
    )

    def per_band(*names: str) -> tuple[np.ndarray | None, str | None]:
        for name in names:
            for key, item in variables.items():
                listed = item.numeric and np.prod(item.shape) == max(item.shape, default=1) in lengths
                if listed and leaf(key).lower() == name:
                    return item.load().ravel(), "nm" if name.endswith("_nm") else text(
                        item.attributes.get("units")
                    )
            if (values := _numbers(attributes.get(name))) is not None and len(values) in lengths:
                return values, text(attributes.get("wavelength_units", attributes.get("wavelengths_units")))
        return None, None

    raw.wavelengths, raw.wavelength_unit = per_band(*_WAVELENGTHS)
    if raw.wavelengths is None and image.band_axis is not None and image.dimensions:
        centres, unit = per_band(image.dimensions[image.band_axis].lower())
        if _LENGTH.match(unit or ""):
            raw.wavelengths, raw.wavelength_unit = centres, unit
    raw.widths, good = per_band("widths_nm", "fwhm")[0], per_band("bbl", "good_wavelengths")[0]
    raw.good_bands = None if good is None else good != 0
    raw.band_names = _labels(image, variables)
    return raw


def crs_of(image: Variable, variables: Variables) -> str | None:
    """The WKT of the image's grid mapping, or else of any."""
    mappings = [item.attributes for item in variables.values()]
    if (named := text(image.attributes.get("grid_mapping"))) in variables:
        mappings.insert(0, variables[str(named)].attributes)
    return next(
        (text(each[key]) for each in mappings for key in ("crs_wkt", "spatial_ref") if key in each), None
    )


def leaf(name: str) -> str:
    return name.rpartition("/")[2]


def text(value: Any) -> str | None:
    """A string, however the library returns it."""
    if value is None or np.size(value) == 0:
        return None
    value = np.ravel(value)[0]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _labels(image: Variable, variables: Variables) -> tuple[str, ...] | None:
    """The names in the band axis's coordinate, or in a list along that axis."""
    if image.band_axis is None or not (axis := image.dimensions[image.band_axis : image.band_axis + 1]):
        return None
    for key, item in variables.items():
        listed = leaf(key) == axis[0] or (item.dimensions[:1] == axis and re.search("(?i)name|label", key))
        if listed and not item.numeric and item.shape[:1] == (image.shape[image.band_axis],):
            # The classic format has no strings, only rows of letters.
            return tuple("".join(text(part) or "" for part in np.ravel(name)).strip() for name in item.load())
    return None


def _is_time(dimension: str) -> bool:
    return dimension.lower() in ("t", "time", "date")


def _numbers(value: Any) -> np.ndarray | None:
    """An attribute's numbers, also from text such as `{400, 410}`."""
    cells = re.findall(r"[^\s,{}]+", text(value) or "") if isinstance(value, str | bytes) else value
    try:
        return None if value is None else np.ravel(cells).astype(float)
    except (TypeError, ValueError):
        return None


def _grid(image: Variable, variables: Variables) -> Georeference | None:
    """Evenly spaced coordinates of pixel centres, and a variable that names the CRS."""
    lists = {
        leaf(key).lower(): item for key, item in variables.items() if len(item.shape) == 1 and item.numeric
    }
    sides = tuple(
        side for axis, side in enumerate(image.shape) if axis != image.band_axis or len(image.shape) == 2
    )
    crs = crs_of(image, variables)
    for across, down in _AXES:
        if across in lists and down in lists:
            x, y = (lists[name].load().astype(float) for name in (across, down))
            if min(len(x), len(y)) < 2 or (len(y), len(x)) not in (sides[:2], sides[-2:]):
                return None
            width, height = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
            if (
                width
                and height
                and np.allclose(np.diff(x), width, 1e-2)
                and np.allclose(np.diff(y), height, 1e-2)
            ):
                transform = tuple(map(float, (width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)))
                where = Georeference(transform, crs or None)
                return replace(where, crs="EPSG:4326") if not crs and across.startswith("lon") else where
    return None

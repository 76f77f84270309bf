"""Everything that can be said about one fusion."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from fresco_bench.engine.method_choice import MethodChoice
from fresco_bench.options import Options


class Reading(Options):
    """What the user knows of one input better than its file does. See `read_cube`."""

    nodata: float | None = Field(None, allow_inf_nan=True)
    band_axis: str | None = None
    value_scale: float | None = None
    value_offset: float | None = None
    wavelengths: Path | tuple[float, ...] | None = None
    """The band centres, or a text file of them."""
    bad_bands: str | int | tuple[int | str, ...] | None = None
    """Numbers from 0, and ranges of numbers or wavelengths, as in `0-4,97,1340-1450nm`."""
    mask: Any = None
    """A one-band file or array that is not 0 at the pixels to leave out."""


class InputSettings(Options):
    """How to read a pair of images."""

    sensor: str | None = None
    bands: tuple[str, ...] | None = None
    """The MSI's bands, in order, by the sensor's names."""
    crop: bool = False
    """Cut the MSI to the HSI's surroundings, by their georeferencing."""
    bounds: tuple[float, float, float, float] | None = None
    """Left, bottom, right and top of the area to read, in the HSI's CRS."""
    keep_clouds: bool = False
    """Use the pixels that a product flags as cloud, cirrus or shadow."""
    nodata: float | None = Field(None, allow_inf_nan=True)
    """Of both images."""
    keep_fill: bool = False
    """Use a border of one constant value as ground."""
    dark: Any = None
    """The dark reference of a lab scan, as a file or an array."""
    white: Any = None
    """Its white reference."""
    tie_points: Path | None = None
    """The user's own matches between the images: a CSV, or a QGIS .points file."""
    hsi_reading: Reading = Reading()
    msi_reading: Reading = Reading()

    @field_validator("bands", "bounds", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value


class FuseSettings(InputSettings, MethodChoice):
    """The keywords of `fuse`."""

    method: str = "fresco-plus"
    device: str = "auto"

    scale: float | None = Field(None, ge=1, le=1000)
    offset: float | None = None
    trust_map: bool = False
    """Vouch for the georeferencing or, with none, that both images cover the same ground."""
    msi_map: bool = False
    """Put the HSR result on the MSI's map too, where the images say that it lies."""
    page: bool = True
    """Write the page that shows the results."""
    format: str | None = None
    dtype: str = "float32"
    out_bands: str | int | tuple[int | str, ...] | None = None
    """The bands to compute and write, in the form of `bad_bands`. The fit uses all."""


def nest_readings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Move settings that are named as flags into each image's `Reading`.

    >>> nest_readings({"crop": True, "msi_nodata": 0, "bad_bands": "3"})
    {'crop': True, 'hsi_reading': {'bad_bands': '3'}, 'msi_reading': {'nodata': 0}}
    """
    nested = {
        f"hsi_{key}" if key in ("wavelengths", "bad_bands") else key: item for key, item in settings.items()
    }
    for role in ("hsi", "msi"):
        if given := {
            name: nested.pop(key) for name in Reading.model_fields if (key := f"{role}_{name}") in nested
        }:
            nested[f"{role}_reading"] = dict(nested.get(f"{role}_reading", {})) | given
    return nested

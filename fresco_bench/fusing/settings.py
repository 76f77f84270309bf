"""Everything that can be said about one fusion."""

from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from fresco_bench.choice import MethodChoice
from fresco_bench.options import Options


class Reading(Options):
    """What the user knows of one input better than its file does. See `read_cube`."""

    nodata: float | None = Field(None, allow_inf_nan=True)
    band_axis: str | None = None
    value_scale: float | None = None
    value_offset: float | None = None
    wavelengths: Path | tuple[float, ...] | None = None
    """The band centres, or a text file of them."""


class FuseSettings(MethodChoice):
    """The keywords of `fuse`."""

    method: str = "fresco-plus"
    device: str = "auto"

    sensor: str | None = None
    bands: tuple[str, ...] | None = None
    """The MSI's bands, in order, by the sensor's names."""
    scale: float | None = Field(None, ge=1, le=1000)
    offset: float | None = None
    crop: bool = False
    """Cut the MSI to the HSI's surroundings, by their georeferencing."""
    trust_map: bool = False
    """Vouch for the georeferencing or, with none, that both images cover the same ground."""
    nodata: float | None = Field(None, allow_inf_nan=True)
    """Of both images."""
    hsi_reading: Reading = Reading()
    msi_reading: Reading = Reading()
    format: str | None = None

    @field_validator("bands", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value

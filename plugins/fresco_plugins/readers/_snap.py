"""BEAM-DIMAP, as SNAP saves a product: NAME.dim beside the folder NAME.data, which has an ENVI file per band."""

from pathlib import Path

import numpy as np

from fresco_bench import InputError, Reader
from fresco_bench.io.names import matching
from fresco_bench.io.raw import Raw
from fresco_bench.io.sensors import own_key, sensor_of
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import read_xml


class Snap(Reader):
    """SNAP's BEAM-DIMAP: the spectral bands, without angles, flags and other layers."""

    name = "snap"

    def recognises(self, path: Path) -> bool:
        return path.suffix.lower() in (".dim", ".data") and _description(path) is not None

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import folder

        description, data = _description(path), path.with_suffix(".data")
        assert description is not None
        headers = {file.stem: file for file in matching(data, r".*\.hdr")}
        listed = {
            str(band.findtext("BAND_NAME")): {fact.tag: (fact.text or "").strip() for fact in band}
            for band in read_xml(description).iterfind(".//Spectral_Band_Info")
        }
        stored = [name for name in listed if name in headers]
        # SNAP gives a band's angles and flags its wavelength, but no place in the spectrum.
        spectral = [name for name in stored if float(listed[name].get("BAND_WAVELENGTH") or 0) > 0]
        spectral = [name for name in spectral if not any(name.endswith(f"_{other}") for other in spectral)]
        if not (names := spectral or stored):
            return folder.read(data, request.bands)
        sensor = sensor_of(names)
        known = {own_key(name, sensor) for name in request.bands or ()} <= {
            own_key(name, sensor) for name in names
        }
        raw = folder.stack(
            data, {name: [headers[name]] for name in names}, request.bands if known else None, sensor
        )
        bands = [listed[name] for name in raw.band_names or ()]
        if any(band.get("LOG10_SCALED") == "true" for band in bands):
            raise InputError(f"{description} holds logarithms. Export it from SNAP as a GeoTIFF.")

        def each(tag: str, usual: float = 0) -> np.ndarray:
            return np.array([band.get(tag) or usual for band in bands], float)

        if raw.unscaled:
            raw.gains, raw.biases = each("SCALING_FACTOR", 1), each("SCALING_OFFSET")
        if spectral:
            raw.wavelengths, raw.wavelength_unit = each("BAND_WAVELENGTH"), "nm"
            raw.widths = each("BANDWIDTH") if each("BANDWIDTH").all() else None
        if bands[0].get("NO_DATA_VALUE_USED") == "true":
            raw.nodata = float(each("NO_DATA_VALUE")[0])
        raw.files += [description, *(file.with_suffix(".img") for file in raw.files)]
        return raw


def _description(path: Path) -> Path | None:
    file = path.with_suffix(".dim")
    return file if file.is_file() and path.with_suffix(".data").is_dir() else None

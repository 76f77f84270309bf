"""EnMAP and DESIS, which DLR lays out alike: an image, its metadata and quality layers that share a prefix."""

import re
from abc import abstractmethod
from pathlib import Path
from typing import ClassVar

from fresco_bench import InputError, Reader
from fresco_bench.io.names import matching
from fresco_bench.io.opening import read_raster
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import first, holds_counts, is_set, read_xml, xml_numbers

_IMAGE = r"(.*)SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.(tiff?|geotiff|jp2|bsq|bil|bip)"
_COMPANION = r"(.*)(METADATA\.XML|SPECTRAL_IMAGE(_VNIR|_SWIR)?(\.\w+)?\.HDR)"
_LAYER = r"(_COG)?\.(tiff?|geotiff)"


class DlrReader(Reader):
    band_tags: ClassVar[tuple[str, ...]]
    """Where the metadata has each band's centre, width, gain and offset."""

    @abstractmethod
    def add_flags(self, raw: Raw, folder: Path, prefix: str) -> None:
        """Add the quality layers whose names start with the pattern `prefix`."""

    def recognises(self, path: Path) -> bool:
        return bool(self._images(path))

    def read(self, path: Path, request: Request) -> Raw:
        image, *others = self._images(path)
        if others:
            raise InputError(
                f"{path} holds {len(others) + 1} spectral images. Name one, such as {image.name}."
            )
        start, detector, _ = re.findall(_IMAGE, image.name, re.IGNORECASE)[0]
        raw = read_raster(image)
        if metadata := first(image.parent, re.escape(start) + r"METADATA\.XML"):
            self._describe(raw, metadata, detector.upper())
        else:
            lost = {"wavelengths": raw.wavelengths is None, "gains": holds_counts(raw)}
            cost = " and ".join(fact for fact, is_lost in lost.items() if is_lost)
            raw.notes.append(
                f"Found no {start}METADATA.XML beside {image}{cost and f', so its {cost} are unknown'}."
            )
        if not detector:
            self.add_flags(raw, image.parent, re.escape(start))
        return raw

    def _images(self, path: Path) -> list[Path]:
        if path.is_dir():
            images = matching(path, _IMAGE)
        elif companion := re.fullmatch(_COMPANION, path.name, re.IGNORECASE):
            start = (companion[1] + "SPECTRAL_IMAGE" + (companion[3] or "")).upper()
            images = [
                image for image in matching(path.parent, _IMAGE) if image.name.upper().startswith(start)
            ]
        else:
            images = [path] if re.fullmatch(_IMAGE, path.name, re.IGNORECASE) else []
        return [image for image in images if ("DESIS" in image.name.upper()) == (self.name == "desis")]

    def _describe(self, raw: Raw, metadata: Path, detector: str) -> None:
        root, count = read_xml(metadata), raw.pixels.shape[2]
        # At level 1B each detector has a file, and the metadata lists the bands of both.
        own = {"VNIR": slice(count), "SWIR": slice(-count, None)}.get(detector, slice(None))
        centres, widths, gains, biases = (xml_numbers(root, tags, metadata)[own] for tags in self.band_tags)
        raw.files.append(metadata)
        if len(background := xml_numbers(root, "backgroundValue", metadata)):
            raw.nodata = float(background[0])
        if len(centres) != count:
            raw.notes.append(
                f"Ignored the {len(centres)} bands in {metadata}, because the image has {count}."
            )
            return
        raw.wavelengths, raw.widths, raw.wavelength_unit = centres, widths, "nm"
        if holds_counts(raw) and len(gains) == len(biases) == count:
            raw.gains, raw.biases = gains, biases
        if "L2A" in metadata.name.upper() and not holds_counts(raw):
            raw.units = raw.units or "reflectance"


class Enmap(DlrReader):
    """EnMAP as GeoTIFF, COG, JPEG 2000 or ENVI, with its METADATA.XML and quality layers."""

    name = "enmap"
    band_tags = tuple(
        f"bandCharacterisation/bandID/{tag}"
        for tag in ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
    )

    def add_flags(self, raw: Raw, folder: Path, prefix: str) -> None:
        from fresco_bench.io.formats import raster

        for flag, layer in (("cloud", "CLOUD"), ("cirrus", "CIRRUS"), ("shadow", "CLOUDSHADOW")):
            if file := first(folder, f"{prefix}QL_QUALITY_{layer}{_LAYER}"):
                raw.flags[flag] = raster.layer(file, raw).where(is_set)


class Desis(DlrReader):
    """DESIS, with the header or the METADATA.xml beside its TIFF."""

    name = "desis"
    band_tags = tuple(
        f"bandCharacterisation/band/{tag}"
        for tag in ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")
    )

    def add_flags(self, raw: Raw, folder: Path, prefix: str) -> None:
        from fresco_bench.io.formats import raster

        if file := first(folder, f"{prefix}QL_QUALITY-2{_LAYER}"):
            layers = raster.layer(file, raw)
            for flag, band in (("shadow", 0), ("cloud over land", 5), ("cloud over water", 6)):
                if band < layers.shape[2]:
                    raw.flags[flag] = layers.where(is_set, band)

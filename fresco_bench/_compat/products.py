"""The first release's entry points for products. They now ask the readers."""

from dataclasses import replace
from pathlib import Path

from fresco_bench.io.names import matching
from fresco_bench.io.opening import open_image, reader_of
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request


def enmap_images(place: Path) -> list[Path]:
    """The EnMAP images in a folder, or the file itself if it is one."""
    found = matching(place if place.is_dir() else place.parent, r".*SPECTRAL_IMAGE(_COG)?\.TIFF?")
    return [path for path in found if place.is_dir() or path.name == place.name]


def read_enmap(path: Path) -> Raw:
    with open_image(path, Request()) as raw:
        return raw


def add_metadata(raw: Raw, folder: Path) -> None:
    """Give a stack of a folder's bands the facts of their product."""
    if reader := reader_of(folder):
        product = reader.read(folder, Request(bands=raw.band_names))
        vars(raw).update(vars(replace(product, stored=raw.stored, band_axis=raw.band_axis)))

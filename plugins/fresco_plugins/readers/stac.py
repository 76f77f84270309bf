"""The STAC item that a catalogue gives beside the bands of a scene."""

import json
import re
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from fresco_bench import InputError
from fresco_bench.io.names import matching
from fresco_bench.io.text import read_text

LARGEST_ITEM_BYTES = 2**22


@dataclass(frozen=True)
class Item:
    path: Path
    properties: dict[str, Any]
    assets: dict[str, Any]

    @property
    def makers(self) -> str:
        """Its constellation and platform, in one spelling."""
        names = f"{self.properties.get('constellation')}/{self.properties.get('platform')}"
        return re.sub("[ _]", "-", names.lower())

    def band(self, file: Path) -> dict[str, Any]:
        """What it says of a file that is named as its link or as its asset."""
        for key, asset in self.assets.items():
            link = asset.get("href", "").partition("?")[0].rpartition("/")[2]
            if file.name.lower() == link.lower() or file.stem.lower() == key.lower():
                return bands_of(asset)[0]
        return {}


def bands_of(asset: dict[str, Any]) -> list[dict[str, Any]]:
    """What an asset says of each of its bands, in STAC 1.0 or 1.1, without prefixes."""
    lists: list[list[dict[str, Any]]] = [
        asset.get(name) or [] for name in ("eo:bands", "raster:bands", "bands")
    ]
    nothing: dict[str, Any] = {}
    return [
        {name.rpartition(":")[2]: value for part in (asset, *parts) for name, value in part.items()}
        for parts in zip_longest(*lists, [nothing], fillvalue=nothing)
    ]


def parse_item(text: str | bytes, path: Path) -> Item | None:
    """None for any other text."""
    try:
        content = json.loads(text)
        assets = {key: dict(asset) for key, asset in dict(content["assets"]).items()}
        return Item(path, {"collection": content.get("collection"), **content["properties"]}, assets)
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def load_item(path: Path) -> Item | None:
    try:
        return parse_item(read_text(path), path) if path.stat().st_size < LARGEST_ITEM_BYTES else None
    except InputError:
        return None


def find_item(folder: Path, constellation: str) -> Item | None:
    """The folder's one item of this constellation."""
    found = filter(None, map(load_item, matching(folder, r".*\.(geo)?json")))
    items = [item for item in found if constellation in item.makers]
    return items[0] if len(items) == 1 else None

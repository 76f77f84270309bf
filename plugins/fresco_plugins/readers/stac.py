"""The STAC item that a catalogue gives beside the bands of a scene."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fresco_bench.io.names import matching
from fresco_bench.io.text import read_text

_LARGEST_ITEM_BYTES = 2**22


@dataclass(frozen=True)
class Item:
    path: Path
    properties: dict[str, Any]
    assets: dict[str, Any]

    def band(self, file: Path) -> dict[str, Any]:
        """What it says of a file that is named as its link or as its asset, in STAC 1.0 or 1.1, without prefixes."""
        for key, asset in self.assets.items():
            link = asset.get("href", "").partition("?")[0].rpartition("/")[2]
            if file.name.lower() == link.lower() or file.stem.lower() == key.lower():
                parts = [
                    asset,
                    *(
                        band
                        for name in ("eo:bands", "raster:bands", "bands")
                        for band in asset.get(name, [])[:1]
                    ),
                ]
                return {name.rpartition(":")[2]: value for part in parts for name, value in part.items()}
        return {}


def find_item(folder: Path, constellation: str) -> Item | None:
    """The folder's one item of this constellation."""
    items = []
    for path in matching(folder, r".*\.(geo)?json"):
        try:
            content = json.loads(read_text(path)) if path.stat().st_size < _LARGEST_ITEM_BYTES else {}
            properties, assets = dict(content["properties"]), dict(content["assets"])
        except (ValueError, LookupError, TypeError):
            continue  # Some other JSON.
        makers = f"{properties.get('constellation')} {properties.get('platform')}"
        if constellation in makers.lower().replace(" ", "-"):
            items.append(Item(path, properties, assets))
    return items[0] if len(items) == 1 else None

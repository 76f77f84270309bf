"""What may be named as an image: a path, an address, an array, or a list of tiles."""

import os
from pathlib import Path
from typing import Any

from fresco_bench.cube import Cube
from fresco_bench.io._address import is_address, shown
from fresco_bench.io.formats.data_arrays import is_data_array
from fresco_bench.io.opening import split_variable


def is_several(source: Any) -> bool:
    """A list of tiles, and not a nested list of numbers."""
    return (
        isinstance(source, list | tuple)
        and len(source) > 0
        and all(isinstance(each, str | os.PathLike | Cube) or is_data_array(each) for each in source)
    )


def name_of(source: Any, otherwise: str) -> str:
    """For messages. `otherwise` names what has no name of its own."""
    if is_several(source):
        first = name_of(source[0], otherwise)
        return first if len(source) == 1 or first == otherwise else f"{first} and {len(source) - 1} more"
    return shown(source) if isinstance(source, str | os.PathLike) else otherwise


def local_files(*sources: Any) -> list[Path]:
    """The files and folders among them. One that does not exist is refused."""
    named = [each for source in sources for each in (source if is_several(source) else [source])]
    return [
        split_variable(os.fspath(each))[0]
        for each in named
        if isinstance(each, str | os.PathLike) and not is_address(each)
    ]

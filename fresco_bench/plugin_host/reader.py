"""The base class of plugins that read a provider's product."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from fresco_bench.plugin import Plugin

if TYPE_CHECKING:
    from fresco_bench.io.raw import Raw


@dataclass(frozen=True)
class Request:
    """What the user asked for, beyond the path."""

    variable: str | None = None
    """From `FILE:VARIABLE`."""
    bands: Sequence[str] | None = None
    """Of concern only to a product with a file per band. The framework picks from any other."""
    multispectral: bool = False
    """Whether the MSI is wanted, of a product that holds both images."""


class Reader(Plugin, ABC):
    """Recognises a product's files, and states its facts: bands, scale, fill, masks and map."""

    reads_addresses: ClassVar[bool] = False
    """Whether it is also asked about http(s) addresses, which have only a path's `name`, `stem` and `suffix`."""

    @abstractmethod
    def recognises(self, path: Path) -> bool:
        """Whether this file or folder is such a product. It is asked of every input, so look at names first."""

    @abstractmethod
    def read(self, path: Path, request: Request) -> "Raw":
        """Return the stored numbers and the facts. The framework reads the part it needs, and applies them."""

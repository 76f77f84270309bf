"""The hooks. A plugin module implements any of them and calls `register` with each class it offers."""

from collections.abc import Callable

import pluggy

PROJECT = "fresco_bench"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

Register = Callable[[type], None]


@hookspec
def register_methods(register: Register) -> None:
    """Offer subclasses of `Method`."""


@hookspec
def register_unmixers(register: Register) -> None:
    """Offer subclasses of `Unmixer`."""


@hookspec
def register_translators(register: Register) -> None:
    """Offer subclasses of `Translator`."""


@hookspec
def register_degradations(register: Register) -> None:
    """Offer subclasses of `SpatialDegradation` and `SpectralDegradation`."""


@hookspec
def register_datasets(register: Register) -> None:
    """Offer subclasses of `Dataset`."""


@hookspec
def register_protocols(register: Register) -> None:
    """Offer subclasses of `Protocol`."""


@hookspec
def register_metrics(register: Register) -> None:
    """Offer subclasses of `Metric`."""


@hookspec
def register_readers(register: Register) -> None:
    """Offer subclasses of `Reader`."""

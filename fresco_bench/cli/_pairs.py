"""The flags by which `sweep` and `export` choose their pairs."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from fresco_bench.cli.flags import parse_settings
from fresco_bench.errors import InputError

Names = list[str] | None


def axis(what: str, **more: Any) -> Any:
    return typer.Option(help=f"{what} Repeatable.", **more)


Suite = Annotated[
    str | None, typer.Argument(help="A name from `list suites`, or a TOML file. Flags replace its axes.")
]
Protocols = Annotated[Names, axis("A name from `list protocols`. Other flags win over it.")]
Datasets = Annotated[
    Names, axis("A name from `list datasets`, NAME:SCENE, NAME:SPLIT, a file or a folder of scenes.")
]
Degradations = Annotated[Names, axis("A spatial one from `list degradations`.")]
Poses = Annotated[Names, axis("The misalignment, in window sides and degrees.", metavar="SHIFT,ANGLE")]
Scales = Annotated[list[int] | None, axis("The side of an HSI pixel in MSI pixels.")]
Noises = Annotated[list[float] | None, axis("Add noise at this SNR.", metavar="DB")]
Seeds = Annotated[list[int] | None, axis("A seed.")]

_AS_GIVEN = (
    *("protocol", "dataset", "degradation", "scale", "noise", "seed"),
    *("whole", "msi_bands", "sensor", "spectral", "hide_offset"),
)
_TABLES = {
    "flaws": "flaw",
    "dataset_options": "set_dataset",
    "degradation_options": "set_degradation",
    "spectral_options": "set_spectral",
}


def axes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A suite's settings, from those of a command's arguments that were given."""
    found = {name: arguments[name] for name in _AS_GIVEN} | {"pose": _poses(arguments["pose"] or [])}
    return given(found | {name: parse_settings(arguments[flag]) for name, flag in _TABLES.items()})


def given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value for name, value in settings.items() if value is not False and value not in (None, [], {})
    }


def _poses(texts: list[str]) -> list[dict[str, float]]:
    poses = []
    for text in texts:
        try:
            shift, angle = map(float, text.split(","))
        except ValueError:
            raise InputError(f"--pose {text!r} is not SHIFT,ANGLE, such as --pose 0.25,45.") from None
        poses.append({"shift": shift, "angle": angle})
    # Room for the largest shift gives the whole series one MSI window.
    return [pose | {"room": max(pose["shift"] for pose in poses)} for pose in poses] if poses[1:] else poses

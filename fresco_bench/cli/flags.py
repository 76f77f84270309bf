"""Flags that several commands share."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.errors import InputError
from fresco_bench.system._shell import for_shell

# None stands for "not given", so that a flag can be told from a value in --config.
MethodName = Annotated[str | None, typer.Option("--method", help="A name from `list methods`.")]
Task = Annotated[str | None, typer.Option("--task", help="msr, hsr or both (the default).")]
Materials = Annotated[int | None, typer.Option("--materials", help="The number of materials, R.")]
UnmixerName = Annotated[str | None, typer.Option("--unmixer", help="Replace the method's unmixer.")]
TranslatorName = Annotated[str | None, typer.Option("--translator", help="Replace the method's translator.")]
Preset = Annotated[str | None, typer.Option("--preset", help="fast (the default) or paper.")]
Device = Annotated[str | None, typer.Option("--device", help="auto (the default), cpu, cuda, cuda:N or mps.")]
Register = Annotated[
    bool, typer.Option("--register", help="Co-register the pair first, for a method that assumes alignment.")
]
Scale = Annotated[float | None, typer.Option("--scale", help="The side of an HSI pixel in MSI pixels.")]
Seed = Annotated[int | None, typer.Option("--seed", help="The same seed gives the same result on a CPU.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set an option of the method. Repeatable."),
]
Config = Annotated[Path | None, typer.Option("--config", help="A TOML file of defaults for these flags.")]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load a plugin file. Repeatable.")
]
Wavelengths = Annotated[
    str | None, typer.Option(metavar="FILE", help="A text file of the HSI's band centres.")
]
Bands = Annotated[str | None, typer.Option(help="The MSI's bands to read, in order, such as B2,B3,B4,B8.")]
BadBands = Annotated[
    str | None, typer.Option(help="HSI bands to set aside, from 0 or by wavelength: 0-4,97,1340-1450nm.")
]
Nodata = Annotated[float | None, typer.Option(help="The stored value that means no data; may be nan.")]
BandAxis = Annotated[str | None, typer.Option(help="Where the bands are: first, middle or last.")]
ValueScale = Annotated[
    float | None, typer.Option(help="Multiplies the stored values, in place of the file's.")
]
ValueOffset = Annotated[
    float | None, typer.Option(help="Added before the value scale, in place of the file's.")
]
HideOffset = Annotated[
    bool, typer.Option("--hide-offset", help="Withhold the sampling offset, as the paper does.")
]
Noise = Annotated[float | None, typer.Option("--noise", metavar="DB", help="Add noise at this SNR.")]
MsiBands = Annotated[int | None, typer.Option("--msi-bands", help="The number of MSI bands; 15 by default.")]
ProtocolName = Annotated[
    str | None, typer.Option("--protocol", help="A name from `list protocols`. Other flags win over it.")
]
DegradationName = Annotated[
    str | None,
    typer.Option(
        "--degradation",
        help="The HSI's PSF and sampling: gaussian (the default), mtf, bicubic, nearest, uniform or box.",
    ),
]
SimulatedSensor = Annotated[
    str | None, typer.Option("--sensor", help="Make the MSI with this sensor's SRFs.")
]
Spectral = Annotated[
    str | None, typer.Option("--spectral", help="Make the MSI with this spectral degradation.")
]
Whole = Annotated[bool, typer.Option("--whole", help="Let both images show the whole scene, co-registered.")]


def _option_of(owner: str, flag: str) -> Any:
    return typer.Option(flag, metavar="KEY=VALUE", help=f"Set an option of the {owner}. Repeatable.")


SetDataset = Annotated[list[str] | None, _option_of("dataset", "--set-dataset")]
SetDegradation = Annotated[list[str] | None, _option_of("degradation", "--set-degradation")]
SetSpectral = Annotated[list[str] | None, _option_of("spectral degradation", "--set-spectral")]
SetMetric = Annotated[list[str] | None, _option_of("metrics, as METRIC.OPTION", "--set-metric")]
Metrics = Annotated[list[str] | None, typer.Option("--metric", help="Compute only this metric. Repeatable.")]
NoTrack = Annotated[bool, typer.Option("--no-track", help="Record nothing in MLflow.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document on standard output.")]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Read `KEY=VALUE` items. A value is TOML where it can be, and text otherwise.

    >>> parse_settings(["steps=300", "loss=logistic", "weights=[1, 2]"])
    {'steps': 300, 'loss': 'logistic', 'weights': [1, 2]}
    """
    parsed = {}
    for item in settings or []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise InputError(f"--set {item!r} is not of the form KEY=VALUE, such as --set steps=300.")
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key] = text
    return parsed


def command_line(context: typer.Context, **changes: Any) -> str:
    """The command that is running, with some parameters changed, quoted for a shell."""
    words, values = context.command_path.split(), context.params | changes
    for parameter in sorted(context.command.params, key=lambda each: each.opts[0].startswith("-")):
        value, flag = (
            values.get(parameter.name or ""),
            [word for word in parameter.opts[:1] if word.startswith("-")],
        )
        if value is True:
            words += flag
        elif value is not None and value != parameter.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [*flag, str(item)]
    return for_shell(words)


def load_plugins(files: list[Path] | None) -> None:
    from fresco_bench.plugin_host.registry import registry

    installed = registry()
    for file in files or []:
        installed.add_file(file)


def print_json(document: Mapping[str, Any] | list[Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))

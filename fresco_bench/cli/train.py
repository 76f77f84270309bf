"""`fresco-bench train`."""

from typing import Annotated, Any

import typer

from fresco_bench.cli import _pairs, flags


def command(
    method: Annotated[str, typer.Argument(help="A method that needs training.")],
    dataset: Annotated[
        _pairs.Names,
        _pairs.axis(
            "A dataset, NAME:SCENE, NAME:SPLIT, a file or a folder of scenes. By default the protocol's training "
            "split, or the method's own set."
        ),
    ] = None,
    scale: Annotated[int | None, typer.Option(min=1, help="The scale to train for; 4 by default.")] = None,
    preset: flags.Preset = None,
    device: flags.Device = None,
    seed: Annotated[list[int] | None, _pairs.axis("Train weights of their own for this seed.")] = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    protocol: flags.ProtocolName = None,
    degradation: flags.DegradationName = None,
    msi_bands: flags.MsiBands = None,
    sensor: flags.SimulatedSensor = None,
    spectral: flags.Spectral = None,
    noise: flags.Noise = None,
    flaw: Annotated[_pairs.Names, _pairs.axis("hsi_noise or msi_noise.", metavar="KEY=DB")] = None,
    set_dataset: flags.SetDataset = None,
    set_degradation: flags.SetDegradation = None,
    set_spectral: flags.SetSpectral = None,
    no_track: flags.NoTrack = False,
) -> None:
    """Train a method's network and cache its weights. After Ctrl-C or a kill, the same command continues."""
    from fresco_bench.benchmark.training import train

    flags.load_plugins(plugins)
    tables = {
        "options": settings,
        "flaws": flaw,
        "dataset_options": set_dataset,
        "degradation_options": set_degradation,
        "spectral_options": set_spectral,
    }
    chosen = {
        **{"method": method, "preset": preset, "protocol": protocol, "scale": scale, "noise": noise},
        **{"degradation": degradation, "msi_bands": msi_bands, "sensor": sensor, "spectral": spectral},
        **{name: flags.parse_settings(items) for name, items in tables.items()},
    }
    trained = train(
        _pairs.given(chosen),
        _listed(dataset),
        _listed(seed) or [0],
        device=device or "auto",
        track=not no_track,
    )
    for path, facts in trained:
        names = ", ".join(scene["name"] + " (synthetic)" * scene["synthetic"] for scene in facts["data"])
        print(
            f"Trained {method} on {names} for {facts['steps']:,} steps in {facts['seconds']:.0f} s, "
            f"with seed {facts['seed']}."
        )
        print(f"Weights: {path}")


def _listed(value: Any) -> list[Any]:
    """A program may pass one value where the command line passes a list."""
    return [] if value is None else value if isinstance(value, list) else [value]

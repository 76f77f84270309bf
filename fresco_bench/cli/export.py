"""`fresco-bench export`."""

from pathlib import Path
from typing import Annotated

import typer

from fresco_bench.cli import _pairs, flags
from fresco_bench.cli.run import Flaws


def command(
    out: Annotated[Path, typer.Option(help="The folder that takes a file for each pair.")],
    suite: _pairs.Suite = None,
    protocol: _pairs.Protocols = None,
    dataset: _pairs.Datasets = None,
    degradation: _pairs.Degradations = None,
    pose: _pairs.Poses = None,
    scale: _pairs.Scales = None,
    noise: _pairs.Noises = None,
    seed: _pairs.Seeds = None,
    whole: flags.Whole = False,
    msi_bands: flags.MsiBands = None,
    sensor: flags.SimulatedSensor = None,
    spectral: flags.Spectral = None,
    hide_offset: flags.HideOffset = False,
    flaw: Flaws = None,
    set_dataset: flags.SetDataset = None,
    set_degradation: flags.SetDegradation = None,
    set_spectral: flags.SetSpectral = None,
    plugins: flags.Plugins = None,
    format: Annotated[str, typer.Option(help="mat or npz.")] = "mat",
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a sweep's pairs for another program. `sweep --results` scores what it makes of them."""
    axes = _pairs.axes(locals())
    from fresco_bench.benchmark.export import export
    from fresco_bench.benchmark.sweep.suite import pairs_of, read_suite

    flags.load_plugins(plugins)
    for path in export(pairs_of(read_suite(suite) if suite else {}, axes), out, format, overwrite=overwrite):
        print(path)

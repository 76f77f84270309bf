"""`fresco-bench train`."""

from typing import Annotated

import typer

from fresco_bench.cli import flags
from fresco_bench.errors import InputError


def command(
    method: Annotated[str, typer.Argument(help="A method that needs training.")],
    dataset: Annotated[
        str | None,
        typer.Option(help="A dataset, a file, or a folder of scenes. By default the method's own."),
    ] = None,
    scale: Annotated[int, typer.Option(min=1, help="The scale to train for.")] = 4,
    preset: flags.Preset = None,
    device: flags.Device = None,
    seed: flags.Seed = None,
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
) -> None:
    """Train a method's network and cache its weights. After Ctrl-C or a kill, the same command continues."""
    from fresco_bench.context import Context
    from fresco_bench.plugin_host.registry import registry
    from fresco_bench.plugin_host.trainable import TrainableMethod
    from fresco_bench.simulation.training_sets import load_training_set

    flags.load_plugins(plugins)
    chosen = registry().method(method, preset=preset or "fast", options=flags.parse_settings(settings))
    if not isinstance(chosen, TrainableMethod):
        raise InputError(
            f"{method} needs no training. Those that do: {', '.join(registry().of(TrainableMethod))}."
        )
    context = Context(seed or 0, requested_device=device or "auto", show_progress=True)
    scenes = load_training_set(dataset or chosen.default_training_set)
    path = chosen.train(scenes, scale, context)
    names = ", ".join(scene.name + " (synthetic)" * scene.synthetic for scene in scenes)
    print(
        f"Trained {method} on {names} for {chosen.options.steps:,} steps in {context.seconds['training']:.0f} s."
    )
    print(f"Weights: {path}")

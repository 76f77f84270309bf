"""From an unmixing to enlarged abundances: prepare the maps, train, and slide over the HSI's."""

import os
import time
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from fresco_bench.context import Context
from fresco_bench.engine.record import versions
from fresco_bench.errors import DivergedError
from fresco_bench.fusion import Unmixing
from fresco_bench.ops import checkpoints
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.pair import Pair
from fresco_plugins.translators.detail import match_detail
from fresco_plugins.translators.gan import Gan
from fresco_plugins.translators.grid import PatchGrid
from fresco_plugins.translators.inference import slide, window_starts
from fresco_plugins.translators.options import GanOptions
from fresco_plugins.translators.patches import PatchSampler

LOG_EVERY = 20
LARGEST_LOSS = 1e4
"""Sound losses are of order 1."""
LARGEST_DRIFT = 0.75
"""Of the enlarged maps from the HSI's, in units of their standard deviation."""
_EARLIER_DEFAULTS = {"steps": 800, "batch": 4}
_REMEDY = "Lower learning_rate, raise inverse_weight and scale_weight, or try another --seed."


def translate(
    unmixing: Unmixing, pair: Pair, options: GanOptions, shared: bool, context: Context
) -> np.ndarray:
    """Return `(*pair.hsr_shape, materials)` abundances, enlarged by one network or by one per material."""
    options = _as_begun(unmixing, pair, options, shared, context)
    grid = PatchGrid(options.patch, int(pair.scale), pair.grid_offset)
    level, unit = _standardisation(unmixing.hsi_abundances[pair.hsi_valid], options)

    def sampler(name: str, abundances: np.ndarray, valid: np.ndarray, side: int) -> PatchSampler:
        maps = np.moveaxis((fill_invalid(abundances, valid) - level) / unit, 2, 0)
        tensor = torch.from_numpy(np.ascontiguousarray(maps, np.float32)).to(context.device)
        interpolation = "bilinear" if options.networks == "paper" else "bicubic"
        patches = PatchSampler(tensor, valid, side, options.upright_share, interpolation)
        if not patches.avoids_nodata:
            context.warn(
                f"No patch of {side} x {side} pixels fits between the {name}'s nodata, so training sees "
                "some pixels filled from their neighbours. A smaller `patch` may avoid that."
            )
        return patches

    coarse = sampler("HSI", unmixing.hsi_abundances, pair.hsi_valid, grid.side)
    fine = sampler("MSI", unmixing.msi_abundances, pair.msi_valid, grid.fine_side)
    if options.networks == "paper" and context.device == "cpu":
        _announce_duration(coarse, fine, grid, options, context)
    gans = _train(
        coarse, fine, grid, options, shared, _checkpoint(unmixing, pair, options, shared, context), context
    )

    enlarged = np.empty((*pair.hsr_shape, len(gans)), np.float32)
    for material in context.steps("Enlarging", len(gans)):
        maps = slide(gans[material].averaged.eval(), coarse.maps[material], grid, options.stride)
        enlarged[..., material] = maps * unit[material] + level[material]
    _check_drift(enlarged, unmixing.hsi_abundances, pair, context)
    if options.matched_detail:
        enlarged = match_detail(enlarged, unmixing, pair, options.matched_detail)
    return np.maximum(enlarged, min(0, unmixing.hsi_abundances.min()), out=enlarged)


def _as_begun(
    unmixing: Unmixing, pair: Pair, options: GanOptions, shared: bool, context: Context
) -> GanOptions:
    """A training that was interrupted under the first release's defaults goes on with those."""
    changes = {
        name: value for name, value in _EARLIER_DEFAULTS.items() if name not in options.model_fields_set
    }
    earlier = options.model_copy(update=changes)
    path = _checkpoint(unmixing, pair, earlier, shared, context)
    if not changes or path is None or not os.path.isfile(path):  # noqa: PTH113 (The folder may be unreadable.)
        return options
    context.warn(f"Training goes on as it was begun, with steps={earlier.steps} and batch={earlier.batch}.")
    return earlier


def _standardisation(abundances: np.ndarray, options: GanOptions) -> tuple[np.ndarray, np.ndarray]:
    """The level and unit in which the networks see each material of `(pixels, materials)`."""
    if options.networks == "paper":
        return np.zeros_like(abundances[0]), np.full_like(abundances[0], 0.5)
    return abundances.mean(0), np.maximum(abundances.std(0), 0.01)


def _checkpoint(
    unmixing: Unmixing, pair: Pair, options: GanOptions, shared: bool, context: Context
) -> Path | None:
    if context.checkpoints is None:
        return None
    data = (unmixing.hsi_abundances, unmixing.msi_abundances, pair.hsi_mask, pair.msi_mask)
    training = options.model_dump_json(exclude={"stride", "matched_detail"})
    settings = (pair.scale, pair.grid_offset, training, shared, context.seed, versions()["fresco-bench"])
    return context.checkpoints / f"translator-{checkpoints.fingerprint(*data, *settings)}.safetensors"


def _train(
    coarse: PatchSampler,
    fine: PatchSampler,
    grid: PatchGrid,
    options: GanOptions,
    shared: bool,
    path: Path | None,
    context: Context,
) -> list[Gan]:
    """Return the trained networks of each material."""
    materials, rng = len(coarse.maps), context.rng()
    seeds = rng.integers(2**32, size=materials).tolist()
    if shared:
        gans = [Gan(materials, grid, options, seeds[0], context.device)]
    else:
        gans = [Gan(1, grid, options, seed, context.device) for seed in seeds]
    parts = {f"{index}.{name}": part for index, gan in enumerate(gans) for name, part in gan.state().items()}

    def play(gan: Gan, chosen: list[int], heads: list[int], step: int) -> dict[str, Tensor]:
        small, large = [sampler.draw(chosen, options.batch, rng) for sampler in (coarse, fine)]
        return gan.step(
            small, large, torch.tensor(heads, device=context.device).repeat_interleave(options.batch), step
        )

    with checkpoints.resumable(context, path, parts | {"rng": rng}, "Training", options.steps) as steps:
        for step in steps:
            chosen = rng.permutation(materials)[: options.materials_per_step or None].tolist()
            if shared:
                games = [play(gans[0], chosen, chosen, step)]
            else:
                games = [play(gans[material], [material], [0], step) for material in chosen]
            # Reading a loss waits for a GPU, so it is not done at every step.
            if step % LOG_EVERY == 0 or step + 1 == options.steps:
                losses = {f"{name}_loss": fmean(game[name].item() for game in games) for name in games[0]}
                context.log(step, **losses)
                for name, loss in losses.items():
                    if not loss < LARGEST_LOSS:
                        if path is not None:
                            path.unlink(missing_ok=True)
                        raise DivergedError(
                            f"Training diverged by step {step + 1}: {name} is {loss:.3g}. {_REMEDY}"
                        )
    return gans * materials if shared else gans


def _announce_duration(
    coarse: PatchSampler, fine: PatchSampler, grid: PatchGrid, options: GanOptions, context: Context
) -> None:
    """Time a step on one material, with networks that are then thrown away."""
    gan, rng = Gan(1, grid, options, 0, "cpu"), context.rng()
    small, large = [sampler.draw([0], options.batch, rng) for sampler in (coarse, fine)]
    start = time.perf_counter()
    gan.step(small, large, torch.zeros(options.batch, dtype=torch.long), 0)
    per_patch = (time.perf_counter() - start) / options.batch
    materials, *shape = coarse.maps.shape
    trained = options.steps * options.batch * min(materials, options.materials_per_step or materials)
    windows = materials * np.prod([len(window_starts(size, grid.side, options.stride)) for size in shape])
    # Training takes two patches through f and back, which is six times the work of a window.
    minutes = per_patch * (trained + windows / 6) / 60
    duration = f"{minutes / 60:.0f} hours" if minutes > 120 else f"{max(minutes, 1):.0f} min"
    context.warn(
        f"The paper's networks will take about {duration} on this CPU for {options.steps:,} steps. "
        "Use a GPU or --preset fast to be done sooner."
    )


def _check_drift(enlarged: np.ndarray, abundances: np.ndarray, pair: Pair, context: Context) -> None:
    """Report a game that ended with finite losses, but with maps that no longer show the HSI's content."""
    if not np.isfinite(enlarged).all():
        raise DivergedError(f"Training diverged: the enlarged abundances are not finite. {_REMEDY}")
    rows, columns, materials = abundances.shape
    scale = int(pair.scale)
    means = enlarged.reshape(rows, scale, columns, scale, materials).mean((1, 3))[pair.hsi_valid]
    originals = abundances[pair.hsi_valid]
    drift = np.sqrt(np.mean((means - originals) ** 2) / max(originals.var(0).mean(), 1e-4))
    if drift > LARGEST_DRIFT:
        context.warn(
            f"Training has not converged: the enlarged abundances stray from the HSI's by {drift:.2f} "
            f"standard deviations. {_REMEDY}"
        )

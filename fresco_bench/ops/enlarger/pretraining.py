"""Makes the shipped weights from generated scenes: python -m fresco_bench.ops.enlarger.pretraining FILE"""

from pathlib import Path
from typing import Annotated

import numpy as np
import torch
import typer
from safetensors.torch import save_file
from scipy import ndimage
from torch import Tensor

from fresco_bench.context import Context
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.checkpoints import resumable
from fresco_bench.ops.enlarger import COMPONENTS, Components
from fresco_bench.ops.enlarger.conditions import BLOCKS, CONDITIONS, FACTOR, WIDTH, conditions
from fresco_bench.ops.enlarger.leaves import BANDS, dead_leaves
from fresco_bench.ops.enlarger.muon import Muon
from fresco_bench.ops.enlarger.network import DetailNetwork
from fresco_bench.ops.filters import block_mean, smooth
from fresco_bench.ops.resample import sampling_matrix

STEPS = 46_000
SCENES = 800
SCENE_SIDE = 192
SENSORS = 400
PATCH = 22
"""In coarse pixels."""
BATCH = 6
RATES = 6e-3, 1e-3
"""Of Muon, for the blocks, and of Adam, for the rest."""
WARM_UP = 200
GUESSED_SHARE, NOISY_SHARE = 0.4, 0.3
"""How many examples come with a blur that is only a guess, and how many with noise."""
GUESS_ERROR = 0.25
"""The deviation of the logarithm of a guessed blur's width."""
LEAST_GUESS = 0.1
"""In coarse pixels: even point samples are guessed to be blurred this much."""
NOISE_LEVELS = 0.01, 0.4
"""Against the deviation of the first component's detail."""
BAND_SHARES = {1: 0.1, 3: 0.2, 4: 0.2, BANDS: 0.5}
SCALE_SHARES = {2: 0.1, 3: 0.15, FACTOR: 0.75}
PIXEL_BLUR = 0.4
"""In its own sides: what a fine pixel larger than the network's has averaged."""
DETECTOR_WIDTHS, DETECTOR_SHARES = (0.5, 1.3), (0.3, 0.35, 0.35)
"""The shares are of a point, a whole pixel and a width in that range."""
SHARP_OPTICS, SOFT_OPTICS, OPTICS_SHARES = (0, 0.3), (0.2, 0.5), (0.25, 0.45, 0.3)
"""Deviations in coarse pixels. The shares are of no optics, sharp ones and soft ones."""
WEIGHT_DECAY, BETAS = 0.05, (0.9, 0.99)


class Lessons:
    """Patches of generated scenes, each seen by a sensor of random blur, scale and noise."""

    def __init__(self, scenes: int, rng: np.random.Generator) -> None:
        self.rng, self.side = rng, PATCH * FACTOR
        self.scenes = [_scene(rng) for _ in range(scenes)]
        self.sensors = [_sensor(rng) for _ in range(SENSORS)]
        positions = (np.arange(self.side) - (FACTOR - 1) / 2) / FACTOR
        self.cubic = torch.tensor(sampling_matrix(positions, PATCH).toarray())

    def draw(self) -> tuple[tuple[Tensor, Tensor, Tensor], Tensor, Tensor]:
        """The network's inputs, the detail that cubic enlargement misses, and each component's worth."""
        columns = zip(*(self._one() for _ in range(BATCH)), strict=True)
        patches, units, noise, soften, reduce, told = (torch.tensor(np.array(part, "f")) for part in columns)
        fine = soften[:, None] @ patches @ soften[:, None].mT
        coarse = reduce[:, None] @ fine @ reduce[:, None].mT
        coarse += noise[..., None, None] * torch.tensor(self.rng.standard_normal(coarse.shape, np.float32))
        return (coarse, told, noise), fine - self.cubic @ coarse @ self.cubic.T, units[..., None, None]

    def _one(self) -> tuple[np.ndarray, ...]:
        rng = self.rng
        scene, units = self.scenes[rng.integers(len(self.scenes))]
        top, left = rng.integers(SCENE_SIDE - self.side, size=2)
        patch = np.rot90(
            scene[:, top : top + self.side, left : left + self.side], int(rng.integers(4)), (1, 2)
        )
        signs = rng.choice([-1, 1], (COMPONENTS, 1, 1)).astype(np.float32)
        # White noise in the bands is larger in the components that were raised most.
        level = np.exp(rng.uniform(*np.log(NOISE_LEVELS))) * (rng.random() < NOISY_SHARE)
        noise = np.minimum(level / np.maximum(units, 1e-3), 2 * units)
        return patch[..., :: rng.choice([-1, 1])] * signs, units, noise, *self.sensors[rng.integers(SENSORS)]


def _scene(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A scene in the components that `Enlarger` would choose for it, and their units."""
    bands = rng.choice(list(BAND_SHARES), p=list(BAND_SHARES.values()))
    responses = np.vstack([np.ones(bands), rng.normal(size=(BANDS - 1, bands))]).astype(np.float32)
    scene = dead_leaves(SCENE_SIDE, rng) @ responses
    coarse = block_mean(scene, FACTOR)
    components = Components.of(coarse, np.ones(coarse.shape[:2], bool))
    absent = COMPONENTS - len(components.units)
    encoded = np.moveaxis((scene - scene.mean((0, 1))) @ components.encoder, 2, 0)
    return np.pad(encoded, ((0, absent), (0, 0), (0, 0))), np.pad(components.units, (0, absent))


def _sensor(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices that soften a patch to the MSI's pixels and reduce it to the HSI's, and the conditions."""
    scale = rng.choice(list(SCALE_SHARES), p=list(SCALE_SHARES.values()))
    side, pixel = PATCH * FACTOR, FACTOR / scale
    soften = ndimage.gaussian_filter1d(
        np.eye(side), PIXEL_BLUR * np.sqrt(pixel**2 - 1) + 1e-3, 0, mode="nearest"
    )
    detector = FACTOR * rng.choice([0, 1, rng.uniform(*DETECTOR_WIDTHS)], p=DETECTOR_SHARES)
    optics = FACTOR * rng.choice([0, rng.uniform(*SHARP_OPTICS), rng.uniform(*SOFT_OPTICS)], p=OPTICS_SHARES)
    distances = np.arange(-2 * FACTOR, 2 * FACTOR + 0.25, 0.5)
    taps = np.clip(detector - 2 * np.abs(distances) + 0.5, 0, 1)
    taps = smooth(taps[None], 2 * optics)[0]
    blur = Blur(distances, np.tile(taps / taps.sum(), (2, 1)))
    reduction = Reduction(blur, FACTOR, (FACTOR - 1) / 2, (PATCH, PATCH), (side, side))
    if guessed := bool(rng.random() < GUESSED_SHARE):
        width = np.hypot(blur.sigma, LEAST_GUESS * FACTOR) * rng.lognormal(0, GUESS_ERROR)
        blur = Blur.gaussian(width, FACTOR)
    told = conditions(Blur(blur.distances / pixel, blur.weights), scale, guessed)
    return soften, reduction.matrices[0].toarray(), told


def pretrain(
    file: Annotated[Path, typer.Argument(help="Where to write the weights.")],
    steps: int = STEPS,
    scenes: int = SCENES,
    seed: int = 0,
) -> None:
    """Train the enlarger on generated scenes. After Ctrl-C or a kill, the same command continues."""
    context = Context(seed, show_progress=True)
    lessons = Lessons(scenes, context.rng())
    torch.manual_seed(seed)
    network = DetailNetwork(COMPONENTS, FACTOR, WIDTH, BLOCKS, CONDITIONS)
    network.to(memory_format=torch.channels_last)
    rest = [weight for name, weight in network.named_parameters() if not name.startswith("blocks")]
    muon, adam = (
        Muon(network.blocks.parameters(), RATES[0], WEIGHT_DECAY),
        torch.optim.Adam(rest, RATES[1], BETAS),
    )
    checkpoint = file.with_name(f"{file.stem}-{steps}-{scenes}-{seed}.checkpoint")
    parts = {"network": network, "muon": muon, "adam": adam, "rng": lessons.rng}
    with resumable(context, checkpoint, parts, "Training the enlarger", steps) as remaining:
        for step in remaining:
            inputs, detail, units = lessons.draw()
            errors = ((network(*inputs) - detail) * units)[..., FACTOR:-FACTOR, FACTOR:-FACTOR] ** 2
            # The root keeps a few patches of high contrast from ruling the batch.
            loss = (errors.sum(1).mean((1, 2)) + 1e-6).sqrt().mean()
            network.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
            for optimiser, rate in zip((muon, adam), RATES, strict=True):
                optimiser.param_groups[0]["lr"] = rate * min((step + 1) / WARM_UP, 1 - step / steps)
                optimiser.step()
        weights = {name: weight.contiguous() for name, weight in network.state_dict().items()}
        facts = {"format_version": 1, "steps": steps, "scenes": scenes, "seed": seed}
        save_file(weights, file, {name: str(value) for name, value in facts.items()})


if __name__ == "__main__":
    typer.run(pretrain)

"""TSBSR's second stage: one autoencoder for the HSI and its first enlargement, tied by a learned blur."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_baselines.tsbsr import Tsbsr
from fresco_bench.context import Context
from fresco_bench.errors import DivergedError
from fresco_bench.lazy import LazyImage
from fresco_bench.pair import Pair


class Autoencoder(nn.Module):
    def __init__(self, endmembers: Tensor, width: int, scale: int, offset: float) -> None:
        super().__init__()
        count, bands = endmembers.shape
        self.head = nn.Conv2d(bands, width, 3, padding=1)
        self.blocks = nn.ModuleList(nn.Conv2d(width, width, 3, padding=1) for _ in range(3))
        self.tail = nn.Sequential(
            nn.Conv2d(width, 2 * width, 1),
            nn.LeakyReLU(0.2),
            nn.Conv2d(2 * width, 4 * width, 1),
            nn.LeakyReLU(0.2),
            nn.Conv2d(4 * width, count, 1),
            nn.ReLU(),
        )
        self.endmembers = nn.Parameter(endmembers)
        # The kernel spans two HSI pixels, and starts as a Gaussian centred on the one that it makes.
        self.scale, self.before = scale, max(scale - 1 - int(offset), 0)
        taps = torch.exp(-((torch.arange(2 * scale) - self.before - offset) ** 2) / (2 * (0.75 * scale) ** 2))
        self.kernel = nn.Parameter(torch.outer(taps, taps)[None, None] / taps.sum() ** 2)

    def forward(self, image: Tensor) -> Tensor:
        features = self.head(image)
        for block in self.blocks:
            features = features + block(features).relu()
        return self.tail(features)

    def decode(self, abundances: Tensor) -> Tensor:
        return functional.conv2d(abundances, self.endmembers.relu().T[..., None, None])

    def degrade(self, image: Tensor) -> Tensor:
        padded = functional.pad(image, [self.before, self.scale - self.before] * 2, "replicate")
        return functional.conv2d(
            padded,
            self.kernel.relu().expand(image.shape[1], -1, -1, -1),
            None,
            self.scale,
            groups=image.shape[1],
        )


def divergence_from_uniform(abundances: Tensor) -> Tensor:
    """For each pixel, the sum over channels of KL(Bernoulli(1 / channels) || Bernoulli(softmax))."""
    p, q = 1 / abundances.shape[1], abundances.softmax(1).clamp(1e-8, 1 - 1e-6)
    return (p * (p / q).log() + (1 - p) * ((1 - p) / (1 - q)).log()).sum(1, keepdim=True)


def correct(first: np.ndarray, pair: Pair, options: Tsbsr.Options, context: Context) -> LazyImage:
    scale, rng, count = int(pair.scale), context.rng(), 2 * options.unmixing_width
    hsi, enlarged, valid = (
        torch.tensor(image, dtype=torch.float32, device=context.device)[None].permute(0, 3, 1, 2)
        for image in (pair.hsi, first, pair.hsi_valid[..., None])
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        model = Autoencoder(torch.rand(count, hsi.shape[1]), options.unmixing_width, scale, pair.grid_offset)
    model.to(context.device)
    adam = torch.optim.AdamW(model.parameters(), fused=True)
    places = np.argwhere(pair.hsi_valid)
    shape = np.array(pair.hsi_valid.shape)
    sides = np.minimum(options.crop or shape, shape)

    for step in context.steps("Unmixing", options.unmixing_steps):
        done = step / options.unmixing_steps
        # Short fits need the high rate for longer than the 22 epochs in 400 of the original.
        high, middle = (0.055, 0.1075) if options.crop == 0 else (0.7, 0.9)
        adam.param_groups[0]["lr"] = 1e-3 if done < high else 1e-4 if done < middle else 5e-5
        corner = np.clip(rng.choice(places) - sides // 2, 0, shape - sides)
        (top, left), (bottom, right) = corner, corner + sides
        coarse, keep = (image[..., top:bottom, left:right] for image in (hsi, valid))
        fine = enlarged[..., scale * top : scale * bottom, scale * left : scale * right]
        loss = torch.zeros((), device=context.device)
        for image, mask, pixels in (
            (coarse, keep, len(places)),
            (fine, functional.interpolate(keep, scale_factor=scale), len(places) * scale**2),
        ):
            abundances = model(image)
            rebuilt = model.decode(abundances)
            terms = (rebuilt - image).abs().mean(1, keepdim=True) + (
                abundances.sum(1, keepdim=True) - 1
            ).abs()
            loss = (
                loss
                + ((terms + 1e-3 * pixels * divergence_from_uniform(abundances)) * mask).sum() / mask.sum()
            )
        mismatch = ((model.degrade(rebuilt) - coarse).abs().mean(1, keepdim=True) * keep).sum() / keep.sum()
        loss = loss + (2 if done < 0.125 else 1) * mismatch
        adam.zero_grad()
        loss.backward()
        adam.step()
        if step % 50 == 0:
            if not loss.isfinite():
                raise DivergedError(f"{Tsbsr.name} diverged by step {step}. Try another --seed.")
            context.log(step, unmixing_loss=loss.item())

    with torch.no_grad():
        maps = model(enlarged)[0].permute(1, 2, 0).cpu().numpy()
        return LazyImage.from_factors(maps, model.endmembers.relu().cpu().numpy())

"""One encoder for both images, a linear decoder, and a critic of mutual information."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_baselines.u2mdn import U2mdn
from fresco_bench.context import Context
from fresco_bench.errors import DivergedError
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.pair import Pair


class Dense(nn.Module):
    """Affine layers with no activation, each of which appends its output to its input."""

    def __init__(self, inputs: int, widths: list[int]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            _affine(inputs + sum(widths[:i]), width) for i, width in enumerate(widths)
        )
        self.outputs = inputs + sum(widths)

    def forward(self, values: Tensor) -> Tensor:
        for layer in self.layers:
            values = torch.cat([values, layer(values)], 1)
        return values


class Autoencoder(nn.Module):
    def __init__(self, msi_bands: int, hsi_bands: int, components: int, width: int) -> None:
        super().__init__()
        self.trunk = Dense(msi_bands, [width, width + 1])
        shares = Dense(self.trunk.outputs, [width + 2, width + 3, width + 4])
        concentration = Dense(self.trunk.outputs, [width + 2, width + 3])
        self.shares = nn.Sequential(shares, _affine(shares.outputs, components), nn.LogSigmoid())
        self.concentration = nn.Sequential(concentration, _affine(concentration.outputs, 1), nn.Softplus())
        self.decoder = nn.ParameterList(
            nn.init.trunc_normal_(torch.empty(components, size), std=0.1, a=-0.2, b=0.2)
            for size in (components, hsi_bands)
        )

    def forward(self, pixels: Tensor) -> Tensor:
        features = self.trunk(pixels)
        # The floor keeps the pieces from becoming denormal numbers, which are slow.
        return break_stick(
            (self.shares(features) / (self.concentration(features) + 1e-6)).clamp(min=-20).exp()
        )

    @property
    def endmembers(self) -> Tensor:
        return self.decoder[0] @ self.decoder[1]


def break_stick(fractions: Tensor) -> Tensor:
    """Each piece is its fraction of what the earlier ones left."""
    left = torch.log1p(-fractions.clamp(max=1 - 1e-6)).cumsum(1)
    return fractions * functional.pad(left[:, :-1], (1, 0)).clamp(min=-20).exp()


def fuse(pair: Pair, options: U2mdn.Options, context: Context) -> Fusion:
    def tensor(array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=context.device)

    hsi, msi, response = (
        tensor(pair.hsi[pair.hsi_valid]),
        tensor(pair.msi[pair.msi_valid]),
        tensor(pair.response),
    )
    hsi_mean, msi_mean, rng = hsi.mean(0), msi.mean(0), context.rng()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        model = Autoencoder(len(response), hsi.shape[1], options.components, options.first_width).to(
            context.device
        )
        joint = len(response) + options.components
        critic = nn.Sequential(_affine(joint, joint), _affine(joint, 1, bias=False), nn.Sigmoid()).to(
            context.device
        )

    def regularisers(inputs: Tensor, others: Tensor, abundances: Tensor) -> Tensor:
        matched, mismatched = (critic(torch.cat([part, abundances], 1)) for part in (inputs, others))
        information = functional.softplus(-matched).mean() + functional.softplus(mismatched).mean()
        shares = abundances / (abundances.sum(1, keepdim=True) + 1e-8)
        return 0.1 * information - 0.01 * (shares * (shares + 1e-8).log()).mean()

    def batch(pixels: Tensor) -> Tensor:
        """In random order, so that a rolled copy is a shuffled one."""
        chosen = rng.choice(len(pixels), min(options.batch or len(pixels), len(pixels)), replace=False)
        return pixels[torch.from_numpy(chosen)]

    def hsi_loss() -> Tensor:
        spectra = batch(hsi) - hsi_mean
        inputs = spectra @ response.T
        abundances, endmembers = model(inputs), model.endmembers
        misfit = (abundances @ endmembers - spectra).square().sum() * len(hsi) / len(spectra)
        return (
            misfit
            + 0.001 * (endmembers + hsi_mean).abs().sum(1).mean()
            + regularisers(inputs, inputs, abundances)
        )

    def msi_loss() -> Tensor:
        inputs = batch(msi) - msi_mean
        abundances = model(inputs)
        misfit = (abundances @ (model.endmembers @ response.T) - inputs).square().mean() * len(msi)
        return misfit / (pair.scale * pair.msi.shape[1]) + regularisers(inputs, inputs.roll(1, 0), abundances)

    objectives = {
        "hsi_loss": (hsi_loss, torch.optim.Adam([*model.parameters(), *critic.parameters()], fused=True)),
        "msi_loss": (msi_loss, torch.optim.Adam(model.parameters(), fused=True)),
    }
    for step in context.steps("Training", options.steps):
        for name, (objective, adam) in objectives.items():
            adam.param_groups[0]["lr"] = options.learning_rate * (1 - options.anneal * step / options.steps)
            adam.zero_grad()
            loss = objective()
            loss.backward()
            adam.step()
            if step % 50 == 0:
                if not loss.isfinite():
                    raise DivergedError(f"{U2mdn.name} diverged by step {step}. Lower learning_rate.")
                context.log(step, **{name: loss.item()})

    @torch.no_grad()
    def read_rows(start: int, stop: int) -> np.ndarray:
        pixels = tensor(pair.msi[start:stop])
        spectra = model(pixels.flatten(0, 1) - msi_mean) @ model.endmembers + hsi_mean
        return spectra.unflatten(0, pixels.shape[:2]).cpu().numpy()

    return Fusion(LazyImage((pair.msi.shape[0], pair.msi.shape[1], hsi.shape[1]), read_rows))


def _affine(inputs: int, outputs: int, bias: bool = True) -> nn.Linear:
    """With TensorFlow's start: Glorot uniform weights and no bias."""
    layer = nn.Linear(inputs, outputs, bias)
    nn.init.xavier_uniform_(layer.weight)
    if bias:
        nn.init.zeros_(layer.bias)
    return layer

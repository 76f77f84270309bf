"""The networks behind LPIPS and FID. Each is loaded once per process and runs on the CPU."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fresco_bench.errors import UnavailableError

BATCH = 50


@torch.inference_mode()
def lpips_distance(weights: Path, images: np.ndarray, valid: np.ndarray) -> float:
    """Between two images `(2, 3, rows, columns)` in [0, 1], averaged over the valid pixels."""
    model = copy.copy(_lpips(weights))
    model.spatial = not valid.all()
    distance = model(*torch.from_numpy(images)[:, None], normalize=True)[0, 0].numpy()
    return float(distance[valid].mean() if model.spatial else distance.item())


@torch.inference_mode()
def inception_features(weights: Path, patches: np.ndarray) -> np.ndarray:
    """The `(patches, 2048)` features of `(patches, 3, rows, columns)` in [0, 1], which are not resized."""
    model = _inception(weights)
    return torch.cat([model(2 * batch - 1) for batch in torch.from_numpy(patches).split(BATCH)]).numpy()


@cache
def _lpips(weights: Path) -> Any:
    import lpips

    with _loading(weights, "torchvision's AlexNet"):
        state = torch.load(weights, "cpu", weights_only=True)
        # `pnet_rand` keeps it from downloading. It keeps torchvision's layer numbers, under `sliceN`.
        model = lpips.LPIPS(net="alex", pnet_rand=True, verbose=False)
        model.net.load_state_dict(
            {key: state[f"features.{key.partition('.')[2]}"] for key in model.net.state_dict()}
        )
    return model.eval()


@cache
def _inception(weights: Path) -> torch.nn.Module:
    """torchvision's network with pytorch-fid's blocks, whose own constructor always downloads its weights."""
    from pytorch_fid import inception
    from torchvision.models import inception_v3

    with _loading(weights, "pytorch-fid's Inception"):
        model = inception_v3(num_classes=1008, aux_logits=False, init_weights=False)
        for name, inputs, pooled in (("5b", 192, 32), ("5c", 256, 64), ("5d", 288, 64)):
            setattr(model, f"Mixed_{name}", inception.FIDInceptionA(inputs, pooled))
        for name, width in (("6b", 128), ("6c", 160), ("6d", 160), ("6e", 192)):
            setattr(model, f"Mixed_{name}", inception.FIDInceptionC(768, width))
        model.Mixed_7b, model.Mixed_7c = inception.FIDInceptionE_1(1280), inception.FIDInceptionE_2(2048)
        model.load_state_dict(torch.load(weights, "cpu", weights_only=True))
    model.fc = torch.nn.Identity()
    return model.eval()


@contextmanager
def _loading(weights: Path, network: str) -> Iterator[None]:
    """Build a network without drawing from torch's generator, and name a file that does not fit it."""
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # lpips calls torchvision with a deprecated argument.
        try:
            yield
        except Exception as error:
            raise UnavailableError(
                f"{weights} is not a state dict of {network} that loads without unpickling "
                f"({type(error).__name__}). Replace or remove it."
            ) from None

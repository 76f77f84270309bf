"""Metrics that compare the RGB bands through a pretrained network."""

import os
from pathlib import Path

import numpy as np
from pydantic import Field, FilePath

from fresco_bench import options
from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import Comparison, Metric
from fresco_bench.system.downloads import PublicFile

LPIPS_SMALLEST_SIDE = 31
FID_PATCH = 80
FID_FEWEST_PATCHES = 100


class NetworkMetric(Metric):
    """A metric that needs weights."""

    higher_is_better = False
    files: tuple[PublicFile, ...]
    """Any of these will do. The first can be downloaded."""

    class Options(options.Options):
        weights: FilePath | None = None
        """A state dict of the network, in place of the published one."""

    def weights_at_hand(self) -> Path | None:
        """The user's file, or one in the data folder, in the cache or in torch hub's."""
        home = os.environ.get("TORCH_HOME") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "torch")
        in_hub = Path(home, "hub", "checkpoints", Path(self.files[0].path).name).expanduser()
        places = (self.options.weights, *(file.find() for file in self.files), in_hub)
        return next((place.absolute() for place in places if place and place.is_file()), None)

    def is_ready(self) -> bool:
        return self.weights_at_hand() is not None

    def weights(self) -> Path:
        return self.weights_at_hand() or self.files[0].fetch()

    def option_files(self) -> dict[str, Path]:
        try:
            return {"weights": self.weights()}
        except UnavailableError:
            return {}


def _rgb(comparison: Comparison) -> np.ndarray:
    """Both images as `(2, 3, rows, columns)`."""
    images = [image[..., list(comparison.rgb_bands)] for image in (comparison.estimate, comparison.reference)]
    return np.ascontiguousarray(np.moveaxis(np.array(images, np.float32), 3, 1))


class Lpips(NetworkMetric):
    """Learned perceptual distance (Zhang et al., 2018), with AlexNet."""

    name = "lpips"
    files = (
        PublicFile(
            "weights/alexnet-owt-7be5be79.pth",
            ("https://download.pytorch.org/models/alexnet-owt-7be5be79.pth",),
            sha256="7be5be791159472b1fbf3c69796f7cb30dca7ad8466c2df70058c37116cdee02",
        ),
        PublicFile("weights/alexnet-features.pth"),
    )

    def score(self, comparison: Comparison) -> float:
        if min(comparison.valid.shape) < LPIPS_SMALLEST_SIDE:
            raise UnavailableError(f"It needs an image of at least {LPIPS_SMALLEST_SIDE} pixels a side.")
        weights = self.weights()
        from fresco_plugins.metrics.networks import lpips_distance

        return lpips_distance(weights, _rgb(comparison), comparison.valid)


class Fid(NetworkMetric):
    """Fréchet inception distance (Heusel et al., 2017) between 80x80 patches of the two images."""

    name = "fid"
    files = (
        PublicFile(
            "weights/pt_inception-2015-12-05-6726825d.pth",
            (
                "https://github.com/mseitzer/pytorch-fid/releases/download/fid_weights/"
                "pt_inception-2015-12-05-6726825d.pth",
            ),
            sha256="6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2",
        ),
    )

    class Options(NetworkMetric.Options):
        patches: int = Field(1000, ge=2)
        """How many patches to draw, at the same places in both images."""

    def score(self, comparison: Comparison) -> float:
        corners = patch_corners(comparison.valid, self.options.patches)
        weights = self.weights()
        from fresco_plugins.metrics.networks import inception_features

        views = np.lib.stride_tricks.sliding_window_view(_rgb(comparison), (FID_PATCH, FID_PATCH), (2, 3))
        return frechet_distance(
            *(inception_features(weights, view.transpose(1, 2, 0, 3, 4)[corners]) for view in views)
        )


def patch_corners(valid: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Rows and columns of up to `count` different patches without nodata, the same for every method."""
    from scipy.ndimage import minimum_filter

    whole = minimum_filter(valid, FID_PATCH, mode="constant", cval=False)
    corners = np.argwhere(whole) - FID_PATCH // 2
    if len(corners) < min(count, FID_FEWEST_PATCHES):
        raise UnavailableError(
            f"It needs {min(count, FID_FEWEST_PATCHES)} different patches of {FID_PATCH}x{FID_PATCH} pixels, "
            f"and the image holds {len(corners)}."
        )
    return tuple(np.random.default_rng(0).choice(corners, min(count, len(corners)), replace=False).T)


def frechet_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Between the Gaussians fitted to two sets of `(samples, features)`.

    With covariances A'A and B'B, the trace of the root of their product is the nuclear norm of AB'. That
    needs no matrix root, which fails when there are fewer samples than features.
    """
    means = [samples.mean(0, dtype=float) for samples in (first, second)]
    a, b = ((x - mean) / np.sqrt(len(x) - 1) for x, mean in zip((first, second), means, strict=True))
    spread = np.sum(a**2) + np.sum(b**2) - 2 * np.linalg.norm(a @ b.T, "nuc")
    return max(0.0, float(np.sum((means[0] - means[1]) ** 2) + spread))

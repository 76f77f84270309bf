"""A plugin file with a small dataset in splits, a protocol on it, and a network."""

from pathlib import Path

PLUGIN = """
import numpy as np
from scipy import ndimage
from fresco_bench import hookimpl, plugin
from fresco_bench.plugin_host.fusion_network import FusionNetwork
from fresco_bench.simulation.normalising import build_scene

class Blobs(plugin.Dataset):
    name = "blobs"
    splits = {"train": ("a", "b"), "test": ("c", "d"), "more": ("c", "absent")}

    class Options(plugin.Dataset.Options):
        scene: str = "a"

    def is_ready(self):
        return self.options.scene != "absent"

    def load(self):
        shares = ndimage.gaussian_filter(np.random.default_rng(ord(self.options.scene)).random((40, 40, 2)), (1, 1, 0))
        return build_scene(f"blobs-{self.options.scene}", shares**4 @ np.random.default_rng(0).random((2, 6)))

class Toy(plugin.Protocol):
    name, dataset, test_split, training_split = "toy", "blobs", "test", "train"
    settings = {"whole": True, "degradation_options": {"size": 3, "sigma": 0.5}, "msi_bands": 2,
                "metrics": ["psnr"], "metric_options": {"psnr.peak": 1.0}}
    source, quoted = "Table 9", {"Old": {"psnr": 12.5, "parameters": 2e6}}

class Mix(FusionNetwork):
    name = "mix"

    class Options(FusionNetwork.Options):
        steps: int = 3
        patch: int = 16

    def build(self, sensors):
        from torch import nn

        class Network(nn.Conv2d):
            def forward(self, hsi, msi):
                return sensors.upsample(hsi) / 2 + super().forward(msi)

        return Network(sensors.msi_bands, sensors.hsi_bands, 1)

@hookimpl
def register_datasets(register): register(Blobs)
@hookimpl
def register_protocols(register): register(Toy)
@hookimpl
def register_methods(register): register(Mix)
"""


def set_up():
    """Write the file into the working folder, load it, and return the flags that name it and its protocol."""
    from fresco_bench.plugin_host.registry import registry

    Path("toy_network.py").write_text(PLUGIN)
    registry().add_file(Path("toy_network.py"))
    return ["--plugin", "toy_network.py", "--protocol", "toy"]

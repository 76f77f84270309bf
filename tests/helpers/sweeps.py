"""A plugin file and a scene for sweeps that take little time."""

import csv
import time
from pathlib import Path

import numpy as np
from synthetic import mixed_scene

PLUGIN = """
import ctypes, os, signal, time
from pathlib import Path
import numpy as np
from fresco_bench import Fusion, Method, Options, Unmixing, hookimpl
from fresco_bench.errors import DivergedError, UnsupportedPairError
from fresco_bench.plugin import Translator, Unmixer
from fresco_bench.plugin_host.two_stage import TwoStageMethod

DIARY = Path(%r)

def mark(word):
    with DIARY.open("a") as file:
        file.write(f"{word} {os.getpid()} {os.environ.get('OMP_NUM_THREADS')}\\n")

class Blocks(Method):
    name, tasks = "blocks", ("hsr",)

    class Options(Options):
        act: str = "well"
        bias: Path | None = None

    def fuse(self, pair, context):
        act = self.options.act
        mark(act)
        if act == "segfault": os.kill(os.getpid(), signal.SIGSEGV)
        if act == "exit": os._exit(0)
        if act == "raise": raise KeyError("odd")
        if act == "skip": raise UnsupportedPairError("Not this pair.")
        if act == "diverge": raise DivergedError("It blew up.")
        if act == "hog": self.hoard = np.ones(50_000_000); time.sleep(1)
        while act == "wait" and not DIARY.with_name("go").exists(): time.sleep(0.05)
        fine = pair.hsi.repeat(4, 0).repeat(4, 1) + 0.01 * context.rng().random()
        return Fusion(hsi_sri=fine + float(self.options.bias.read_text() if self.options.bias else 0))

class Flat(Unmixer):
    name = "flat"

    def unmix(self, pair, materials, context):
        mark("unmix"); time.sleep(0.2)
        return Unmixing(pair.hsi.mean((0, 1))[None], pair.hsi[..., :1], pair.msi[..., :1])

class Repeat(Translator):
    name = "repeat"

    class Options(Options):
        gain: float = 1

    def translate(self, unmixing, pair, context):
        if not self.options.gain: os._exit(3)
        return self.options.gain * unmixing.hsi_abundances.repeat(4, 0).repeat(4, 1)

class Staged(TwoStageMethod):
    name, default_unmixer, default_translator = "staged", "flat", "repeat"

@hookimpl
def register_methods(register): register(Blocks); register(Staged)
@hookimpl
def register_unmixers(register): register(Flat)
@hookimpl
def register_translators(register): register(Repeat)
"""


def set_up():
    """Write the files into the working folder, and return the start of a command that uses them."""
    np.save("scene.npy", mixed_scene(40, 40, 16))
    Path("toy.py").write_text(PLUGIN % str(Path("diary").absolute()))
    Path("diary").touch()
    return ["sweep", "--plugin", "toy.py", "--dataset", "scene.npy", "--metric", "psnr", "--materials", "2"]


def diary(column=0):
    """What the plugins have begun so far; or in column 1 their process ids, and in 2 their threads."""
    return [line.split()[column] for line in Path("diary").read_text().splitlines()]


def results(folder="out"):
    with Path(folder, "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

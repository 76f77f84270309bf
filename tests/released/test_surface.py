"""A program written against any release still works. `surface-N.txt` lists what release N offered."""

import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

from surface import arguments, flags

from fresco_bench.plugin_host.registry import registry

SURFACES = sorted(Path(__file__).parent.glob("surface-*.txt"))
RELEASED = [line.split() for surface in SURFACES for line in surface.read_text().splitlines()]


def breaks(old, new):
    """Why a call that the old arguments took could fail with the new ones."""
    names = [[word.strip("*!?") for word in words] for words in (old, new)]
    takes_any = any(word.startswith("**") for word in new)
    for position, (word, name) in enumerate(zip(old, names[0], strict=True)):
        if word.startswith("*"):
            if not any(other.count("*") == word.count("*") for other in new):
                yield f"{word} is gone"
        elif name not in names[1]:
            if not (takes_any and word.startswith("!")):
                yield f"{name} is gone"
        elif word.endswith("?") and not new[names[1].index(name)].endswith("?"):
            yield f"{name} has lost its default"
        elif not word.startswith("!") and (names[1].index(name) != position or new[position].startswith("!")):
            yield f"{name} has moved"
    for word, name in zip(new, names[1], strict=True):
        if name not in names[0] and not word.endswith("?") and not word.startswith("*"):
            yield f"{name} is new and required"


def test_every_module_function_class_and_argument_is_still_there():
    faults = []
    for path, *rest in (line for line in RELEASED if ":" in line[0]):
        module, _, names = path.partition(":")
        try:
            thing = reduce(getattr, filter(None, names.split(".")), import_module(module))
        except (ImportError, AttributeError) as error:
            faults.append(f"{path}: {error}")
        else:
            faults += [f"{path}: {fault}" for fault in (breaks(rest[1:], arguments(thing)) if rest else ())]
    assert faults == []


def test_the_comparison_sees_each_kind_of_break():
    found = breaks(["a", "b", "c?", "!d?", "**rest"], ["b", "a", "c", "e", "f?"])
    assert sorted(found) == [
        "**rest is gone",
        "a has moved",
        "b has moved",
        "c has lost its default",
        "d is gone",
        "e is new and required",
    ]


def test_every_flag_and_plugin_is_still_there():
    assert {tuple(line[1:]) for line in RELEASED if line[0] == "flag"} <= flags()
    assert all(line[2] in registry().plugins[line[1]] for line in RELEASED if line[0] == "plugin")


def test_every_form_of_import_gives_the_same_objects_in_a_new_process():
    program = """
import fresco_bench.bench.sweep.suite
from fresco_bench import pictures, registry
from fresco_bench.bench import windows
from fresco_bench.fusing import fuse, geometry
from fresco_bench.io.envi import read
import fresco_bench.plugin_host.registry as home
import fresco_bench.simulation.windows
assert registry is home and windows is fresco_bench.simulation.windows and fuse is fresco_bench.fuse
assert registry.__spec__.name == registry.__name__ == "fresco_bench.plugin_host.registry"
assert fresco_bench.bench.sweep.suite.shipped() and geometry.mapped_pose and pictures.rgb_bands
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)

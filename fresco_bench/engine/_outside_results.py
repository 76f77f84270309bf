"""`sweep --results`: what another program made of an exported pair, as a method like any other."""

from pathlib import Path

import numpy as np

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.fusion import SRI_NAMES, TASKS, Fusion, Task
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method

EXPORTED = (
    *("hsi", "msi", "reference", "hsi_reference", "response", "scale", "offset"),
    *("wavelengths_nm", "hsi_valid", "msi_valid"),
)
"""The variables of an exported pair. A result may keep them, and none is ever taken for the result."""
SUFFIXES = (".mat", ".npz", ".npy", ".tif", ".tiff")
_OTHER_UNITS = 5
"""A result whose mean is this many times off the HSI's is in other units, rather than poor."""


class OutsideResults(Method):
    """Reads its result from a file."""

    tasks = TASKS
    fractional_scale = True

    class Options(options.Options):
        result_file: Path | None = None
        """The sweep finds it."""

    @classmethod
    def named(cls, name: str) -> type["OutsideResults"]:
        return type(cls.__name__, (cls,), {"name": name, "__module__": cls.__module__})

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        if (file := self.options.result_file) is None:
            raise InputError(
                "Results that were computed elsewhere are scored by `sweep --results`. Use that."
            )
        task = context.tasks[0]
        grid = pair.msi.shape[:2] if task == "msr" else pair.hsr_shape
        result = _read(file, task, (*grid, pair.hsi.shape[2]))
        valid = np.isfinite(result).all(2)
        if not valid.all() and pair.hsi_mask is None and pair.msi_mask is None:
            raise InputError(
                f"{file.name} holds NaN or infinity at {(~valid).sum():,} pixels. Write it again."
            )
        ratio = np.abs(result[valid]).mean() / max(np.abs(pair.hsi).mean(), 1e-12)
        if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            context.warn(
                f"{file.name} is {ratio:.3g} times as bright as the HSI. Write it in the HSI's units."
            )
        msi_sri, hsi_sri = (result, None) if task == "msr" else (None, result)
        return Fusion(msi_sri, hsi_sri, details={"computed_elsewhere": True})


def result_file(folder: Path, name: str) -> Path:
    """The result of the pair that was exported under this name."""
    found = [path for suffix in SUFFIXES if (path := folder / f"{name}{suffix}").is_file()]
    if not found:
        raise UnavailableError(
            f"{folder / name}.mat is missing. Write it from the file of that name that `export` makes with the "
            "same flags, and repeat the sweep."
        )
    if len(found) > 1:
        raise InputError(f"Both {found[0]} and {found[1]} hold a result of this pair. Remove one.")
    return found[0]


def _read(file: Path, task: Task, shape: tuple[int, ...]) -> np.ndarray:
    from fresco_bench.io import blamed_on, open_variables, read_cube

    wanted = f"The result must be {_sides(shape)}: rows, columns and bands."
    if file.suffix in (".mat", ".npz"):
        with blamed_on(file.name), open_variables(file) as variables:
            shapes = {key: tuple(item.shape) for key, item in variables.items() if key not in EXPORTED}
            other_task = SRI_NAMES["hsr" if task == "msr" else "msr"]
            fitting = [key for key in shapes if shapes[key] == shape and key != other_task]
            fitting = [key for key in fitting if key in ("result", SRI_NAMES[task])] or fitting
            if len(fitting) > 1:
                raise InputError(
                    f"{file.name} holds {' and '.join(fitting)}. Name the one to score `result`."
                )
            if not fitting:
                held = ", ".join(f"{key} of {_sides(each)}" for key, each in shapes.items())
                raise InputError(f"{file.name} holds {held or 'only what was exported'}. {wanted}")
            result = variables[fitting[0]].load()
    elif file.suffix == ".npy":
        with blamed_on(file.name):
            result = np.load(file)
    else:
        result = np.asarray(read_cube(file, keep_fill=True).data)
    if result.shape != shape:
        raise InputError(f"{file.name} holds an array of {_sides(result.shape)}. {wanted}")
    if result.dtype.kind not in "fiu":
        raise InputError(f"{file.name} holds values of type {result.dtype}. Write real numbers.")
    return np.asarray(result, np.float32)


def _sides(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))

"""Writing the benchmark's pairs for another program, whose results `sweep --results` then scores."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.benchmark.sweep.labels import pair_name
from fresco_bench.errors import InputError, unknown
from fresco_bench.scene import RealPair, Scene
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import Case, simulate
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.staging import write_whole

_FORMATS = ("mat", "npz")
_LARGEST_MAT_VARIABLE = 2**31
"""In bytes. MATLAB reads no larger one from a file of version 5."""


def export(specs: list[RunSpec], out: Path, format: str = "mat", *, overwrite: bool = False) -> list[Path]:
    """A file for each distinct pair, named as `sweep --results` will look for it."""
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder. Give another --out.")
    scenes: dict[str, Scene | Case] = {}
    files: dict[Path, tuple[RunSpec, Scene | Case]] = {}
    for spec in specs:
        if (source := repr([spec.dataset, spec.dataset_options])) not in scenes:
            scenes[source] = load_scene(spec)
        scene = scenes[source]
        file = out / f"{pair_name(spec, scene)}.{format}"
        first, its_scene = files.setdefault(file, (spec, scene))
        if its_scene.checksum != scene.checksum:
            raise InputError(f"{first.dataset} and {spec.dataset} would both become {file.name}. Rename one.")
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists, and may hold a result. Give --overwrite, or another --out.")
    for file, (spec, scene) in files.items():
        variables = _variables(simulate(spec, scene), real=isinstance(scene, RealPair))
        write_whole(file, _as_mat(variables) if format == "mat" else _as_npz(variables))
    return list(files)


def _variables(case: Case, *, real: bool) -> dict[str, Any]:
    pair, truth = case.pair, case.references
    same = real or np.array_equal(truth.msi_sri, truth.hsi_sri, equal_nan=True)
    variables = {
        "hsi": pair.hsi,
        "msi": pair.msi,
        "reference": truth.hsi_sri if real else truth.msi_sri,
        "hsi_reference": None if same else truth.hsi_sri,
        "response": pair.response,
        "scale": float(pair.scale),
        "offset": float("nan" if pair.offset is None else pair.offset),
        "wavelengths_nm": pair.wavelengths_nm,
        "hsi_valid": pair.hsi_mask,
        "msi_valid": pair.msi_mask,
    }
    return {name: np.asarray(value) for name, value in variables.items() if value is not None}


def _as_mat(variables: dict[str, np.ndarray]) -> bytes:
    """In double precision, which MATLAB programs expect: their sparse products refuse single."""
    from scipy.io import savemat

    if 8 * max(value.size for value in variables.values()) >= _LARGEST_MAT_VARIABLE:
        raise InputError("The pair is too large for a .mat file. Give --format npz.")
    buffer = io.BytesIO()
    savemat(
        buffer, {name: each if each.dtype == bool else each.astype(float) for name, each in variables.items()}
    )
    return buffer.getvalue()


def _as_npz(variables: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **variables)
    return buffer.getvalue()

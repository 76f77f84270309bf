"""Saving and restoring training state: atomically, with safetensors, and never by unpickling.

`parts` maps names to what has state: torch modules, optimisers and schedulers, torch and NumPy random
generators, and plain dicts of tensors and JSON values. All are restored in place.
"""

import json
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save as serialise

from fresco_bench.context import Context
from fresco_bench.errors import InputError
from fresco_bench.system._signals import deferred_interrupt

FORMAT_VERSION = 1
SAVE_EVERY_SECONDS = 20.0

_HEADER = "fresco_bench"


def fingerprint(*inputs: object) -> str:
    """A short name for arrays and values with a stable `repr`, which changes whenever any of them does."""
    digest = sha256()
    for value in inputs:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(f"{value!r}\0".encode())
    return digest.hexdigest()[:20]


def save(path: Path, parts: Mapping[str, Any], metadata: Mapping[str, Any] | None = None) -> None:
    """Write the parts' state and JSON `metadata`. The file appears whole or not at all."""
    tensors: dict[str, torch.Tensor] = {}
    states = {name: _pack(_state_of(part), name, tensors) for name, part in parts.items()}
    header = {"format_version": FORMAT_VERSION, "states": states, "metadata": dict(metadata or {})}
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}-{threading.get_ident()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(serialise(tensors, {_HEADER: json.dumps(header)}))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: Path, parts: Mapping[str, Any]) -> dict[str, Any]:
    """Restore any of the saved parts, and return the metadata. A file that will not do is an `InputError`."""
    states, metadata = _read(path, parts)
    _restore(path, parts, states)
    return metadata


@contextmanager
def resumable(
    context: Context, path: Path | None, parts: Mapping[str, Any], description: str, total: int
) -> Iterator[Iterator[int]]:
    """Give the steps of a training loop that continues after Ctrl-C or a kill, to the same result.

        with resumable(context, path, {"model": model, "adam": adam, "rng": rng}, "Training", 900) as steps:
            for step in steps:
                ...

    `parts` must hold all that a step changes, and `path` be named after all that it depends on. They are
    saved between steps, with the curves logged so far: every `SAVE_EVERY_SECONDS`, and on Ctrl-C. The file
    is removed when the block ends without an error. With no path, nothing is saved.
    """
    if path is None:
        yield context.steps(description, total)
        return
    earlier = {name: len(points) for name, points in context.curves.items()}
    start = _resume(context, path, parts, total)

    def steps(interrupted: threading.Event) -> Iterator[int]:
        due = time.monotonic() + SAVE_EVERY_SECONDS
        for step in context.steps(description, total, start):
            yield step
            stopping = interrupted.is_set()
            if stopping or (time.monotonic() >= due and step + 1 < total):
                curves = {name: points[earlier.get(name, 0) :] for name, points in context.curves.items()}
                began = time.monotonic()
                try:
                    save(path, parts, {"step": step + 1, "curves": curves})
                except OSError as error:
                    context.warn(f"Training goes on without checkpoints: cannot write {path}: {error}")
                    due = float("inf")
                else:
                    # Large networks are saved less often, so that saving takes a small share of the time.
                    due = time.monotonic() + max(SAVE_EVERY_SECONDS, 50 * (time.monotonic() - began))
                    if stopping:
                        context.note(f"Stopped after step {step + 1}; the same command continues from there.")
            if stopping:
                raise KeyboardInterrupt

    with deferred_interrupt() as interrupted:
        yield steps(interrupted)
    with suppress(OSError):
        for leftover in path.parent.iterdir():
            if leftover == path or (leftover.stem.startswith(path.name) and leftover.suffix == ".partial"):
                leftover.unlink()


def _resume(context: Context, path: Path, parts: Mapping[str, Any], total: int) -> int:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises if the folder cannot be read)
        return 0
    try:
        states, metadata = _read(path, parts)
    except InputError as error:
        context.warn(f"Training starts afresh: {error}")
        return 0
    _restore(path, parts, states)
    for name, points in metadata["curves"].items():
        context.curves.setdefault(name, []).extend((step, value) for step, value in points)
    context.note(f"Resuming at step {metadata['step']} of {total} from {path}.")
    return metadata["step"]


def _read(path: Path, parts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with safe_open(path, "pt") as file:
            header = json.loads(file.metadata()[_HEADER])
            version = header["format_version"]
            if version == FORMAT_VERSION:
                return {name: _unpack(header["states"][name], file) for name in parts}, header["metadata"]
    except (OSError, SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not the checkpoint expected ({error}).") from None
    raise InputError(f"{path} has format {version}; this release of fresco-bench reads {FORMAT_VERSION}.")


def _restore(path: Path, parts: Mapping[str, Any], states: Mapping[str, Any]) -> None:
    for name, part in parts.items():
        try:
            if isinstance(part, np.random.Generator):
                part.bit_generator.state = states[name]
            elif isinstance(part, torch.Generator):
                part.set_state(states[name])
            elif isinstance(part, dict):
                part.update(states[name])
            else:
                part.load_state_dict(states[name])
                if isinstance(part, torch.optim.Optimizer):
                    _match_layouts(part)
        except (RuntimeError, KeyError, TypeError, ValueError):
            raise InputError(f"The {name} saved in {path} has another shape. Delete the file.") from None


def _match_layouts(optimiser: torch.optim.Optimizer) -> None:
    """A fused step pairs values by their place in memory, and a file keeps no channels-last order."""
    for parameter, state in optimiser.state.items():
        for key, value in state.items():
            if isinstance(value, torch.Tensor) and value.shape == parameter.shape:
                state[key] = torch.empty_like(parameter).copy_(value)


def _state_of(part: Any) -> Any:
    if isinstance(part, np.random.Generator):
        return part.bit_generator.state
    if isinstance(part, torch.Generator):
        return part.get_state()
    return part if isinstance(part, dict) else part.state_dict()


def _pack(value: Any, key: str, tensors: dict[str, torch.Tensor]) -> Any:
    """Move the tensors out of a nested state, leaving JSON that keeps tuples and integer keys."""
    if isinstance(value, torch.Tensor):
        tensors[key] = value.detach().to("cpu", memory_format=torch.contiguous_format, copy=True)
        return {"tensor": key}
    if isinstance(value, Mapping):
        return {"dict": [[name, _pack(item, f"{key}/{name}", tensors)] for name, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_pack(item, f"{key}/{index}", tensors) for index, item in enumerate(value)]
        return items if isinstance(value, list) else {"tuple": items}
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, file: Any) -> Any:
    match value:
        case {"tensor": key}:
            return file.get_tensor(key).clone()
        case {"dict": pairs}:
            return {name: _unpack(item, file) for name, item in pairs}
        case {"tuple": items}:
            return tuple(_unpack(items, file))
        case list():
            return [_unpack(item, file) for item in value]
    return value

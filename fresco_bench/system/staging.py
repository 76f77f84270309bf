"""An output folder whose results appear whole or not at all."""

import json
import os
import re
import secrets
import shutil
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fresco_bench.errors import FrescoError, InputError

RECORD = "result.json"
_RESULT = re.compile(
    r"result\.json|report\.html|(overview|unmixing)\.png|"
    r"([mh]si_(sri|uncertainty)|observed)\.(npy|img|hdr|tif|mat|png)(\.json|\.aux\.xml)?"
)
_STAGING = f".partial-{socket.gethostname()}-"


def check_output(out: Path, *, overwrite: bool, inputs: Iterable[Path] = (), needed_bytes: int = 0) -> None:
    """Refuse, before any work, a folder that the results could not or should not go to."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if os.path.lexists(folder))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Give another --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to. Give another --out.")
    earlier = _earlier_results(out)
    sources = [source for source in inputs if source.exists()]
    for path in earlier:
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input, and the results would replace it. Give another --out.")
    if earlier and not overwrite:
        raise InputError(f"{out} already holds {earlier[0].name}. Give --overwrite, or another --out.")
    _remove_abandoned(nearest)
    free = shutil.disk_usage(nearest).free
    if free < needed_bytes:
        raise InputError(
            f"The results need {needed_bytes / 1e9:.3g} GB, but {nearest} has {free / 1e9:.3g} GB free. "
            "Free some space, or give another --out."
        )


@contextmanager
def staged_output(out: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a folder to write in. If all goes well its files then replace the earlier results in `out`."""
    inputs = list(inputs)
    check_output(out, overwrite=overwrite, inputs=inputs)
    with staging_folder(out if out.is_dir() else out.absolute().parent) as folder:
        fresh, replaced = folder / "new", folder / "old"
        fresh.mkdir()
        yield fresh
        if not out.exists():
            fresh.rename(out)
            return
        check_output(out, overwrite=overwrite, inputs=inputs)
        replaced.mkdir()
        # The record leaves first and arrives last, so it never stands beside a mixture of two runs.
        moves = [(path, replaced / path.name) for path in _earlier_results(out)]
        moves += [(path, out / path.name) for path in sorted(fresh.iterdir(), key=lambda p: p.name == RECORD)]
        _move_all(moves)


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `parent`, removed afterwards. A failure to write names the cause."""
    folder = None
    try:
        parent.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows the results would inherit its rights, which are its owner's alone.
        folder = parent / f"{_STAGING}{os.getpid()}-{secrets.token_hex(4)}"
        folder.mkdir()
        yield folder
    except OSError as error:
        raise FrescoError(
            f"Could not write in {parent}: {error.strerror or error}. Earlier results are unchanged. "
            "Check the free space and the permissions, close any program that has them open, and try again."
        ) from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def write_record(folder: Path, record: dict[str, Any]) -> None:
    (folder / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def write_whole(path: Path, content: bytes) -> None:
    """Replace one file, or leave it as it was."""
    with staging_folder(path.parent) as folder:
        (folder / path.name).write_bytes(content)
        (folder / path.name).replace(path)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _earlier_results(out: Path) -> list[Path]:
    found = [path for path in out.iterdir() if _RESULT.fullmatch(path.name)] if out.is_dir() else []
    return sorted(found, key=lambda path: (path.name != RECORD, path.name))


def _remove_abandoned(parent: Path) -> None:
    """Delete what killed runs of this machine left half written."""
    for folder in parent.glob(".partial-*"):
        owner = re.fullmatch(rf"{re.escape(_STAGING)}(\d+)-\w+", folder.name)
        if owner and int(owner[1]) != os.getpid():
            import psutil

            # A run killed while it swapped files still holds the earlier results.
            if not psutil.pid_exists(int(owner[1])) and not any(folder.glob("old/*")):
                with suppress(OSError):
                    shutil.rmtree(folder)

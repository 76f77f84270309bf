"""Products that come as a zip or a tar. They are read from a temporary copy."""

import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fresco_bench.errors import InputError
from fresco_bench.io.raw import MOST_VALUES
from fresco_bench.system.resources import check_temporary_space

MOST_BYTES = 4 * MOST_VALUES
"""Unpacked: as much as the largest image that can be read."""


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz")) and path.is_file()


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The folder of its contents. The sizes that the archive declares are checked first, and bind it."""
    with tempfile.TemporaryDirectory(prefix="fresco-bench-", ignore_cleanup_errors=True) as folder:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                _check(path, sum(member.file_size for member in archive.infolist()))
                try:
                    archive.extractall(folder)
                except (NotImplementedError, RuntimeError) as error:
                    raise InputError(f"Cannot unpack {path} ({error}). Unpack it yourself first.") from None
        else:
            with tarfile.open(path) as tape:
                members, size = [], 0
                for member in filter(tarfile.TarInfo.isfile, tape):
                    members.append(member)
                    _check(path, size := size + member.size)
                for member in members:
                    _extract(tape, member, Path(folder), path)
        yield Path(folder)


def _extract(tape: tarfile.TarFile, member: tarfile.TarInfo, folder: Path, path: Path) -> None:
    """Only the bytes, and only into the folder. tarfile's own filter for that needs Python 3.11.4."""
    parts = [part for part in re.split(r"[\\/]", member.name) if part not in ("", ".")]
    if ".." in parts or not parts:
        raise InputError(f"{path} holds {member.name!r}, which leads outside it. Pack it again.")
    target = folder.joinpath(*(re.sub(r'[:*?"<>|]', "_", part) for part in parts))  # Windows forbids these.
    target.parent.mkdir(parents=True, exist_ok=True)
    content = tape.extractfile(member)
    assert content is not None
    with content, target.open("wb") as copy:
        shutil.copyfileobj(content, copy)


def _check(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} unpacks to {size / 1e9:.3g} GB, more than the limit of {MOST_BYTES / 1e9:g} GB. "
            "Unpack the files that you need, and name their folder."
        )
    check_temporary_space(path, size)

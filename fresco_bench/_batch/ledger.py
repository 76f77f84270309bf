"""Which rows of a batch are done. It is read off their folders, so a kill at any moment loses no finished row."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fresco_bench.system.staging import RECORD, write_whole
from fresco_bench.system.strict_json import FORMAT_VERSION

FOLDER = ".batch"


@dataclass(frozen=True)
class Slot:
    """A row's place in the batch's folder.

    Before a row runs, a note says under which key, and which record was there. `fuse` writes its record last,
    so the row is done as soon as another one is.
    """

    out: Path
    name: str
    key: str

    @property
    def folder(self) -> Path:
        return self.out / self.name

    @property
    def is_ours(self) -> bool:
        """Whether what the folder holds came from this batch, and so may be replaced."""
        return self._note.exists()

    def begin(self) -> None:
        note = {"format_version": FORMAT_VERSION, "key": self.key, "replaces": self._record_digest()}
        write_whole(self._note, json.dumps(note).encode())

    def record(self) -> dict[str, Any] | None:
        """That of the finished row, if all its files are there."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            note, record = (json.loads(file.read_bytes()) for file in (self._note, self.folder / RECORD))
            fresh = note["key"] == self.key and note["replaces"] != self._record_digest()
            if fresh and all((self.folder / name).exists() for name in record["outputs"]):
                return record
        return None

    @property
    def _note(self) -> Path:
        return self.out / FOLDER / f"{self.name}.json"

    def _record_digest(self) -> str | None:
        file = self.folder / RECORD
        return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None


class Keys:
    """A row's key changes with its flags, and with the size or date of a file that they name."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._by_stem: dict[Path, dict[str, list[Path]]] = {}

    def of(self, words: Iterable[str], inputs: Iterable[Path]) -> str:
        stamps = []
        for file in (file for path in inputs for file in self._files(path)):
            with suppress(OSError):
                stamps.append((file.name, (status := file.stat()).st_size, status.st_mtime_ns))
        return hashlib.sha256(json.dumps([list(words), stamps]).encode()).hexdigest()[:16]

    def _files(self, path: Path) -> list[Path]:
        """A folder's files; or a file and those of its stem, such as a header's pixels."""
        with suppress(OSError):
            if path.is_dir():
                return sorted(
                    each for each in path.rglob("*") if each.is_file() and self._out not in each.parents
                )
            if path.parent not in self._by_stem:
                listing = self._by_stem.setdefault(path.parent, defaultdict(list))
                for each in sorted(filter(Path.is_file, path.parent.iterdir())):
                    listing[each.stem].append(each)
            beside = self._by_stem[path.parent]
            return beside[path.stem] + (beside[path.name] if path.suffix else [])
        return [path]

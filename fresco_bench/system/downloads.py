"""Getting a public file: from the user's data folder, else from the cache, else by a verified download."""

import hashlib
import logging
import os
import socket
import sys
import threading
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fresco_bench.errors import UnavailableError
from fresco_bench.system.folders import cache_folder, data_folder

logger = logging.getLogger("fresco_bench")

CONNECT_SECONDS = 2.5
SILENCE_SECONDS = 8.0
RETRY_SECONDS = 300.0
"""How long this process leaves an address alone after it failed."""

_failures: dict[str, tuple[float, str]] = {}


def is_offline() -> bool:
    return os.environ.get("FRESCO_BENCH_OFFLINE", "0").lower() not in ("", "0", "false", "no")


@dataclass(frozen=True)
class PublicFile:
    """A file that the project cannot ship."""

    path: str
    """Where it belongs in the data folder, such as `pavia/PaviaU.mat`."""
    urls: tuple[str, ...] = ()
    """Mirrors, tried in order."""
    sha256: str | None = None
    git_blob_sha1: str | None = None
    """The name that git gives the content, for a file of which no SHA-256 is published."""

    @property
    def cached(self) -> Path:
        return cache_folder() / "downloads" / self.path

    def find(self) -> Path | None:
        """The user's copy, in its subfolder of the data folder or at the top; else the cached one."""
        places = (data_folder() / self.path, data_folder() / Path(self.path).name, self.cached)
        return next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113

    def matches(self, path: Path) -> bool:
        """Whether this is the pinned content. Without a pin, only an archive's form can be checked."""
        if self.sha256:
            digest, expected = hashlib.sha256(), self.sha256
        elif self.git_blob_sha1:
            digest, expected = hashlib.sha1(b"blob %d\0" % path.stat().st_size), self.git_blob_sha1
        else:
            return not self.path.endswith(".zip") or zipfile.is_zipfile(path)
        with path.open("rb") as file:
            return hashlib.file_digest(file, lambda: digest).hexdigest() == expected

    def fetch(self) -> Path:
        """Return a copy, or raise `UnavailableError`. A download is verified; the user's own copy is not."""
        found = self.find()
        if found and (found != self.cached or self.matches(found)):
            return found
        if is_offline():
            cause = "FRESCO_BENCH_OFFLINE forbids a download"
        elif faults := self._download():
            cause = f"the download failed ({'; '.join(faults)})"
        else:
            return self.cached
        source = f" from {self.urls[0]}" if self.urls else ""
        raise UnavailableError(
            f"{Path(self.path).name} is {'damaged in the cache' if found else 'not at hand'}, and {cause}. "
            f"Get it{source} and put it at {data_folder() / self.path} (FRESCO_BENCH_DATA moves that folder)."
        )

    def _download(self) -> list[str]:
        """Try each mirror. Returns what went wrong, which is nothing if one of them delivered."""
        now = time.monotonic()
        faults = {url: why for url, (at, why) in _failures.items() if now - at < RETRY_SECONDS}
        fresh = [url for url in self.urls if url not in faults]
        reachable = _reachable(fresh)
        for url in fresh:
            fault = self._retrieve(url) if url in reachable else "no connection"
            if fault is None:
                return []
            faults[url] = fault
            _failures[url] = time.monotonic(), fault
        return [f"{urlsplit(url).hostname}: {faults[url]}" for url in self.urls] or ["it has no address"]

    def _retrieve(self, url: str) -> str | None:
        import pooch
        import requests

        download = pooch.HTTPDownloader(
            progressbar=sys.stderr.isatty(), chunk_size=2**16, timeout=(CONNECT_SECONDS, SILENCE_SECONDS)
        )

        def download_and_verify(url: str, temporary: str, owner: Any) -> None:
            # Checked here because pooch knows no git hashes. It moves the file into place only afterwards.
            download(url, temporary, owner)
            if not self.matches(Path(temporary)):
                raise ValueError("what it sent does not match the checksum or form of the file")

        logger.info(f"Downloading {url} to {self.cached.parent}.")
        pooch.get_logger().setLevel(logging.WARNING)
        try:
            self.cached.unlink(missing_ok=True)
            pooch.retrieve(url, None, self.cached.name, self.cached.parent, downloader=download_and_verify)
        except requests.HTTPError as error:
            return f"HTTP status {getattr(error.response, 'status_code', 'unknown')}"
        except requests.RequestException as error:
            return f"the transfer broke off with {type(error).__name__}"
        except (OSError, ValueError) as error:
            return str(error)
        return None


def _reachable(urls: list[str]) -> set[str]:
    """Knock at all servers at once, in threads: a socket's time-out does not cover looking up its name."""
    from requests.utils import get_environ_proxies, prepend_scheme_if_needed, select_proxy

    answered: list[str] = []

    def knock(url: str) -> None:
        proxy = select_proxy(url, get_environ_proxies(url))
        target = urlsplit(prepend_scheme_if_needed(proxy, "http") if proxy else url)
        port = target.port or (443 if target.scheme == "https" else 80)
        try:
            socket.create_connection((target.hostname, port), CONNECT_SECONDS / 2).close()
        except OSError:
            return
        answered.append(url)

    threads = [threading.Thread(target=knock, args=(url,), daemon=True) for url in urls]
    deadline = time.monotonic() + CONNECT_SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    return set(answered)

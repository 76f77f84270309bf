"""An image on a web server. Its address may hold a password or a token, which nothing prints or stores."""

import logging
import os
import re
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from threading import Thread
from typing import Any, cast
from urllib.parse import unquote, urlsplit

from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.system.downloads import is_offline

CONNECT_SECONDS, SILENCE_SECONDS = 5, 10
RETRIES, RETRY_SECONDS = 2, 0.5
SLOWEST_BYTES_PER_SECOND = 1000
"""A server that sends less counts as silent."""
_BUSY = (429, 500, 502, 503, 504)
_LOGGERS = (
    *("rasterio._env", "rasterio._err", "rasterio._base", "rasterio._io", "rasterio.env"),
    *("urllib3.connectionpool", "urllib3.util.retry"),
)
"""These write whole addresses to a log."""
_SECRET = re.compile(r"(?<=://)[^/?#\s]*@|(?<=\S)\?[^\s'\"]+")


def is_address(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def shown(source: str | os.PathLike[str]) -> str:
    """A path, or an address without its secrets.

    >>> shown("https://ann:pw@host/a.tif?token=1"), shown("what?.tif")
    ('https://host/a.tif', 'what?.tif')
    """
    text = os.fspath(source)
    return re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", text)[0]) if "://" in text else text


@dataclass(frozen=True, repr=False)
class Address:
    """It stands where a `Path` does among an image's files, and has the little of one that is asked of them."""

    url: str

    def __str__(self) -> str:
        return shown(self.url)

    __repr__ = __fspath__ = __str__

    @property
    def name(self) -> str:
        return unquote(str(self).rstrip("/").rpartition("/")[2])

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def exists(self) -> bool:
        """Not on this machine, so no result can replace it."""
        return False

    def as_file(self) -> Path:
        return cast(Path, self)

    def start(self, size: int) -> tuple[bytes, bool]:
        """Up to `size` bytes, and whether the server gives ranges. This is where a failure gets its cause."""
        import requests

        self.check_allowed()
        outcome: Future[tuple[bytes, bool]] = Future()

        def fetch() -> None:
            try:
                outcome.set_result(_fetch(self.url, size))
            except Exception as error:
                outcome.set_exception(error)

        # In a thread, because a socket's time-out ends neither a reply that trickles nor the look-up of a name.
        Thread(target=fetch, daemon=True).start()
        try:
            return outcome.result((RETRIES + 1) * SILENCE_SECONDS)
        except requests.HTTPError as error:
            status = getattr(error.response, "status_code", None)
            remedy = "Check its token or password" if status in (401, 403) else "Check the address"
            fault = f"the server answered with HTTP status {status}. {remedy}"
        except requests.exceptions.SSLError:
            fault = "its certificate is not trusted. Set CURL_CA_BUNDLE to the right authority's"
        except (OSError, ValueError):  # These hold the whole address, so none is passed on.
            fault = "the server does not answer, or is too slow. Check the address and the connection"
        raise UnavailableError(f"Cannot read {self}: {fault}, or download the file.")

    def check_allowed(self) -> None:
        if is_offline():
            raise InputError(f"FRESCO_BENCH_OFFLINE forbids reading {self}. Unset it, or name a local copy.")
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(_without_secrets)


def gdal_options() -> dict[str, Any]:
    """GDAL's own limits on waiting, unless the user has set them."""
    options = {
        "GDAL_HTTP_CONNECTTIMEOUT": CONNECT_SECONDS,
        "GDAL_HTTP_LOW_SPEED_TIME": SILENCE_SECONDS,
        "GDAL_HTTP_LOW_SPEED_LIMIT": SLOWEST_BYTES_PER_SECOND,
        "GDAL_HTTP_MAX_RETRY": RETRIES,
        "GDAL_HTTP_RETRY_DELAY": RETRY_SECONDS,
        "GDAL_HTTP_MERGE_CONSECUTIVE_RANGES": "YES",
    }
    return {key: str(value) for key, value in options.items() if key not in os.environ}


def _fetch(url: str, size: int) -> tuple[bytes, bool]:
    import requests
    from urllib3.util import Retry

    retry = Retry(
        RETRIES,
        read=1,
        status_forcelist=_BUSY,
        backoff_factor=RETRY_SECONDS,
        raise_on_status=False,
        respect_retry_after_header=False,
    )
    # A range of a compressed reply could not be unpacked.
    headers = {"Range": f"bytes=0-{size - 1}", "Accept-Encoding": "identity"}
    with requests.Session() as session:
        session.mount(f"{urlsplit(url).scheme}://", requests.adapters.HTTPAdapter(max_retries=retry))
        with session.get(
            url, headers=headers, timeout=(CONNECT_SECONDS, SILENCE_SECONDS), stream=True
        ) as reply:
            reply.raise_for_status()
            body = b""
            for chunk in reply.iter_content(size):
                if len(body := body + chunk) >= size:
                    break
            return body[:size], reply.status_code == 206


def _without_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = _SECRET.sub("", record.getMessage()), ()
    return True

"""A web server on this machine that gives a folder's files by ranges of bytes, as a bucket does."""

import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from secrets import token_hex


@dataclass
class Served:
    address: str = ""
    requests: list = field(default_factory=list)
    sent: int = 0
    fault: object = None
    """Given a request's first byte, it returns an HTTP status, `silent`, `whole` or None."""


@contextmanager
def bucket(monkeypatch):
    """Serves the working folder, under a prefix of its own, because GDAL remembers an address's bytes."""
    served, prefix, over = Served(), f"/{token_hex(4)}/", threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append(self.path)
            file = Path(self.path.removeprefix(prefix).partition("?")[0])
            span = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            fault = served.fault and served.fault(int(span[1]) if span else 0)
            if fault == "silent":
                return over.wait(30)
            if isinstance(fault, int) or file.is_absolute() or not file.is_file():
                return self.send_error(fault or 404)
            whole, span = file.read_bytes(), None if fault else span
            start, stop = (int(span[1]), min(int(span[2]) + 1, len(whole))) if span else (0, len(whole))
            self.send_response(206 if span else 200)
            self.send_header("Content-Length", str(stop - start))
            if span:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(whole)}")
            self.end_headers()
            if self.command == "GET":
                served.sent += stop - start
                self.wfile.write(whole[start:stop])
            return None

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, monkeypatch.context() as patch:
        patch.delenv("FRESCO_BENCH_OFFLINE")
        patch.setenv("no_proxy", "127.0.0.1")
        server.handle_error = lambda *_: None  # A client may hang up.
        served.address = f"http://127.0.0.1:{server.server_port}{prefix}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield served
        finally:
            over.set()
            server.shutdown()

"""A web server on this machine, for testing downloads."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from fresco_bench.system import downloads


@contextmanager
def serving(files, monkeypatch):
    """Serve `{name: bytes}` and allow downloads. Yields the address and the names that were asked for.

    A file named `cut` breaks off half way.
    """
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            asked.append(name)
            if name not in files:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(files[name]) * (2 if name == "cut" else 1)))
            self.end_headers()
            self.wfile.write(files[name])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, monkeypatch.context() as patch:
        patch.delenv("FRESCO_BENCH_OFFLINE")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(downloads, "_failures", {})
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()

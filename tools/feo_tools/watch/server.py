"""The live view's web server. It answers GET from memory, and reads neither files nor request bodies."""

import gzip
import ipaddress
import math
import socket
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

_MOST_CONNECTIONS = 200
_WAITING_PAGE = b"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="1"><link rel="icon" href="data:,"><title>feo-rt live view</title>
<body style="margin: 28px; background: #0d0f16; color: #dfe3ec; font: 16px system-ui, sans-serif">
<h1>Waiting for a flight</h1><p>It will appear here as soon as it starts.</p></body></html>
"""


def waiting_answer(name: str) -> bytes | None:
    body = {"": _WAITING_PAGE, "whole": b"{}", "recent": b"{}"}.get(name)
    return body and gzip.compress(body)


class PageServer(ThreadingHTTPServer):
    """Serves from threads of its own until it is closed. `answer` gives the gzipped body for a path."""

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(listener.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.answer: Callable[[str], bytes | None] = waiting_answer
        self.asked_s = -math.inf
        self.is_private = _is_loopback(listener.getsockname()[0])
        self._places = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser may vanish at any time.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 20  # seconds, after which a stalled browser loses its thread

    def do_GET(self) -> None:
        # Another site could point a name of its own at this machine, and so read the page in a browser here.
        host = self.headers.get("Host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if self.server.is_private and not _is_loopback(name):
            return self.send_error(HTTPStatus.FORBIDDEN, "Open it as localhost, or serve it with --host")
        path = urlsplit(self.path).path.removeprefix("/")
        if (body := self.server.answer(path)) is None:
            return self.send_error(HTTPStatus.NOT_FOUND)
        self.server.asked_s = time.monotonic()
        self.send_response(HTTPStatus.OK)
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            self.send_header("Content-Encoding", "gzip")
        else:
            body = gzip.decompress(body)
        self.send_header("Content-Type", "application/json" if path else "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
        return None

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks several times a second, which would flood the terminal."""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

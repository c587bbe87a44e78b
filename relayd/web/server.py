"""Serves the live page. It answers GET and HEAD for two paths, and can change nothing."""

import gzip
import ipaddress
import re
import socket
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from hashlib import sha256
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import BoundedSemaphore, Event, Thread
from typing import Any
from urllib.parse import parse_qs, urlsplit

from relayd.protocol import Client
from relayd.protocol.endpoints import Address
from relayd.web.monitor import Monitor
from relayd.web.page import build_page

MAX_CHARTED_USERS = 8
"""The most that one request may ask for. charts.js has the same limit."""
_MAX_CONNECTIONS = 64
"""Each has a thread. A browser opens about six."""
_IDLE_S = 10
"""A connection on which nothing moves for this long is closed."""
_PIECE_BYTES = 16 * 1024
"""The timeout holds for each write as a whole, so a long answer is written in pieces."""
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
_GZIP_LEVEL = 6
_STOP_CHECK_S = 0.1


class PageServer(ThreadingTCPServer):
    """The HTTP server. It binds its address when it is made, and `serving` runs it.

    Args:
        address: A numeric host, and a port or 0 for any free one.
        names: The host names under which the page may be asked for, besides `localhost`.
        every_s: The time between two polls of the daemon.
    """

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, address: Address, names: Collection[str] = (), every_s: float = 1.0) -> None:
        self.page = build_page()
        self.page_tag = f'W/"{sha256(self.page.html).hexdigest()}"'
        self.monitor = Monitor(every_s)
        self.polling = Event()
        self._names = {"localhost", *(name.lower().removesuffix(".") for name in names)}
        self._host = address.host
        self._connections = BoundedSemaphore(_MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        super().__init__(address, _Handler)

    @property
    def url(self) -> str:
        """Where a browser finds the page."""
        host = socket.gethostname() if ipaddress.ip_address(self._host).is_unspecified else self._host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.socket.getsockname()[1]}/"

    @cached_property
    def gzipped_page(self) -> bytes:
        """The page, compressed when a browser first asks for it."""
        return gzip.compress(self.page.html, _GZIP_LEVEL)

    def is_own_name(self, host_header: str) -> bool:
        """Whether a request is meant for this server.

        Another site can point its own name at this address, and so have a visitor's browser read the page.
        It cannot do that with a numeric address. The port does not count, since a tunnel changes it.
        """
        try:
            name = (urlsplit(f"//{host_header}").hostname or "").removesuffix(".")
            if name in self._names:
                return True
            return ipaddress.ip_address(name).is_loopback or not ipaddress.ip_address(self._host).is_loopback
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Turn a connection away if there are too many."""
        return self._connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        """Serve a connection, and make room for the next."""
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Print an error, unless it is a browser that went away in the middle of an answer."""
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


@contextmanager
def serving(server: PageServer, connect: Callable[[], Client]) -> Iterator[None]:
    """Poll the daemon and answer browsers, in threads of their own. The server is closed at the end."""
    stop = Event()

    def poll() -> None:
        try:
            server.monitor.run(connect, stop)
        finally:
            server.polling.clear()  # so that no page goes on showing the last state as the present one

    server.polling.set()
    threads = [Thread(target=poll), Thread(target=server.serve_forever, args=[_STOP_CHECK_S])]
    with server:
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            server.shutdown()
            for thread in threads:
                thread.join()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = _IDLE_S

    def setup(self) -> None:
        # A full socket takes more only once a third of its buffer is free. The kernel would grow that
        # to megabytes, which a slow link cannot drain within the timeout.
        self.request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 8 * _PIECE_BYTES)
        super().setup()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.is_own_name(self.headers.get("Host", "")):
            why = "This page is not served under that host name. See --allow-host in `relayd web --help`."
            self._refuse(HTTPStatus.FORBIDDEN, why)
        elif path == "/":
            self._send_page()
        elif path != "/state":
            self._refuse(HTTPStatus.NOT_FOUND, "There is only one page, at /.")
        elif not self.server.polling.is_set():
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, "relayd web has stopped asking the daemon.")
        else:
            users = parse_qs(query).get("user", [])[:MAX_CHARTED_USERS]
            state, headers = self.server.monitor.state(users), {"Content-Type": "application/json"}
            if self._takes_gzip():
                state, headers["Content-Encoding"] = gzip.compress(state, _GZIP_LEVEL), "gzip"
            self._send(HTTPStatus.OK, state, headers)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "relayd"

    def log_message(self, format: str, *args: Any) -> None:
        """Log no request, since each open page makes one a second."""

    def _takes_gzip(self) -> bool:
        return bool(_TAKES_GZIP.search(self.headers.get("Accept-Encoding", "")))

    def _send_page(self) -> None:
        """The page holds no data, so a browser may keep it, and need only ask whether it has changed."""
        server = self.server
        headers = {
            "Content-Type": "text/html; charset=utf-8",
            "Cache-Control": "no-cache",
            "ETag": server.page_tag,
        }
        if server.page_tag in self.headers.get("If-None-Match", ""):
            self._send(HTTPStatus.NOT_MODIFIED, b"", headers)
        elif self._takes_gzip():
            self._send(HTTPStatus.OK, server.gzipped_page, headers | {"Content-Encoding": "gzip"})
        else:
            self._send(HTTPStatus.OK, server.page.html, headers)

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(status, f"{why}\n".encode(), {"Content-Type": "text/plain; charset=utf-8"})

    def _send(self, status: HTTPStatus, body: bytes, headers: dict[str, str]) -> None:
        self.send_response(status)
        usual = {
            "Content-Security-Policy": f"{self.server.page.policy}; frame-ancestors 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
            "Vary": "Accept-Encoding",
        }
        if body:
            usual["Content-Length"] = str(len(body))
        for name, value in (usual | headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            for start in range(0, len(body), _PIECE_BYTES):
                self.wfile.write(body[start : start + _PIECE_BYTES])

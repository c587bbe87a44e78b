"""Serves the live page. It answers GET and HEAD for two paths, and can change nothing."""

import ipaddress
import socket
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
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

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.is_own_name(self.headers.get("Host", "")):
            why = "This page is not served under that host name. See --allow-host in `relayd web --help`."
            self._refuse(HTTPStatus.FORBIDDEN, why)
        elif path == "/":
            self._send(HTTPStatus.OK, "text/html; charset=utf-8", self.server.page.html)
        elif path != "/state":
            self._refuse(HTTPStatus.NOT_FOUND, "There is only one page, at /.")
        elif not self.server.polling.is_set():
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, "relayd web has stopped asking the daemon.")
        else:
            users = parse_qs(query).get("user", [])[:MAX_CHARTED_USERS]
            self._send(HTTPStatus.OK, "application/json", self.server.monitor.state(users))

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "relayd"

    def log_message(self, format: str, *args: Any) -> None:
        """Log no request, since each open page makes one a second."""

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(status, "text/plain; charset=utf-8", f"{why}\n".encode())

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        headers = {
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Content-Security-Policy": f"{self.server.page.policy}; frame-ancestors 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

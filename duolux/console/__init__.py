"""The operator's web page. The run only leaves its newest frame here; all work is done when a viewer asks."""

import io
import ipaddress
import os
import socket
import time
from collections.abc import Callable
from threading import Thread
from typing import TYPE_CHECKING, Any

import segno
import uvicorn

from capture.frames import Event, FramePair
from duolux.console.access import Access
from duolux.console.controls import Controls
from duolux.console.routes import build_app
from duolux.console.views import Views
from duolux.errors import UsageError
from duolux.protocols import Restored
from duolux.status import Status

if TYPE_CHECKING:
    from duolux.developer import Developer

USUAL_PORTS = range(8765, 8785)


class Console:
    """A sink and a tap. `controls` are the fields of `Controls` that this run has."""

    def __init__(
        self,
        *,
        status: Callable[[], Status],
        developer: "Developer | None",
        host: str,
        port: int | None,
        **controls: Any,
    ) -> None:
        self._views = Views(developer)
        self._controls = Controls(self._views, developer, **controls)
        self._socket = _listen(host, port)
        self._access = Access(host)
        app = self._access.guard(build_app(status, self._views, self._controls))
        config = uvicorn.Config(
            app, log_config=None, log_level="critical", lifespan="off", ws="none", limit_concurrency=64
        )
        self._server = uvicorn.Server(config)
        self._thread = Thread(target=self._server.run, args=[[self._socket]], name="duolux-console", daemon=True)

    @property
    def address(self) -> str:
        host, port = self._socket.getsockname()[:2]
        host = _own_address() if ipaddress.ip_address(host).is_unspecified else host
        token = f"?token={self._access.token}" if self._access.token else ""
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/{token}"

    @property
    def announcement(self) -> str:
        code = io.StringIO()
        if self._access.token:
            segno.make(self.address).terminal(code, compact=True)
        return f"Console: {self.address}\n{code.getvalue()}".rstrip("\n")

    def start(self) -> None:
        self._thread.start()
        while not self._server.started and self._thread.is_alive():
            time.sleep(0.005)

    def write(self, restored: Restored) -> None:
        self._views.restored = restored

    def offer(self, item: FramePair | Event) -> None:
        if isinstance(item, FramePair):
            self._views.pair = item

    def close(self) -> None:
        self._server.should_exit = self._server.force_exit = True  # a stalled viewer is not waited for
        if self._thread.is_alive():
            self._thread.join(0.4)


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in USUAL_PORTS if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
    raise UsageError(
        f"The console cannot listen on {host}:{candidate} ({reason}). Change --host or --port, or add --no-preview."
    )


def _own_address() -> str:
    """This computer's address on its network. Aiming a datagram socket sends nothing."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return socket.gethostname() if probe.connect_ex(("192.0.2.1", 9)) else probe.getsockname()[0]

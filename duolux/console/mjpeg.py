"""The restored picture as MJPEG, at the cameras' rate. Each frame is encoded once, however many watch."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from starlette.concurrency import run_in_threadpool
from starlette.responses import PlainTextResponse
from starlette.types import Message, Receive, Scope, Send

from duolux.outputs.images import to_jpeg
from duolux.running.newest import Newest
from duolux.running.protocols import RestoredFrame

MOST_VIEWERS = 8
STALL_S = 10.0  # a viewer that takes nothing for this long gives up its place
_REPEAT_S = 1.0  # a picture that stands still is sent again, or clients would time out
_QUALITY = 85


class Ticker:
    """Lets the server's tasks wait for the loop's next frame."""

    def __init__(self, newest: Newest) -> None:
        self._waiting: dict[asyncio.Event, asyncio.AbstractEventLoop] = {}
        newest.listen(self._tick)

    async def until(self, condition: Callable[[], bool], seconds: float) -> None:
        changed = asyncio.Event()
        self._waiting[changed] = asyncio.get_running_loop()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not condition():
                        await changed.wait()
                        changed.clear()
        finally:
            del self._waiting[changed]

    def _tick(self) -> None:
        for changed, loop in self._waiting.copy().items():
            with suppress(RuntimeError):  # the server has just ended
                loop.call_soon_threadsafe(changed.set)


class MjpegFeed:
    """An ASGI application. A slow viewer gets the newest frame each time that it is ready."""

    def __init__(self, newest: Newest, ticker: Ticker) -> None:
        self._newest, self._ticker, self._turn = newest, ticker, asyncio.Lock()
        self._encoded: tuple[RestoredFrame | None, bytes] = None, b""
        self._viewers = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._viewers >= MOST_VIEWERS:
            refusal = PlainTextResponse(f"The stream has its {MOST_VIEWERS} viewers. Close one of them.", 503)
            await refusal(scope, receive, send)
            return
        headers = [(b"content-type", b"multipart/x-mixed-replace; boundary=frame")]
        self._viewers += 1
        try:
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            if scope["method"] == "HEAD":
                await send({"type": "http.response.body"})
                return
            tasks = [asyncio.create_task(work) for work in (self._play(send), _departure(receive))]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
        finally:
            self._viewers -= 1

    async def _play(self, send: Send) -> None:
        shown = None
        with suppress(TimeoutError, OSError):
            await send(_body(b"--frame\r\n"))
            while True:
                await self._ticker.until(lambda old=shown: self._newest.restored is not old, _REPEAT_S)  # type: ignore[misc]
                shown, part = await self._part()
                await asyncio.wait_for(send(_body(part)), STALL_S)

    async def _part(self) -> tuple[RestoredFrame | None, bytes]:
        """It ends with the next boundary, which some clients wait for before they show a picture."""
        async with self._turn:
            if (restored := self._newest.restored) and restored is not self._encoded[0]:
                jpeg = await run_in_threadpool(lambda: to_jpeg(restored.picture, _QUALITY))
                head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\nX-Time-Ns: {restored.pair.time_ns}"
                self._encoded = restored, b"%s\r\n\r\n%s\r\n--frame\r\n" % (head.encode(), jpeg)
            return self._encoded


def _body(data: bytes) -> Message:
    return {"type": "http.response.body", "body": data, "more_body": True}


async def _departure(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass

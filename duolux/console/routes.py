"""The console's HTTP routes. docs/console.md lists them."""

import asyncio
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from duolux.console.controls import Change, Controls
from duolux.console.views import Framing, Views
from duolux.status import Status

MOST_BODY_BYTES = 4096
PICTURE_S = 0.1  # at least this between pictures, for all viewers together,
PICTURE_SHARE = 0.05  # and no more than this share of one core
_PAGES = {"/": ("index.html", "html"), "/style.css": ("style.css", "css"), "/app.js": ("app.js", "javascript")}


def _json(value: Any) -> Response:
    return Response(json.dumps(value, default=float), media_type="application/json")


def build_app(status: Callable[[], Status], views: Views, controls: Controls) -> Starlette:
    turn, ready_s = asyncio.Lock(), 0.0

    async def rationed(work: Callable[[], Any], pause_s: float) -> Any:
        def timed() -> tuple[Any, float]:
            begun = time.thread_time()
            return work(), time.thread_time() - begun

        nonlocal ready_s
        async with turn:
            await asyncio.sleep(ready_s - time.monotonic())
            result, cost_s = await run_in_threadpool(timed)
            ready_s = time.monotonic() + max(pause_s, cost_s / PICTURE_SHARE)
            return result

    async def page(request: Request) -> Response:
        name, kind = _PAGES[request.scope["path"]]
        return Response((Path(__file__).parent / "static" / name).read_bytes(), media_type=f"text/{kind}")

    def state(_: Request) -> Response:
        return _json(status().as_dict() | controls.state())

    async def meters(_: Request) -> Response:
        return _json(await rationed(views.meters, 0))

    async def picture(request: Request) -> Response:
        framing = Framing.model_validate(dict(request.query_params))
        jpeg = await rationed(lambda: views.jpeg(framing), PICTURE_S)
        return Response(jpeg, media_type="image/jpeg") if jpeg else Response(status_code=204)

    async def control(request: Request) -> Response:
        if not request.headers.get("content-type", "").startswith("application/json"):  # a form cannot claim this
            return PlainTextResponse("Send application/json.", 415)
        body = b""
        async for piece in request.stream():
            if len(body := body + piece) > MOST_BODY_BYTES:
                return PlainTextResponse(f"A request may hold {MOST_BODY_BYTES} bytes.", 413)
        return _json({"messages": await run_in_threadpool(controls.apply, Change.model_validate_json(body))})

    def refuse(_: Request, error: Exception) -> Response:
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            return PlainTextResponse(f"{first['loc'][0] if first['loc'] else 'The request'}: {first['msg']}.", 400)
        return PlainTextResponse(str(error).encode(errors="replace"), 409)

    routes = [
        *(Route(path, page) for path in _PAGES),
        Route("/api/status", state),
        Route("/api/meters", meters),
        Route("/api/frame.jpg", picture),
        Route("/api/control", control, methods=["POST"]),
    ]
    return Starlette(routes=routes, exception_handlers={ValueError: refuse, OSError: refuse})

"""The console's HTTP routes. docs/console.md lists them."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from capture.passwords import redacted
from duolux.console.budget import TimeBudget
from duolux.console.controls import Change, Controls, explain_invalid
from duolux.console.mjpeg import MjpegFeed, Ticker
from duolux.console.views import Framing, Views
from duolux.errors import RunError
from duolux.outputs.images import to_jpeg
from duolux.running.job import Job
from duolux.running.status import Status

MOST_BODY_BYTES = 4096
MOST_EVENTS = 24  # the newest, on the page
_NEXT_FRAME_S = 0.3  # the longest wait for one
_PAGES = {"/": ("index.html", "html"), "/style.css": ("style.css", "css")}
_PAGES |= {f"/{name}.js": (f"{name}.js", "javascript") for name in ("app", "page", "picture", "controls")}


def _json(value: Any) -> Response:
    return Response(json.dumps(value, default=float), media_type="application/json")


def build_app(job: Job, status: Callable[[], Status], load: Callable[[], float]) -> Starlette:
    views, ticker, budget = Views(job), Ticker(job.newest), TimeBudget(load)
    controls = Controls(job, views)

    async def page(request: Request) -> Response:
        name, kind = _PAGES[request.scope["path"]]
        return Response((Path(__file__).parent / "static" / name).read_bytes(), media_type=f"text/{kind}")

    def state(_: Request) -> Response:
        return _json(status().as_dict() | controls.state())

    async def meters(_: Request) -> Response:
        return _json(await budget.spend(views.meters))

    async def picture(request: Request) -> Response:
        framing = Framing.model_validate(dict(request.query_params))
        if framing.after is not None:
            await ticker.until(lambda: views.index(framing) not in (framing.after, None), _NEXT_FRAME_S)
        return await budget.spend(lambda: encoded(framing))

    def encoded(framing: Framing) -> Response:
        if not (shown := views.shown(framing)):
            return Response(status_code=204)
        headers = {"x-index": str(shown.pair.index), "x-size": "x".join(map(str, shown.size))}
        return Response(to_jpeg(shown.picture, 92 if framing.zoom else 82), 200, headers, "image/jpeg")

    def events(_: Request) -> Response:
        listed = list(enumerate(job.watcher.listed() if job.watcher else []))[: -MOST_EVENTS - 1 : -1]
        return _json([row | {"number": number, "has_picture": path.is_file()} for number, (row, path) in listed])

    def event_picture(request: Request) -> Response:
        paths = [path for _, path in (job.watcher.listed() if job.watcher else [])][request.path_params["number"] :]
        if not (paths and paths[0].suffix == ".jpg" and paths[0].is_file()):
            return PlainTextResponse("That event has no picture yet.", 404)
        return Response(paths[0].read_bytes(), media_type="image/jpeg")

    def no_stream(_: Request) -> Response:
        return PlainTextResponse("This run has no restoration.", 409)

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
            return PlainTextResponse(explain_invalid(error), 400)
        return PlainTextResponse(redacted(str(error)).encode(errors="replace"), 409)

    routes = [
        *(Route(path, page) for path in _PAGES),
        Route("/api/status", state),
        Route("/api/meters", meters),
        Route("/api/frame.jpg", picture),
        Route("/api/stream.mjpg", MjpegFeed(job.newest, ticker) if job.restorer else no_stream, methods=["GET"]),
        Route("/api/events", events),
        Route("/api/events/{number:int}.jpg", event_picture),
        Route("/api/control", control, methods=["POST"]),
    ]
    return Starlette(routes=routes, exception_handlers={ValueError: refuse, OSError: refuse, RunError: refuse})

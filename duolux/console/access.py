"""Who may use the console: this computer's own user, or whoever has the token. Never another web site."""

import html
import secrets
from pathlib import Path

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from duolux.console.tokens import kept_token, new_token

LOCAL_NAMES = ("127.0.0.1", "localhost", "::1")
_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]
_HTML = b"content-type", b"text/html; charset=utf-8"
_DARK_PAGE = (  # for a refusal that a browser shows, where white would dazzle
    '<!doctype html><html lang="en"><meta name="color-scheme" content="dark">'
    '<meta name="viewport" content="width=device-width, initial-scale=1"><title>duolux</title><p>'
)


class Access:
    def __init__(self, host: str, token_file: Path | None = None) -> None:
        self.token = kept_token(token_file) if token_file else None if host.lower() in LOCAL_NAMES else new_token()

    def refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        host = request.headers.get("host", "")
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "Other sites may not use the console."
        if self.token is None:  # a foreign name that resolves to this computer is how a site would get in
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            return (
                None if name.lower() in LOCAL_NAMES else (403, "Open the console by the address that duolux printed.")
            )
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        shown = (request.query_params.get("token", ""), request.cookies.get(_cookie(request), ""), bearer)
        if any(secrets.compare_digest(token.encode(), self.token.encode()) for token in shown):
            return None
        return 401, "The token is missing or old. Open the link, or scan the code, that duolux printed."

    def guard(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            request = HTTPConnection(scope)
            refusal, headers = self.refusal(request), list(_HEADERS)
            if self.token and not refusal and scope["path"] == "/":
                headers.append((b"set-cookie", f"{_cookie(request)}={self.token}; HttpOnly; SameSite=Strict".encode()))

            is_page = False

            async def marked(message: Message) -> None:
                nonlocal is_page
                if message["type"] == "http.response.start":
                    is_plain = dict(message["headers"]).get(b"content-type", b"").startswith(b"text/plain")
                    is_page = is_plain and "text/html" in request.headers.get("accept", "")
                    message["headers"] = [*([_HTML] if is_page else message["headers"]), *headers]
                elif is_page:
                    message["body"] = (_DARK_PAGE + html.escape(message["body"].decode())).encode()
                await send(message)

            await (PlainTextResponse(refusal[1], refusal[0]) if refusal else app)(scope, receive, marked)

        return guarded


def _cookie(request: HTTPConnection) -> str:
    """Cookies ignore the port, and one computer may run two rigs."""
    return f"duolux-{request.scope['server'][1]}"

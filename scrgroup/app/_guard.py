"""Any page that the user visits can send requests to this computer. Only ours is answered."""

import base64
import hashlib
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Another site's name can be made to lead here, but it then stands in the Host header.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
# Shiny evaluates the conditions of its panels, and a report has its styles and figures inline.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval' {scripts}; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; connect-src 'self' ws://{host}; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def local_only(app: ASGIApp, page: str) -> ASGIApp:
    """Refuse other hosts and origins, and tell the browser to load nothing from elsewhere.

    Of inline scripts, it may run only those that stand in the ``page`` before any data reach it.
    """
    inline = re.findall(r"<script>(.*?)</script>", page, re.DOTALL)
    digests = (base64.b64encode(hashlib.sha256(code.encode()).digest()) for code in inline)
    scripts = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                policy = _POLICY.format(host=Headers(scope=scope)["host"], scripts=scripts)
                headers["Content-Security-Policy"] = policy
                headers["Cross-Origin-Resource-Policy"] = "same-origin"
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("Cache-Control", "no-cache")  # so that an upgrade shows
            await send(message)

        if scope["type"] == "lifespan" or not (reason := _refusal(scope)):
            await app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(reason, 403)(scope, receive, send)

    return guarded


def _refusal(scope: Scope) -> str | None:
    headers = Headers(scope=scope)
    if not _LOCAL_HOST.fullmatch(host := headers.get("host", "")):
        return "scrgroup answers only at 127.0.0.1 or localhost."
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "scrgroup answers only its own page."
    # Files come over the page's socket, within a limit. Shiny's own way in for them has none.
    if scope.get("method", "GET") not in ("GET", "HEAD"):
        return "scrgroup takes files only through its page."
    return None

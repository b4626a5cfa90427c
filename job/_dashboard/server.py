"""The live page's web server. Only ``/`` and ``/health`` are public; the rest serve the page."""

import contextlib
import ipaddress
import os
import socket
import threading
from collections.abc import Collection, Iterator
from urllib.parse import urlsplit

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from job._dashboard import answers, page
from job._dashboard.feed import Feed
from odlasso import OdlassoError

_LONGEST_QUERY = 2**20


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        raise OdlassoError(
            f"cannot listen on {host}, port {port}: {cause}. Choose another address; "
            "--port 0 takes any free port."
        ) from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = "::1" if ":" in host else "127.0.0.1"
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


@contextlib.contextmanager
def serving(listener: socket.socket, feed: Feed, names: Collection[str] = ()) -> Iterator[None]:
    """Run the feed and the server in the background, so that the caller keeps the signals.

    On loopback, or with ``names``, a request must be addressed to this machine or to one of them.
    """
    app = _app(feed)
    if names or is_loopback(listener.getsockname()[0]):
        app = _for_known_names(app, {name.lower().strip("[]") for name in names})
    headers = [("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            headers=headers,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    feed.start()
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        feed.stop()
        thread.join(3)


def _app(feed: Feed) -> ASGIApp:
    document = page.build()
    policy = {"Content-Security-Policy": f"{document.policy}; frame-ancestors 'none'"}

    async def index(request: Request) -> Response:
        return Response(document.html, headers=policy, media_type="text/html")

    async def health(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def question(request: Request) -> Response:
        """A POST, because keys and feature names can be too long for an address."""
        length = request.headers.get("content-length", "")
        if not length.isdigit() or int(length) > _LONGEST_QUERY:
            return PlainTextResponse("The query is too long.\n", 413)
        try:
            query = msgspec.json.decode(await request.body(), type=answers.Query)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return PlainTextResponse("The query is malformed.\n", 400)
        answer = answers.answer(feed, request.scope["path"][1:], query)
        return Response(answer, media_type="application/json")

    questions = [Route(f"/{name}", question, methods=["POST"]) for name in answers.ROUTES]
    return Starlette(routes=[Route("/", index), Route("/health", health), *questions])


def _for_known_names(app: ASGIApp, names: set[str]) -> ASGIApp:
    """Else a web site could read the results, by pointing a name of its own at 127.0.0.1."""
    refusal = PlainTextResponse(
        "Open this page as localhost or 127.0.0.1, or give its name to --allowed-host.\n", 403
    )

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        host = None
        with contextlib.suppress(ValueError):
            host = urlsplit("//" + Headers(scope=scope).get("host", "")).hostname
        await (app if host and (is_loopback(host) or host in names) else refusal)(
            scope, receive, send
        )

    return guarded

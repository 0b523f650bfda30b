"""The web application: static files, and three read-only addresses that give JSON."""

import socket
import time
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import QueryParams
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from sketchd import limits
from sketchd.sketches import FAMILIES
from sketchd.ui import keys, pictures
from sketchd.ui.reader import Reader
from sketchd.ui.text import for_json
from sketchd.ui.view import Choices
from sketchd_client import (
    Client,
    NetworkError,
    NoAuthError,
    NoKeyError,
    ServerError,
    SketchdError,
    WrongPassError,
)

_MOST_ITEMS = 10
_HEADERS = [
    # Plotly sets styles inline. Nothing else may come from anywhere but here.
    (
        "Content-Security-Policy",
        "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'",
    ),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-cache"),
]


class _BadQueryError(Exception):
    pass


def _whole(query: QueryParams, name: str, most: int = 10**12) -> int | None:
    if not (text := query.get(name)):
        return None
    if not (text.isascii() and text.isdigit() and len(text) <= 20 and int(text) <= most):
        raise _BadQueryError(f"{name} must be a whole number from 0 to {most:,}")
    return int(text)


def _status(reader: Reader, query: QueryParams) -> dict[str, Any]:
    info = reader.ask("INFO")
    return {"url": reader.url, "at": time.time(), "info": info, "families": sorted(FAMILIES)}


def _keys(reader: Reader, query: QueryParams) -> dict[str, Any]:
    cursor = _whole(query, "cursor", 2**63 - 1) or 0
    return keys.search(reader, query.get("search", "").encode(), query.get("family", ""), cursor)


def _key(reader: Reader, query: QueryParams) -> dict[str, Any]:
    if "key" not in query:
        raise _BadQueryError("name a key")
    if (quantile := query.get("quantile", "0.99")) not in ("0.5", "0.9", "0.99", "0.999"):
        raise _BadQueryError("quantile must be 0.5, 0.9, 0.99 or 0.999")
    choices = Choices(
        items=tuple(item.encode() for item in query.getlist("item")[:_MOST_ITEMS]),
        group=unquote_to_bytes(query["group"]) if "group" in query else None,
        start=_whole(query, "from"),
        end=_whole(query, "to"),
        span=_whole(query, "span"),
        step=_whole(query, "step"),
        quantile=float(quantile),
    )
    return pictures.of_key(reader, unquote_to_bytes(query["key"]), choices)


def _api(path: str, reader: Reader, answer: Callable[[Reader, QueryParams], Any]) -> Route:
    def endpoint(request: Request) -> Response:
        # Another site's page could not read the answer, but it could keep the server busy.
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return JSONResponse({"error": "only the page itself may ask"}, 403)
        try:
            return JSONResponse(for_json(answer(reader, request.query_params)))
        except (NetworkError, NoAuthError, WrongPassError) as error:
            return JSONResponse({"error": str(error)}, 503)
        except ServerError as error:
            return JSONResponse({"error": str(error)}, 404 if type(error) is NoKeyError else 400)
        except (_BadQueryError, SketchdError) as error:
            return JSONResponse({"error": str(error)}, 400)

    return Route(path, endpoint, methods=["GET"])


def application(client: Client) -> Starlette:
    reader = Reader(client)
    plotly = str(resources.files("plotly") / "package_data" / "plotly.min.js")
    routes = [
        _api("/api/status", reader, _status),
        _api("/api/keys", reader, _keys),
        _api("/api/key", reader, _key),
        Route("/plotly.js", lambda request: FileResponse(plotly)),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    # A site can point its own name at 127.0.0.1, but the browser then sends that name as Host.
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    return Starlette(routes=routes, middleware=[hosts])


def serve(client: Client, listener: socket.socket) -> None:
    """Until SIGINT or SIGTERM, which is raised again afterwards."""
    config = uvicorn.Config(
        application(client),
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="off",
        log_level="warning",
        headers=_HEADERS,
        server_header=False,
        timeout_graceful_shutdown=2,
        h11_max_incomplete_event_size=16 * limits.KEY_BYTES,  # an address holds a key, escaped
    )
    uvicorn.Server(config).run([listener])

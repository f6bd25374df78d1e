"""The web server. It listens on 127.0.0.1 only, and answers only its own page."""

import asyncio
import errno
import importlib.util
import logging
import re
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError
from tornado import httpserver, netutil, web

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.dashboard import health, traces
from rtdeconv.dashboard.editing import EditRequest, apply_edit
from rtdeconv.dashboard.selection import Shown
from rtdeconv.dashboard.source import PageSource
from rtdeconv.wire.messages import MAX_REQUEST_BYTES, dump_json, load_json

# Any port, so that an SSH tunnel works. A rebound DNS name does not pass.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    # BokehJS writes style elements, but needs no inline script and no eval.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
# Windows takes these from the registry, where .js is often text/plain.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class _Guarded(web.RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        host = headers.get("Host", "")
        if not _OWN_HOST.fullmatch(host) or headers.get("Origin") not in (None, f"http://{host}"):
            raise web.HTTPError(403)
        # Another site's form can post without asking first, but cannot declare JSON.
        if self.request.method == "POST" and headers.get("Content-Type") != "application/json":
            raise web.HTTPError(415)


class _File(_Guarded, web.StaticFileHandler):
    def get_content_type(self) -> str:
        return _TYPES[Path(self.absolute_path or "").suffix] + "; charset=utf-8"


class _Api(_Guarded):
    def initialize(self, feed: PageSource) -> None:
        self.feed = feed

    async def answer(self, body: dict[str, Any]) -> dict[str, Any] | bytes:
        raise NotImplementedError

    async def post(self) -> None:
        try:
            reply = await self.answer(load_json(self.request.body))
        except (RtdeconvError, OSError, ValidationError) as error:
            reply = {"ok": False, "error": str(error)}
        kind = "octet-stream" if isinstance(reply, bytes) else "json"
        self.set_header("Content-Type", f"application/{kind}")
        self.write(reply if isinstance(reply, bytes) else dump_json(reply))


class _StateRequest(BaseModel):
    selection: Shown = Shown()
    keys: dict[str, str] = {}  # of the parts that the page has already


class _State(_Api):
    async def answer(self, body: dict[str, Any]) -> dict[str, Any]:
        request = _StateRequest.model_validate(body)
        self.feed.read()
        model = self.feed.model
        key = f"{self.settings['instance']} {model.revision}"
        keys = {"responses": key, "strips": f"{key} {model.status.get('seq')}"}
        reply = health.report(model, time.monotonic())
        for name, build in (("responses", traces.responses), ("strips", traces.strips)):
            if request.keys.get(name) != keys[name]:
                try:
                    reply[name] = build(model, request.selection)
                except Exception as error:  # the buttons that stop the sound must go on working
                    logging.getLogger(__name__).exception("The responses could not be drawn.")
                    keys[name] = ""
                    reply["verdict"] = health.undrawable(error)
        return reply | {"keys": keys, "can_control": self.feed.can_control}


class _CommandRequest(BaseModel):
    target: str
    request: dict[str, Any]


class _Command(_Api):
    async def answer(self, body: dict[str, Any]) -> dict[str, Any]:
        command = _CommandRequest.model_validate(body)
        return await self.feed.send(command.target, command.request)


class _Editing(_Api):
    async def answer(self, body: dict[str, Any]) -> dict[str, Any]:
        self.feed.edited(apply_edit(self.feed.model.subjects(), EditRequest.model_validate(body)))
        return {"ok": True}


class _ReportRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["pdf", "csv"]
    subjects: list[str]


class _Reporting(_Api):
    async def answer(self, body: dict[str, Any]) -> bytes:
        request = _ReportRequest.model_validate(body)
        return await self.feed.report(request.subjects, request.kind)


def _bokeh_folder() -> Path:
    """Found without importing bokeh, which takes a second and is not otherwise needed."""
    spec = importlib.util.find_spec("bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js" if spec and spec.origin else None
    if folder is None or not (folder / "bokeh-api.min.js").is_file():
        raise RtdeconvError("BokehJS was not found. Install it with: python -m pip install bokeh")
    return folder


def _application(feed: PageSource) -> web.Application:
    static = str(Path(__file__).parent / "static")
    return web.Application(
        [
            (r"/()", _File, {"path": static, "default_filename": "index.html"}),
            (r"/static/(\w+\.(?:js|css|svg))", _File, {"path": static}),
            (r"/bokeh/(bokeh(?:-api)?\.min\.js)", _File, {"path": str(_bokeh_folder())}),
            (r"/api/state", _State, {"feed": feed}),
            (r"/api/command", _Command, {"feed": feed}),
            (r"/api/edit", _Editing, {"feed": feed}),
            (r"/api/report", _Reporting, {"feed": feed}),
        ],
        instance=uuid.uuid4().hex,
        log_function=lambda handler: None,
    )


async def serve(
    feed: PageSource, port: int, stop: threading.Event, ready: Callable[[str], None]
) -> None:
    """Serve the page until `stop` is set. `ready` is called with its URL."""
    logging.getLogger("tornado.general").setLevel(logging.ERROR)  # it would echo bad requests
    server = httpserver.HTTPServer(_application(feed), max_body_size=MAX_REQUEST_BYTES)
    try:
        sockets = netutil.bind_sockets(port, "127.0.0.1")
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise RtdeconvError(
            f"The dashboard cannot listen on port {port}: {cause}. "
            "Choose another with --port, or --port 0 for any free one."
        ) from None
    server.add_sockets(sockets)
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job()) for job in feed.jobs()]
            ready(f"http://127.0.0.1:{sockets[0].getsockname()[1]}/")
            while not stop.is_set():
                await asyncio.sleep(0.1)
            for task in tasks:
                task.cancel()
    finally:
        server.stop()
        await feed.close()
        await server.close_all_connections()

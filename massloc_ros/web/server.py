"""Serve the page from a thread of its own, so that no client can hold up the caller.

A page asks for each frame over a WebSocket, and gets the newest. So nothing queues for a slow
page, and a page knows from its own clock how old a frame can be.
"""

import asyncio
import json
import logging
import queue
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.http import HttpProcessingError

from massloc_ros.web.access import Access, Endpoint
from massloc_ros.web.visitors import Visitor

MAX_PAGES = 16
MAX_MESSAGE_BYTES = 256  # from a page
MAX_REQUESTS = 64  # connections that are not yet pages; one more closes the oldest
PATIENCE_S = 10.0  # for a request to be made and answered, or for a page to ask again
REPEAT_S = 0.5  # with no new frame by then, a page gets the old one and its age
SOCKET = "live"
TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",  # the path holds the token
    "X-Content-Type-Options": "nosniff",
}
# Older Safari does not count a WebSocket under 'self'.
POLICY = (
    "default-src 'self'; connect-src 'self' ws://{host}; base-uri 'none'; frame-ancestors 'none'"
)

_log = logging.getLogger(__name__)
# A malformed request is answered with 400, and is not worth a traceback.
_log.addFilter(
    lambda line: not (line.exc_info and isinstance(line.exc_info[1], HttpProcessingError))
)


@dataclass(frozen=True, eq=False)
class _Frame:
    time: float
    scene: str  # JSON, as is the next
    state: str
    free_ids: Sequence[int]


class PageServer:
    """Listens from the moment that it is made. Close it after use."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._listener = endpoint.listen()
        try:
            self.access = Access.of(self._listener, endpoint)
        except BaseException:
            self._listener.close()
            raise
        # Each spot that a page asks to mark, with the id that it plays; one at a time.
        self.marks: queue.Queue[tuple[str, int | None]] = queue.Queue(1)
        self._files = _page_files()
        self._scene, self._frame = "null", _Frame(time.monotonic(), "null", "null", ())
        self._pages: dict[Visitor, _Frame | None] = {}  # each with the frame that it has drawn
        self._requests: dict[Any, None] = {}  # aiohttp's handlers, the oldest first
        self._loop = asyncio.new_event_loop()
        self._news, self._closing = asyncio.Event(), asyncio.Event()
        self._thread = threading.Thread(target=self._work, name="page", daemon=True)
        self._thread.start()

    @property
    def is_watched(self) -> bool:
        """Whether any page is open."""
        return bool(self._pages)

    @property
    def is_delivered(self) -> bool:
        """Whether pages are open, and all of them have drawn the newest frame."""
        return set(self._pages.copy().values()) == {self._frame}

    def set_scene(self, scene: Mapping[str, object]) -> None:
        """Replace what stands still. It goes out with the next frame, once to each page."""
        self._scene = _json(scene)

    def show(self, state: Mapping[str, object], free_ids: Sequence[int]) -> None:
        """Replace what the pages show. This never waits."""
        self._frame = _Frame(time.monotonic(), self._scene, _json(state), free_ids)
        self._loop.call_soon_threadsafe(self._announce)

    def close(self) -> None:
        """Drop all connections, and free the port."""
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()

    def _announce(self) -> None:
        self._news.set()
        self._news.clear()

    def _work(self) -> None:
        self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        handlers = web.Server(self._answer, access_log=None, logger=_log, lingering_time=0)
        listening = await self._loop.create_server(
            lambda: self._admit(handlers()), sock=self._listener
        )
        while not self._closing.is_set():
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._closing.wait(), REPEAT_S)
            if time.monotonic() - self._frame.time > REPEAT_S:
                self._announce()
        listening.close()
        for handler in handlers.connections:
            _drop(handler)
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await asyncio.sleep(0)  # for the sockets to close

    def _admit(self, handler: Any) -> Any:
        self._requests[handler] = None
        if len(self._requests) > MAX_REQUESTS:
            self._dismiss(next(iter(self._requests)))
        self._loop.call_later(PATIENCE_S, self._dismiss, handler)
        return handler

    def _dismiss(self, handler: Any) -> None:
        if handler in self._requests:
            del self._requests[handler]
            self._loop.call_later(0.01, _drop, handler)  # a new one has no socket yet

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        host, root = request.headers.get("Host"), self.access.root
        if refusal := self.access.refusal(request.path, host, request.headers.get("Origin")):
            return _reply(403, refusal)
        if request.method != "GET" or request.body_exists:
            return _reply(405, "The page is only for reading.")
        if len(request.path) < len(root):  # its other files lie beside it
            return _reply(308, root, Location=root)
        if (name := request.path[len(root) :]) == SOCKET:
            return await self._attend(request)
        if (name := name or "index.html") not in self._files:
            return _reply(404, "There is no such file.")
        policy = {"Content-Security-Policy": POLICY.format(host=host)}
        return _reply(200, self._files[name], TYPES[name.rpartition(".")[2]], **policy)

    async def _attend(self, request: web.BaseRequest) -> web.StreamResponse:
        link = web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE_BYTES, timeout=1.0)
        if not link.can_prepare(request).ok:
            return _reply(400, "This is for the page's WebSocket.")
        try:
            await link.prepare(request)
        except ConnectionError:  # aiohttp could not close a link that never opened
            return _reply(400, "The page has left.")
        with suppress(ConnectionError):
            if len(self._pages) >= MAX_PAGES:
                await link.close(code=WSCloseCode.TRY_AGAIN_LATER)
                return link
            self._requests.pop(request.protocol, None)
            self._pages[visitor := Visitor()] = None
            try:
                await self._converse(link, visitor, request.protocol)
            except ValueError:
                await link.close(code=WSCloseCode.POLICY_VIOLATION)
            finally:
                del self._pages[visitor]
        return link

    async def _converse(self, link: web.WebSocketResponse, visitor: Visitor, handler: Any) -> None:
        sent: _Frame | None = None
        patience = self._loop.call_later(PATIENCE_S, _drop, handler)
        while (message := await link.receive()).type is WSMsgType.TEXT:
            patience.cancel()
            patience = self._loop.call_later(PATIENCE_S, _drop, handler)
            asked, self._pages[visitor] = time.monotonic(), sent
            if spot := visitor.read(message.data, asked):
                with suppress(queue.Full):
                    self.marks.put_nowait((spot, visitor.playing))
            # This paces a page that asks too often, and spares a new one an old frame.
            if sent in (None, self._frame):
                await self._news.wait()
            frame = self._frame
            visitor.choose_offer(frame.free_ids, self._pages, asked)
            scene = "null" if sent and frame.scene is sent.scene else frame.scene
            own = f'"age":{asked - frame.time:.3f},"offer":{visitor.offer or "null"}'
            await link.send_str(f'{{{own},"scene":{scene},"state":{frame.state}}}')
            sent = frame


def _drop(handler: Any) -> None:
    """End a connection without waiting for its peer to read."""
    if handler.transport:
        handler.transport.abort()


def _reply(status: int, text: str, kind: str = "text/plain", **headers: str) -> web.Response:
    response = web.Response(status=status, text=text, content_type=kind, headers=HEADERS | headers)
    response.force_close()  # so that only pages hold connections
    return response


def _page_files() -> dict[str, str]:
    found = [*files("massloc_ros.web").joinpath("page").iterdir()]
    found += (files("massloc_ros.files").joinpath(f"tag_{part}.js") for part in ("sound", "player"))
    known = (file for file in found if file.name.rpartition(".")[2] in TYPES)
    return {file.name: file.read_text(encoding="utf-8") for file in known}


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)

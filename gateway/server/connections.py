"""HTTP connections: their limits, and how a worker lets go of them without losing a request."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Coroutine
from typing import Any

from aiohttp import EMPTY_PAYLOAD, HttpVersion11, web
from aiohttp.http import HttpProcessingError, RawRequestMessage

from gateway.reasons import Deny, Reason
from gateway.web.answers import as_deny, refusal

MAX_HEAD_BYTES = 131_072
MAX_HEADER_BYTES = 65_536
MAX_HEADERS = 1024
HEAD_TIMEOUT = 10
KEEPALIVE = 75
"""Longer than nginx's, so that nginx is the one to close an idle connection."""
DRAIN_TIMEOUT = 30
_UNREADABLE = Deny(Reason.MALFORMED, "The request is not valid HTTP, or its headers are too large.")
AtOnce = Callable[[RawRequestMessage], bytes | None]
"""From a request's head: the whole answer, or None to handle it as usual."""
log = logging.getLogger(__name__)


class Connections:
    """All of one worker's. Calling it makes the protocol for one more."""

    def __init__(self, server: web.Server, at_once: AtOnce) -> None:
        self.server = server
        self.at_once = at_once
        self.open: set[Connection] = set()
        self.draining = False
        self.on_close: Callable[[], None] = lambda: None

    def __call__(self) -> "Connection":
        return Connection(self)

    async def drain(self, pass_on: Callable[[socket.socket], bool] = lambda _: True) -> None:
        """Let each connection finish its request, and close it.

        Closing an idle one could cross a POST, which nginx would not send again. So `pass_on` may
        give it to another process first, and returns False to be asked again later.
        """
        self.draining = True
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_TIMEOUT):
                while self.open:
                    for connection in list(self.open):
                        connection.release_if_idle(pass_on)
                    await asyncio.sleep(0.005)
        for connection in list(self.open):
            connection.abort()


class _Parsed:
    """Stands in for the parser, to hand aiohttp what the real one has just made of the data."""

    def __init__(self, result: object) -> None:
        self._result = result

    def feed_data(self, _: bytes) -> object:
        if isinstance(self._result, HttpProcessingError):
            raise self._result
        return self._result


class Connection(web.RequestHandler):
    """aiohttp's `_waiter` is pending exactly while it waits for a request's head."""

    __slots__ = ("_all", "_head_bytes", "_head_timer")

    def __init__(self, connections: Connections) -> None:
        super().__init__(
            connections.server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=KEEPALIVE,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
        )
        self._all = connections
        self._head_bytes = 0
        self._head_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._all.open.add(self)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self._end_head()
        self._all.open.discard(self)
        self._all.on_close()

    def data_received(self, data: bytes) -> None:
        """A task, a Request and a Response cost several times what a cached decision does.

        So a lone request without a body may be answered here, if the connection stays open and
        is being read.
        """
        waiter, parser, transport = self._waiter, self._parser, self.transport
        if waiter is None or waiter.done() or self._upgraded or parser is None or transport is None:
            super().data_received(data)
            return
        try:
            parsed = parser.feed_data(data)
        except HttpProcessingError as error:
            self._hand_over(data, error)
            return
        if len(messages := parsed[0]) == 1 and self._head_timer is None:
            message, payload = messages[0]
            if (
                payload is EMPTY_PAYLOAD
                and message.version is HttpVersion11
                and not (message.should_close or message.upgrade or self._paused)
                and not self._all.draining
                and (answer := self._all.at_once(message))
            ):
                parser.message_consumed()
                self._next_keepalive_close_time = self._loop.time() + KEEPALIVE
                transport.write(answer)
                return
        self._hand_over(data, parsed)

    def _hand_over(self, data: bytes, parsed: object) -> None:
        parser, self._parser = self._parser, _Parsed(parsed)  # type: ignore[assignment]
        try:
            super().data_received(data)
        finally:
            self._parser = parser
        if self._messages:
            self._end_head()
        elif data:
            # aiohttp limits each header but not their sum, nor the time that they take.
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self.abort()
            elif self._head_timer is None:
                self._head_timer = self._loop.call_later(HEAD_TIMEOUT, self.abort)

    def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> Coroutine[Any, Any, tuple[web.StreamResponse, bool]]:
        if self._all.draining:
            resp.force_close()
        return super().finish_response(request, resp, start_time)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own would quote the offending line, which may hold a cookie or a token."""
        if request.writer.output_size > 0:
            raise ConnectionError("the answer has begun")
        if status == 400:
            log.info("unreadable request: %s", type(exc).__name__)
            response = refusal(_UNREADABLE)
        else:
            response = refusal(as_deny(exc if isinstance(exc, Exception) else TimeoutError()))
        response.force_close()
        return response

    def log_exception(self, *args: Any, **kw: Any) -> None:
        log.warning("connection failed: %s", type(kw.get("exc_info")).__name__)

    def release_if_idle(self, pass_on: Callable[[socket.socket], bool]) -> None:
        transport, waiter = self.transport, self._waiter
        if transport is None or waiter is None or waiter.done() or self._head_timer:
            return
        if transport.is_closing() or transport.get_write_buffer_size():
            return
        bare = socket.socket(fileno=transport.get_extra_info("socket").fileno())
        try:
            bare.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:  # No request has arrived unread.
            if pass_on(bare):
                self.force_close()
        except OSError:
            self.abort()
        finally:
            bare.detach()

    def abort(self) -> None:
        if self.transport:
            self.transport.abort()
        self.force_close()

    def _end_head(self) -> None:
        if self._head_timer:
            self._head_timer.cancel()
        self._head_timer, self._head_bytes = None, 0

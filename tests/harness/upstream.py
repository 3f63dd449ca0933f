"""The protected app of the tests. It tells what it was sent."""

import contextlib
import hashlib
import socket

from aiohttp import web


class Upstream:
    """`requests` has all that reached it. A test may add its own `handlers`, by path."""

    def __init__(self):
        self.requests = []
        self.handlers = {}

    async def _handle(self, request):
        if handler := self.handlers.get(request.path):
            return await handler(request)
        digest, size = hashlib.sha256(), 0
        async for chunk in request.content.iter_any():
            digest.update(chunk)
            size += len(chunk)
        seen = {
            "method": request.method,
            "target": request.raw_path,
            "headers": {
                name.lower(): ", ".join(request.headers.getall(name)) for name in request.headers
            },
            "size": size,
            "sha256": digest.hexdigest(),
        }
        self.requests.append(seen)
        return web.json_response(seen)

    @contextlib.asynccontextmanager
    async def running(self):
        limits = {"max_line_size": 65536, "max_field_size": 65536, "auto_decompress": False}
        server = web.Server(self._handle, access_log=None, **limits)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        await web.SockSite(runner, listener).start()
        try:
            yield self
        finally:
            await runner.cleanup()

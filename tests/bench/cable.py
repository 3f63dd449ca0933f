"""A way to Redis on which one process's traffic can be held up, with no error to warn it."""

import asyncio
import contextlib


class Cable:
    def __init__(self, redis_port):
        self._redis_port = redis_port
        self._victim = None
        self._held_ports = set()
        self._mended = asyncio.Event()
        self._tasks = set()

    @contextlib.asynccontextmanager
    async def laid(self):
        """Gives the URL to reach Redis by."""
        server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        try:
            yield f"redis://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            server.close()
            for task in self._tasks:
                task.cancel()

    @contextlib.contextmanager
    def cut(self, process):
        self._victim = process
        self._mended.clear()
        self._note_ports()
        try:
            yield
        finally:
            self._victim, self._held_ports = None, set()
            self._mended.set()

    def _note_ports(self):
        if self._victim:
            self._held_ports |= {held.laddr.port for held in self._victim.net_connections("tcp")}

    def _accept(self, reader, writer):
        self._note_ports()
        task = asyncio.create_task(self._join(reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _join(self, reader, writer):
        port = writer.get_extra_info("peername")[1]
        from_redis, to_redis = await asyncio.open_connection("127.0.0.1", self._redis_port)
        await asyncio.gather(
            self._carry(reader, to_redis, port), self._carry(from_redis, writer, port)
        )

    async def _carry(self, reader, writer, port):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65_536):
                if port in self._held_ports:
                    await self._mended.wait()
                writer.write(data)
                await writer.drain()

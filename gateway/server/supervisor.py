"""`gateway serve`: the listening socket and the worker processes."""

import asyncio
import multiprocessing
import signal
import socket

import uvloop

from gateway.config.settings import Settings
from gateway.errors import ConfigError
from gateway.server.application import serving
from gateway.server.connect import open_store, redis_url
from gateway.server.prepare import add_first_admin, check_store
from gateway.server.wiring import wire


def serve(settings: Settings) -> None:
    host, _, port = settings.listen.rpartition(":")
    try:
        listener = socket.create_server((host, int(port)), backlog=4096)
    except OSError as error:
        raise ConfigError(f"listen: {error.strerror}: choose another address") from None
    with listener, redis_url(settings) as url:
        asyncio.run(_prepare(settings, url))
        context = multiprocessing.get_context("fork")
        workers = [
            context.Process(target=lambda: uvloop.run(_work(settings, url, listener)))
            for _ in range(settings.workers)
        ]
        for worker in workers:
            worker.start()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        signal.sigwait({signal.SIGINT, signal.SIGTERM})
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join()


async def _prepare(settings: Settings, url: str) -> None:
    services = wire(settings, open_store(settings, url))
    try:
        await check_store(services)
        await add_first_admin(services)
    finally:
        await services.close()


async def _work(settings: Settings, url: str, listener: socket.socket) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    services = wire(settings, open_store(settings, url))
    async with serving(services, listener):
        await stop.wait()
    await services.close()

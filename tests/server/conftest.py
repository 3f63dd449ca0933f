import contextlib

import pytest

from tests.harness.served import Served


@pytest.fixture
async def served(tmp_path, redis_url):
    """`await served(workers=3)` runs `gateway serve` with those settings, behind nginx."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(*, environ=None, nginx=True, **config):
            site = Served(stack, tmp_path / "served")
            return await site.start(redis_url, config, environ, nginx=nginx)

        yield start

import contextlib

import pytest

from gateway.config.settings import Settings
from gateway.server.connect import open_store
from tests.harness.topologies import Cluster, Sentinels


@pytest.fixture(scope="session")
def sentinels(tmp_path_factory):
    with Sentinels(tmp_path_factory.mktemp("sentinels")) as topology:
        yield topology


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as topology:
        yield topology


@pytest.fixture
async def store_at():
    """`store_at(url, timeout=1)` is a store with those `[redis]` settings."""
    async with contextlib.AsyncExitStack() as stack:

        def opened(url, **redis):
            settings = Settings(redis_url=url, secret="0123456789abcdef" * 2, redis=redis)
            store = open_store(settings, url)
            stack.push_async_callback(store.close)
            return store

        yield opened

"""From the settings to a store."""

import contextlib
from collections.abc import Iterator

from gateway.config.settings import Settings
from gateway.server.embedded import EmbeddedRedis
from gateway.store.redis import Store


@contextlib.contextmanager
def redis_url(settings: Settings) -> Iterator[str]:
    """Where Redis is. The private one runs for the length of the block."""
    if settings.embedded:
        with EmbeddedRedis(settings.data_dir) as embedded:
            yield embedded.url
    else:
        yield settings.redis_url.get_secret_value()


def open_store(settings: Settings, url: str) -> Store:
    """Does no I/O."""
    return Store(url, settings.redis.key_prefix, settings.redis.timeout)

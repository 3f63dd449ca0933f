"""The session and lockout tests, unchanged, on Sentinel and on Cluster."""

import pytest

from tests.accounts.test_lockout import *  # noqa: F403
from tests.sessions.test_life_cycle import *  # noqa: F403


@pytest.fixture(params=["sentinels", "cluster"])
def redis_url(request):
    return request.getfixturevalue(request.param).url


@pytest.fixture
def deploy(deploy):
    """Waiting for a replica, as deployments that can fail over do."""

    async def start(**config):
        return await deploy(**config | {"redis": {"wait_for_replica": True, "timeout": 10}})

    return start

"""A Redis that is slow, paused, restarted or full."""

import asyncio
import secrets

import pytest

from gateway.errors import Unavailable
from gateway.store.redis import MAX_CALLS, MAX_CONNECTIONS, MAX_REPLICA_CALLS
from gateway.store.scripts import Script
from tests.harness.client import bearer
from tests.harness.topologies import tell
from tests.harness.waiting import until

COUNT = Script(__file__, "count")


async def has_status(client, status):
    return (await client.get("/")).status == status


@pytest.mark.parametrize(("fault", "cure"), [("pause", "resume"), ("stop", "start")])
async def test_an_outage_is_a_503_and_signs_nobody_out(deploy, own_redis, fault, cure):
    site = await deploy(redis_url=own_redis.url, redis={"timeout": 1})
    alice = await site.signed_in()
    assert await has_status(alice, 200)

    getattr(own_redis, fault)()
    await until(lambda: not site.services.cache.leased)
    refresh = alice.post("/_auth/refresh", headers=alice.csrf)
    for reply in await asyncio.gather(alice.get("/"), site.client().login(), refresh):
        assert reply.outcome == (503, "unavailable")
        assert reply.headers["Retry-After"] and not reply.cookies

    getattr(own_redis, cure)()
    await until(lambda: site.services.cache.leased)
    assert await has_status(alice, 200)
    assert (await site.client().login()).status == 200


async def test_a_full_redis_still_validates_and_logs_out(deploy, own_redis):
    site = await deploy(redis_url=own_redis.url, workers=2)
    alice = await site.signed_in()
    tell(own_redis, "CONFIG", "SET", "maxmemory", 1)
    tell(own_redis, "SCRIPT", "FLUSH")
    assert (await site.client().login()).outcome == (503, "unavailable")
    assert await has_status(alice, 200)
    assert (await alice.post("/_auth/logout", headers=alice.csrf)).status == 204
    assert (await alice.get("/", headers=bearer(alice.access_token))).outcome == (401, "revoked")


async def test_a_script_that_timed_out_is_not_sent_again(store_at, own_redis):
    store = store_at(own_redis.url, timeout=1)
    assert await store.run(COUNT) == 1
    own_redis.pause()
    for _ in range(2):  # The second finds no open connection, and so is never sent.
        with pytest.raises(Unavailable, match=r"within redis\.timeout"):
            await store.run(COUNT)
    own_redis.resume()
    assert await store.run(COUNT) == 3


async def test_the_first_call_after_a_restart_works(store_at, own_redis):
    store = store_at(own_redis.url)
    await asyncio.gather(*(store.run(COUNT) for _ in range(5)))
    own_redis.stop()
    await asyncio.to_thread(own_redis.start)
    await until(lambda: tell(own_redis, "PING"), despite=Exception)
    assert await store.run(COUNT) == 6
    assert store.errors == 0


async def test_an_outage_under_load_piles_up_neither_calls_nor_log_lines(
    store_at, own_redis, caplog
):
    store = store_at(own_redis.url, timeout=1)
    store.logs_failures = True
    own_redis.pause()
    calls = (store.command("PING") for _ in range(MAX_CALLS + 100))
    errors = await asyncio.gather(*calls, return_exceptions=True)
    assert all(isinstance(error, Unavailable) for error in errors)
    assert sum("calls wait" in str(error) for error in errors) == 100
    assert len([record for record in caplog.records if record.name.startswith("gateway")]) <= 2
    own_redis.resume()
    assert await until(lambda: store.command("PING"), despite=Unavailable) == "PONG"


async def test_writes_that_wait_for_a_replica_leave_room_for_look_ups(store_at, own_redis):
    store = store_at(own_redis.url, timeout=10, wait_for_replica=True)
    writes = [asyncio.create_task(store.run(COUNT, durable=True)) for _ in range(MAX_CALLS)]
    await asyncio.sleep(0)
    assert await store.command("PING") == "PONG"
    assert sum(not write.done() for write in writes) == MAX_REPLICA_CALLS
    for write in writes:
        write.cancel()
    await asyncio.gather(*writes, return_exceptions=True)


async def test_parallel_calls_share_a_bounded_pool_and_get_their_own_answers(store_at, own_redis):
    store = store_at(own_redis.url, timeout=10)
    words = [str(number) for number in range(500)]
    assert await asyncio.gather(*(store.command("ECHO", word) for word in words)) == words
    assert tell(own_redis, "CLIENT", "LIST").count("cmd=echo") == MAX_CONNECTIONS


async def test_floods_of_logins_leave_only_keys_that_expire(deploy, shared_redis):
    site = await deploy(session={"max_per_user": 5})
    await site.signed_in()
    prefix = site.services.store.prefix

    def keys():
        return {
            key: tell(shared_redis, "TTL", key) for key in tell(shared_redis, "KEYS", prefix + "*")
        }

    lasting = {key for key, ttl in keys().items() if ttl == -1}
    for _ in range(60):
        client = site.client()
        assert (await client.login(secrets.token_hex(8))).status == 401
        assert (await client.login()).status == 200

    after = keys()
    capped_streams = {key for key in after if key.startswith((prefix + "feed", prefix + "audit"))}
    assert {key for key, ttl in after.items() if ttl == -1} <= lasting | capped_streams
    assert len(after) > 120
    assert sum(key.startswith(prefix + "session:") for key in after) == 5

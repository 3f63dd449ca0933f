"""Replicas, and masters that change."""

import asyncio

import pytest
from redis.crc import key_slot

from gateway.errors import Unavailable
from gateway.store.scripts import Script
from tests.harness.client import bearer
from tests.harness.topologies import MASTER_NAME, Cluster, Replicated, Sentinels, tell
from tests.harness.waiting import until

COUNT = Script(__file__, "count")
WAITING = {"wait_for_replica": True}


@pytest.fixture
def pair(tmp_path):
    with Replicated(tmp_path / "pair") as topology:
        yield topology


async def test_without_a_replica_writes_get_503_and_spend_nothing(deploy, pair):
    site = await deploy(redis_url=pair.url, redis=WAITING)
    await site.add_user()
    script, replica = site.client(), pair.servers[1]
    tokens = (await script.login(cookies=False)).json
    script.headers, body = (
        bearer(tokens["access_token"]),
        {"refresh_token": tokens["refresh_token"]},
    )

    replica.pause()
    writes = site.client().login(), script.post("/_auth/refresh", json=body)
    replies = await asyncio.gather(*writes, script.post("/_auth/logout"))
    assert [reply.outcome for reply in replies] == [(503, "unavailable")] * 3
    assert (await script.get("/")).status == 200

    replica.resume()
    site.clock.advance(site.settings.session.refresh_grace + 1)
    assert (await script.post("/_auth/refresh", json=body)).status == 200


async def test_a_repeated_logout_waits_for_the_first_to_reach_a_replica(deploy, pair):
    site = await deploy(redis_url=pair.url, redis=WAITING)
    alice = await site.signed_in()
    (session,) = tell(pair.servers[0], "KEYS", "*:session:*")
    pair.servers[1].pause()
    tell(pair.servers[0], "DEL", session)  # As a logout leaves it when the replica goes midway.
    headers = bearer(alice.access_token)
    assert (await site.client().post("/_auth/logout", headers=headers)).status == 503

    pair.servers[1].resume()
    assert (await site.client().post("/_auth/logout", headers=headers)).status == 204
    assert tell(pair.servers[1], "EXISTS", session) == 0


async def test_a_write_that_no_replica_confirms_fails_and_runs_once(store_at, pair, monkeypatch):
    store, (master, replica) = store_at(pair.url, **WAITING), pair.servers
    evaluate = store._evaluate

    async def losing_the_replica(connection, script, arguments=()):
        if script is COUNT:
            replica.stop()
        return await evaluate(connection, script, arguments)

    monkeypatch.setattr(store, "_evaluate", losing_the_replica)
    with pytest.raises(Unavailable):
        await store.run(COUNT, durable=True)
    assert tell(master, "GET", store.key("count")) == "1"


async def test_a_fenced_master_that_is_cut_off_vouches_for_nobody(deploy, pair):
    site = await deploy(redis_url=pair.url, redis=WAITING)
    alice = await site.signed_in()
    assert (await alice.get("/")).status == 200
    tell(pair.servers[0], "CONFIG", "SET", "min-replicas-to-write", 1, "min-replicas-max-lag", 1)
    pair.servers[1].pause()

    async def refused():
        return (await alice.get("/")).outcome == (503, "unavailable")

    await until(refused)


async def test_a_replica_is_not_taken_for_the_master(deploy, pair):
    with pytest.raises(Unavailable, match="is a replica: name the master"):
        await deploy(redis_url=pair.servers[1].url)


async def test_a_planned_failover_is_followed_and_sentinels_can_then_go(store_at, tmp_path):
    with Sentinels(tmp_path) as redis:
        store, old = store_at(redis.url, **WAITING), redis.master()
        assert await store.run(COUNT, durable=True) == 1
        await until(
            lambda: tell(redis.sentinels[0], "SENTINEL", "FAILOVER", MASTER_NAME), 60, Exception
        )
        new = await asyncio.to_thread(redis.successor, old)
        for sentinel in redis.sentinels[1:]:
            sentinel.stop()

        async def on_the_new_master():
            return f"tcp_port:{new.port}" in await store.command("INFO", "server")

        await until(on_the_new_master, despite=Unavailable)

        redis.sentinels[0].stop()
        tell(new, "CLIENT", "KILL", "TYPE", "normal")
        assert await until(lambda: store.run(COUNT), despite=Unavailable) == 2


async def test_cluster_redirects_are_followed_but_never_into_a_half_moved_slot(store_at, tmp_path):
    with Cluster(tmp_path) as redis:
        store = store_at(redis.url, timeout=10)
        assert await store.run(COUNT) == 1
        old = redis.master(store.prefix)
        tell(redis.servers[redis.servers.index(old) + 3], "CLUSTER", "FAILOVER")
        new = await asyncio.to_thread(redis.successor, old, store.prefix)
        await until(lambda: "role:slave" in tell(old, "INFO", "replication"))
        assert await store.run(COUNT) == 2

        other = next(server for server in redis.servers[:3] if server is not old)
        slot = "CLUSTER", "SETSLOT", key_slot(store.prefix.encode())
        tell(new, *slot, "MIGRATING", tell(other, "CLUSTER", "MYID"))
        with pytest.raises(Unavailable, match="moving our slot"):
            await store.run(COUNT)
        tell(new, *slot, "STABLE")
        assert await store.run(COUNT) == 3


async def test_a_logout_with_no_credential_needs_no_replica(deploy, pair):
    site = await deploy(redis_url=pair.url, redis=WAITING)
    pair.servers[1].pause()
    assert (await site.client().post("/_auth/logout")).status == 204
    # This may be a session whose end has not reached a replica yet.
    gone = {"Cookie": "gateway_session=gws_" + "A" * 43}
    assert (await site.client().post("/_auth/logout", headers=gone)).status == 503

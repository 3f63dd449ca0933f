"""The faults. Each returns once what it broke is back, as far as that is not the gateway's job."""

import asyncio
import os
import signal

from tests.harness.topologies import replicas_of, tell, wait
from tests.harness.waiting import until


async def kill_a_worker(stage):
    os.kill(stage.site.serve.workers()[0], signal.SIGKILL)


async def kill_a_gateway(stage):
    stage.site.serves[1].kill()
    stage.repair = stage.site.serves[1].start


async def pause_redis(stage):
    stage.redis.pause()
    await stage.outage()
    stage.redis.resume()


async def restart_redis(stage):
    stage.redis.stop()
    await stage.outage()
    await asyncio.to_thread(stage.redis.start)
    await asyncio.to_thread(wait, lambda: tell(stage.redis, "PING"))


async def fill_redis(stage):
    """Logout must work meanwhile."""
    handles = await until(stage.traffic.sign_in)
    tell(stage.redis, "CONFIG", "SET", "maxmemory", 1)
    await stage.outage()
    await stage.traffic.sign_out(handles)
    tell(stage.redis, "CONFIG", "SET", "maxmemory", 0)


async def fail_over(stage):
    """Kill the master. Redis is back once a new one is named and has a replica to wait for."""
    topology, key = stage.redis, stage.site.services.store.prefix
    old = topology.master(key)
    old.stop()
    new = await asyncio.to_thread(topology.successor, old, key)
    await asyncio.to_thread(old.start)
    await asyncio.to_thread(wait, lambda: replicas_of(new))

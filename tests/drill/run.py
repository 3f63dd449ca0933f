"""Sets each stage, lets its faults loose, and counts."""

import asyncio
import contextlib
from collections import Counter
from dataclasses import dataclass
from time import monotonic

from tests.drill import faults
from tests.drill.traffic import SETTINGS, WRONG, Traffic
from tests.harness.redis_server import RedisServer
from tests.harness.served import Served
from tests.harness.topologies import Cluster, Sentinels
from tests.harness.waiting import until

MAX_RECOVERY = 5
_DURABLE = "--appendonly", "yes", "--appendfsync", "always"
STAGES = {
    "single": (
        lambda folder: RedisServer(folder, *_DURABLE),
        {
            "kill a worker": faults.kill_a_worker,
            "kill a gateway": faults.kill_a_gateway,
            "pause Redis": faults.pause_redis,
            "restart Redis": faults.restart_redis,
            "fill Redis, and log out": faults.fill_redis,
        },
    ),
    "sentinel": (
        lambda folder: Sentinels(folder, *_DURABLE, patience=2),
        {"fail Sentinel over": faults.fail_over},
    ),
    "cluster": (
        lambda folder: Cluster(folder, *_DURABLE, patience=2),
        {"fail a Cluster master over": faults.fail_over},
    ),
}


@dataclass(frozen=True)
class Form:
    """`outage` and `calm` are the least seconds of a fault, and of good service after it."""

    readers: int
    pause: float
    outage: float
    calm: float


FULL = Form(readers=16, pause=0.005, outage=10, calm=5)
SHORT = Form(readers=4, pause=0.02, outage=0, calm=0.2)


@dataclass(frozen=True)
class Result:
    fault: str
    tally: Counter
    recovery: float
    """Seconds from the end of the fault to the last 503."""

    @property
    def wrong(self):
        return {kind: self.tally[kind] for kind in WRONG if self.tally[kind]}

    def __str__(self):
        return row(self.fault, *(self.tally[kind] for kind in COLUMNS), f"{self.recovery:.2f} s")


COLUMNS = "right", "503", *WRONG


def row(first, *cells):
    return f"{first:28}" + "".join(f"{cell:>11}" for cell in cells)


class Stage:
    def __init__(self, site, redis, traffic, form):
        self.site = site
        self.redis = redis
        self.traffic = traffic
        self.form = form
        self.repair = None

    async def outage(self):
        """Lasts until users have felt it."""
        began = monotonic()
        await asyncio.sleep(self.form.outage)
        await until(lambda: self.traffic.last_outage > began)

    async def suffer(self, name, fault):
        traffic, self.repair = self.traffic, None
        await traffic.calm(self.form.calm, after=monotonic())
        await fault(self)
        back = monotonic()
        await traffic.calm(self.form.calm, after=back)
        recovery = max(traffic.last_outage - back, 0)
        if self.repair:
            await self.repair()
        await traffic.review()
        tally, traffic.tally = traffic.tally, Counter()
        return Result(name, tally, recovery)


async def drill(stage_name, folder, form, report=lambda result: None):
    """Two gateways of two workers each, behind one nginx. Returns a result for each fault."""
    make_redis, its_faults = STAGES[stage_name]
    results = []
    async with contextlib.AsyncExitStack() as stack:
        redis = stack.enter_context(make_redis(folder / "redis"))
        config = SETTINGS | {"redis": {"wait_for_replica": stage_name != "single"}}
        site = await Served(stack, folder / "site").start(redis.url, config, gateways=2)
        traffic = await stack.enter_async_context(Traffic(site, form.readers, form.pause).flowing())
        stage = Stage(site, redis, traffic, form)
        for name, fault in its_faults.items():
            results.append(await stage.suffer(name, fault))
            report(results[-1])
    return results

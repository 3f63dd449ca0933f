"""Validations a second: beside the peers, and as rules and sessions grow."""

from tests.bench import peers
from tests.bench.gateways import DIALECT, DIALECT_SETTINGS, Population
from tests.bench.load import interleaved, rows, tallied, timed
from tests.bench.rig import RULES

MANY_RULES = 1000


async def throughput(rig, report):
    count = rig.options.sessions
    people = await Population(rig).add_users(count)
    app_people = await Population(rig, **DIALECT_SETTINGS).add_users(count)
    cookies = await people.sign_in(count)
    names = [name for name, _ in cookies]
    limit = peers.limit(rig, cookies)
    by_redis = await peers.oauth2_proxy(rig, "redis", names)
    by_cookie = await peers.oauth2_proxy(rig, "cookie", names)
    ours = [
        await people.subject("cookies", cookies),
        await people.subject("Bearer tokens", await people.sign_in(count, "bearer")),
        await app_people.subject(f"{DIALECT} tokens", await app_people.sign_in(count, "dialect")),
    ]
    subjects = [limit, by_redis, by_cookie, *ours]
    await interleaved(rig, subjects)

    report.table(f"Throughput, with {count:,} sessions and {RULES} rules", rows(subjects))
    for us in ours:
        for peer, least in ((by_redis, 2.0), (by_cookie, 1.4), (limit, 0.75)):
            report.target(f"{us.name} / {peer.name}", us.ratio_to(peer), ">=", least)
        best = min(by_redis.median("p99"), by_cookie.median("p99"))
        report.target(f"{us.name}: p99 ms, under both peers'", us.median("p99"), "<", best)


async def scale(rig, report):
    count = rig.options.sessions
    people, crowd = await Population(rig).add_users(count), Population(rig)
    cookies = await people.sign_in(count)
    empty = crowd.redis_bytes()
    await crowd.add_users(count)
    with_users = crowd.redis_bytes()
    # A user's first session is the dearest: it also pays for the list of their sessions.
    in_use = await crowd.sign_in(count)
    session_bytes = (crowd.redis_bytes() - with_users) / count
    stored = in_use + await crowd.sign_in(9 * count)
    crowded = await crowd.serve()
    base, *grown = subjects = [
        await people.subject(f"{RULES} rules, {count:,} stored", cookies),
        await people.subject(f"{MANY_RULES:,} rules", cookies, rule_count=MANY_RULES),
        await crowd.subject(f"{len(stored):,} stored sessions", in_use, crowded),
    ]
    await interleaved(rig, subjects)
    report.table("More rules, and more sessions", rows(subjects))
    for subject in grown:
        report.target(f"{subject.name} / {base.name}", subject.ratio_to(base), ">=", 0.9)

    everyone = await crowd.subject(f"{len(stored):,} sessions in use", stored, crowded)
    room = min(len(stored), 0.95 * crowded.size * crowd.settings.session.cache_size)
    for _ in range(10):
        if await crowded.metric("cache_entries") < room:
            await tallied(rig, everyone, rig.options.seconds)
    misses = await crowded.settled_metric("cache_misses_total")
    cold = await timed(rig, everyone)
    misses = await crowded.settled_metric("cache_misses_total") - misses
    figures = {
        "requests/s": cold["rate"],
        "misses a request": misses / cold["requests"],
        "its CPU µs": cold["auth"],
        "Redis µs": cold["redis"],
        "cached, by all workers": await crowded.metric("cache_entries"),
        "Redis bytes a user": (with_users - empty) / count,
    }
    report.table(f"With all {everyone.name}", [figures])
    report.target("a worker's MB, with a full cache", crowded.largest_worker_mb, "<", 150)
    report.target("Redis bytes a session", session_bytes, "<", 1000)

"""The benchmark at its smallest. Its answers count here, and none of its timings."""

import pytest

from tests.bench import peers
from tests.bench.load import request_file, tallied, timed
from tests.bench.parts import run_part
from tests.bench.report import Report, WrongAnswer
from tests.bench.rig import Options, Rig

TINY = Options(rounds=1, seconds=0.1, connections=4, sessions=10, flood_rate=10)


@pytest.mark.parametrize("part", ["throughput", "revocation"])
async def test_every_answer_is_right(tmp_path, part):
    report = Report()
    await run_part(part, tmp_path, TINY, report)
    assert report.targets


async def test_a_pass_that_names_the_wrong_user_ends_the_run(tmp_path):
    async with Rig(tmp_path, TINY) as rig:
        nameless = peers.limit(rig, [("alice", {})])
        assert (await timed(rig, nameless))["requests"]
        nameless.requests = request_file(rig, [("alice", {})])
        with pytest.raises(WrongAnswer, match="wrong answers"):
            await timed(rig, nameless)
        with pytest.raises(WrongAnswer, match="409"):
            await tallied(rig, nameless, TINY.seconds)

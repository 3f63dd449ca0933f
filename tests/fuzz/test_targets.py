import importlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

NAMES = sorted(
    {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"run", "test_targets"}
)


@pytest.mark.parametrize("name", NAMES)
@given(data=st.data())
def test_a_parser_keeps_its_properties_on_spliced_seeds(name, data):
    target = importlib.import_module(f"tests.fuzz.{name}")
    head, tail = (data.draw(st.sampled_from(target.SEEDS)) for _ in range(2))
    cut, resume = (data.draw(st.integers(0, len(seed))) for seed in (head, tail))
    target.check(head[:cut] + data.draw(st.binary(max_size=4)) + tail[resume:])

"""Coverage-guided fuzzing of the parsers that we wrote. Needs `pip install atheris`.

    python -m tests.fuzz.run cookies|paths|link_bodies|user_import [seconds]

Each target is a module here with `SEEDS`, a list of bytes, and `check(data)`, which raises if a
property fails. `test_targets.py` runs the same checks briefly, with hypothesis.
"""

import importlib
import sys
import tempfile
from pathlib import Path


def main(name, seconds="600"):
    import atheris

    with atheris.instrument_imports(include=["gateway"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(target.SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        options = [f"-max_total_time={seconds}", "-timeout=20", "-max_len=2048"]
        atheris.Setup([sys.argv[0], corpus, *options], target.check)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = ["deploy/demo", "deploy/test", "deploy/bench", "deploy/drill"]


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "a clone"
    for name in ("deploy", ".ci"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "requirements.lock"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.mark.parametrize("script", SCRIPTS)
@pytest.mark.parametrize(
    ("lack", "cure"),
    [
        ("sys.version_info = (3, 10)", "install Python 3.11 or later"),
        ("sys.modules['ensurepip'] = None", "apt install python3-venv"),
    ],
)
def test_a_python_that_cannot_do_it_is_one_line_with_the_cure(clone, script, lack, cure):
    assert os.access(clone / script, os.X_OK)
    code = f"import runpy, sys; {lack}; runpy.run_path(sys.argv[1])"
    command = [sys.executable, "-c", code, clone / script]
    ran = subprocess.run(
        command, cwd=clone / "deploy", env={"PATH": str(clone)}, capture_output=True, text=True
    )
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1), ran.stderr
    assert cure in ran.stderr


def test_ci_fails_when_the_set_up_does_and_leaves_it_to_be_done_again(clone):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
    offline = {"PATH": path, "PIP_NO_INDEX": "1", "PIP_CONFIG_FILE": os.devnull}
    ran = subprocess.run([clone / ".ci/run"], cwd="/", env=offline, capture_output=True, text=True)
    assert ran.returncode == 1
    assert f"Making a virtual environment in {clone}" in ran.stderr
    assert ran.stderr.splitlines()[-1].startswith("error: pip failed")
    assert [mark.name[:5] for mark in (clone / ".venv-deploy").glob(".*-*")] == [".made"]

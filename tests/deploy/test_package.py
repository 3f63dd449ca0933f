import ast
import importlib.metadata
import json
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.demo.running import Demo

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist, so what it holds, the sdist holds too."""
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, cwd=folder)
    return next(folder.glob("*.whl"))


def files_in(folder):
    found = (ROOT / folder).rglob("*")
    return {
        str(path.relative_to(ROOT))
        for path in found
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }


def test_the_wheel_has_every_file_of_the_package_and_of_nginx(wheel):
    wanted = files_in("gateway") | {f"gateway/proxy/{name}" for name in files_in("nginx")}
    assert {".lua", ".html", ".js", ".conf", ".j2"} <= {Path(name).suffix for name in wanted}
    with zipfile.ZipFile(wheel) as archive:
        assert wanted - set(archive.namelist()) == set()


def test_the_demo_runs_from_the_wheel_outside_the_checkout(wheel, tmp_path):
    venv = tmp_path / "an environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    python = venv / "bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--no-index", "--no-deps", wheel], check=True)
    # Lends the dependencies. A folder added so doesn't bring its own link to the checkout along.
    (packages,) = venv.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    where = [python, "-I", "-c", "import gateway; print(gateway.__file__)"]
    assert subprocess.check_output(where, text=True).startswith(str(packages))

    with Demo(tmp_path, command=[venv / "bin/gateway"], PYTHONPATH="") as demo:
        answers = demo.paste_curl_lines()
    assert [status for status, _ in answers] == [401, 200, 200, 200, 204, 401]
    assert json.loads(answers[2][1])["user"] == "admin"
    assert demo.left_behind(patience=0) == []


def test_every_dependency_is_imported_and_every_import_is_a_dependency():
    modules = set()
    for file in (ROOT / "gateway").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    providers = importlib.metadata.packages_distributions()
    listed = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["demo"]]
    declared = {canonicalize_name(Requirement(line).name) for line in listed}
    used = set()
    for module in modules - sys.stdlib_module_names - {"gateway"}:
        candidates = declared & set(map(canonicalize_name, providers[module]))
        assert candidates, f"{module} is imported, but not declared"
        used |= candidates
    assert declared == used


def test_the_lock_file_pins_every_dependency_and_names_no_index():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert not [line for line in lines if "://" in line or line.startswith("-")]
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, [*PROJECT["dependencies"], *extras["demo"], *extras["test"]]):
        if wanted.name != PROJECT["name"]:
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier, wanted

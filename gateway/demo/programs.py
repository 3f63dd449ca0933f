"""Programs for the demo and the tests: from `PATH`, or from conda-forge into the user's cache."""

import asyncio
import fcntl
import os
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gateway.errors import GatewayError


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "auth-gateway"


def program(name: str) -> Path:
    """The program on `PATH`, or else that of the conda-forge package of the same name."""
    found = shutil.which(name)
    return Path(found) if found else fetched(name, name)


def fetched(package: str, name: str) -> Path:
    """The program `name` of a conda-forge package such as `nginx=1.22`, fetched once."""
    prefix = cache_folder() / re.sub(r"[^\w.]+", "-", package)
    prefix.mkdir(parents=True, exist_ok=True)
    done = prefix / ".complete"
    with (prefix / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not done.exists():
            print(f"Fetching {package} from conda-forge into {prefix}", file=sys.stderr, flush=True)
            with ThreadPoolExecutor(1) as thread:  # The caller may be in an event loop.
                thread.submit(asyncio.run, _install(package, prefix)).result()
            done.touch()
    # conda-forge's bin/nginx is a wrapper that breaks on a space in the path.
    return next(path for folder in ("sbin", "bin") if (path := prefix / folder / name).exists())


async def _install(package: str, prefix: Path) -> None:
    try:
        import rattler
    except ImportError:
        raise GatewayError(
            f'{package} is not on PATH: install it, or `pip install ".[demo]"` to have it fetched'
        ) from None
    try:
        system = rattler.VirtualPackage.detect()
        records = await rattler.solve(["conda-forge"], [package], virtual_packages=system)
        await rattler.install(records, prefix, show_progress=False)
    except Exception as error:  # rattler's errors have no common base.
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise GatewayError(f"can't fetch {package} ({cause}): install it on PATH") from None

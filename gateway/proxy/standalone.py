"""An nginx of one's own, without root, that keeps all its files in one folder."""

import grp
import os
import pwd
from pathlib import Path

from gateway.proxy.syntax import quoted


def prepare(nginx: Path, folder: Path, http_block: str, workers: int = 1) -> list[str]:
    """Write `nginx.conf` into `folder`, and return the command that runs it in the foreground."""
    folder.mkdir(parents=True, exist_ok=True)
    # As root, workers would become `nobody`, who can't enter a private folder.
    root = os.geteuid() == 0
    user = f"user {pwd.getpwuid(0).pw_name} {grp.getgrgid(0).gr_name};\n" if root else ""
    temporary = "".join(
        f"{kind}_temp_path {quoted(folder / kind)};\n"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"{user}daemon off;\nworker_processes {workers};\n"
        f"pid {quoted(folder / 'nginx.pid')};\nerror_log {quoted(folder / 'error.log')} warn;\n"
        "events { worker_connections 4096; }\n"
        f"http {{\naccess_log off;\n{temporary}\n{http_block}\n}}\n",
        encoding="utf-8",
    )
    return [str(nginx), "-p", str(folder), "-e", "stderr", "-c", str(folder / "nginx.conf")]

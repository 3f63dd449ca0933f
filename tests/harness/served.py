"""A deployment of real `gateway serve` processes, with the real clock, behind real nginx."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import time
from pathlib import Path

from gateway import dialects
from gateway.config.load import load
from gateway.proxy.generate import generate
from tests.harness.commands import GATEWAY, environment
from tests.harness.deployment import Deployment, write_config
from tests.harness.processes import free_port
from tests.harness.upstream import Upstream
from tests.harness.waiting import until


def alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


class Serve:
    """One `gateway serve` on the config in `folder`."""

    def __init__(self, folder, listen, **variables):
        self.folder = folder
        self.listen = listen
        self.variables = variables
        self.log_file = folder / f"serve-{secrets.token_hex(4)}.log"
        self.process = None

    def launch(self):
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                [*GATEWAY, "serve"],
                cwd=self.folder,
                env=environment(**self.variables),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    async def listening(self):
        await until(lambda: self.logged("listening") or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    async def start(self):
        self.launch()
        await self.listening()

    @property
    def log(self):
        return self.log_file.read_text()

    def logged(self, words):
        """The log's entries whose message has these words."""
        lines = (line for line in self.log.splitlines(keepends=True) if line.endswith("}\n"))
        return [entry for entry in map(json.loads, lines) if words in entry["message"]]

    def children(self):
        pid = self.process.pid
        with contextlib.suppress(OSError):
            found = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
            return [int(child) for child in found if alive(child)]
        return []

    def workers(self):
        found = []
        for child in self.children():
            with contextlib.suppress(OSError):
                found += [child] if os.getsid(child) == self.process.pid else []
        return found

    def private_redis(self):
        """Its process id, or None. It has a session of its own."""
        workers = self.workers()
        return next((child for child in self.children() if child not in workers), None)

    async def reload(self):
        """Returns the log entry that tells how it went, once the old workers have gone."""
        before, old = len(self.logged("reload")), self.workers()
        self.process.send_signal(signal.SIGHUP)
        (entry,) = await until(lambda: self.logged("reload")[before:])
        if entry["message"] == "reloaded":
            await until(lambda: not any(map(alive, old)))
        return entry

    async def exit_status(self):
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    async def stop(self):
        self.process.terminate()
        return await self.exit_status()

    def kill(self):
        """Everything at once, as when the machine goes."""
        if self.process and self.process.poll() is None:
            for pid in (self.process.pid, *self.children()):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()

    async def close(self):
        try:
            if self.process:
                await self.stop()
        finally:
            self.kill()


class Served(Deployment):
    """`serves` are its gateways, and `serve` the first. `services` is there unless embedded."""

    async def start(self, redis_url, config, environ=None, gateways=1, nginx=True):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.clock = time.time
        self.upstream = await self.stack.enter_async_context(Upstream().running())
        self.port = free_port()
        self.gateways = [
            config.get("listen") or f"127.0.0.1:{free_port()}" for _ in range(gateways)
        ]
        site = {"host": "app.test", "listen": f"127.0.0.1:{self.port}"}
        self.config = {
            "redis_url": redis_url,
            "secret": secrets.token_hex(32),
            "listen": self.gateways[0],
            "site": [site | {"upstream": self.upstream.url}],
            "nginx": {"gateways": self.gateways},
            "password": {"upgrade_hashes": False},
        }
        redis = {"key_prefix": secrets.token_hex(6)} | config.get("redis", {})
        self.configure(**config | {"redis": redis})
        self.settings = load(self.config_file, {}, dialects.defaults_for, lambda warning: None)
        self.origin = self.settings.site[0].origin
        self.origins = {"app.test": self.origin}
        if not self.settings.embedded:
            self.services = self.wire()

        self.serves = []
        for listen in self.gateways:
            elsewhere = {"GATEWAY_LISTEN": listen} if self.serves else {}
            self.serves.append(serve := Serve(self.folder, listen, **elsewhere | (environ or {})))
            self.stack.push_async_callback(serve.close)
            serve.launch()
        for serve in self.serves:
            await serve.listening()
        self.serve = self.serves[0]
        if nginx:
            block = generate(self.settings, dialects.conventions_for(self.settings))
            self.start_nginx(block, self.port)
        return self

    def configure(self, **changes):
        self.config |= changes
        self.config_file = write_config(self.folder / "gateway.toml", self.config)

"""A compose file's services as local processes, with their own commands, settings and files.

Only what a container would supply is replaced: each mount by a folder, each container's address
by one on loopback, each port by a free one, and Docker's DNS by a small one of ours. A path that a
service has not mounted stays as it is, and so fails. Images, users and network isolation are not
reproduced.
"""

import functools
import json
import os
import random
import re
import socketserver
import subprocess
import sys
import threading
import time
from pathlib import Path

from gateway.demo.programs import fetched, program
from tests.harness.commands import environment
from tests.harness.processes import free_port

ROOT = Path(__file__).parents[2]
_PORTS = ("8080", "8081", "8099", "9091", "3000", "6379", "26379")
_FIXED_NETWORK = "10.213.77."


@functools.cache
def resolved(file):
    """The services, as `docker compose config` reads them."""
    compose = fetched("docker-compose", "docker-compose")
    command = [compose, "-f", ROOT / file, "config", "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


class _Answer(socketserver.BaseRequestHandler):
    def handle(self):
        query, sender = self.request
        end = query.index(b"\0", 12) + 5
        name = query[13 : 13 + query[12]].decode()
        record = b""
        if query[end - 4 : end - 2] == b"\0\1" and name in self.server.addresses:  # Type A.
            address = bytes(map(int, self.server.addresses[name].split(".")))
            record = b"\xc0\x0c\0\1\0\1\0\0\2\x58\0\4" + address
        head = query[:2] + b"\x81\x80\0\1\0" + bytes([bool(record)]) + b"\0\0\0\0"
        sender.sendto(head + query[12:end] + record, self.client_address)


class LocalCompose:
    def __init__(self, file, folder):
        self.services = resolved(file)
        self.folder = folder
        self.running = {}
        self.ports = {port: str(free_port()) for port in _PORTS}
        pick = random.SystemRandom().randrange
        self._network = f"127.{pick(100, 250)}.{pick(250)}."
        self.addresses = {"nginx": "127.0.0.1"}
        for number, (name, service) in enumerate(self.services.items(), 130):
            store = service.get("networks", {}).get("store") or {}
            last = store.get("ipv4_address", str(number)).rpartition(".")[2]
            self.addresses.setdefault(name, self._network + last)

    def __enter__(self):
        self._dns = socketserver.UDPServer(("127.0.0.1", 0), _Answer)
        self._dns.addresses = self.addresses
        threading.Thread(target=self._dns.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.down()
        self._dns.shutdown()
        self._dns.server_close()

    def up(self):
        """Start whatever isn't running, each once all that it depends on is ready."""
        ready = set()
        while waiting := self.services.keys() - ready:
            due = [n for n in waiting if ready >= self.services[n].get("depends_on", {}).keys()]
            assert due, f"{waiting} depend on each other"
            for name in due:
                if name not in self.running:
                    self._start(name)
            for name in due:
                self._wait_until_ready(name)
            ready.update(due)

    def down(self):
        for name in reversed(list(self.running)):
            self.stop(name)

    def stop(self, name):
        process = self.running.pop(name)
        process.terminate()
        process.wait()

    def kill(self, name):
        self.running[name].kill()
        self.stop(name)

    def recreate(self, name):
        """As compose does, at a new address."""
        self.stop(name)
        taken = max(int(address.rpartition(".")[2]) for address in self.addresses.values())
        self.addresses[name] = f"{self._network}{taken + 1}"
        self._start(name)
        self._wait_until_ready(name)

    def exec(self, name, *command):
        done = self._run(name, command)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def healthy(self, name):
        kind, *command = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        command = [word.replace("127.0.0.1", self.addresses[name]) for word in command]
        return self._run(name, command).returncode == 0

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _run(self, name, command):
        return subprocess.run(**self._call(name, command), capture_output=True, text=True)

    def _start(self, name):
        service = self.services[name]
        for mount in service["volumes"]:
            local = self._mounts(name)[mount["target"]]
            local.mkdir(parents=True, exist_ok=True)
            for file in Path(mount["source"]).glob("*.*") if mount["type"] == "bind" else ():
                (local / file.name).write_text(self._localised(name, file.read_text()))
        command = [*(service["entrypoint"] or ()), *(service["command"] or ())]
        if name == "nginx" and os.geteuid() == 0:
            command += ["-g", "user root root;"]  # Its container never starts as root.
        with (self.folder / f"{name}.log").open("ab") as log:
            self.running[name] = subprocess.Popen(
                **self._call(name, command), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def _wait_until_ready(self, name):
        process = self.running[name]
        if "healthcheck" not in self.services[name]:
            assert process.wait() == 0, self.log(name)
            return
        give_up = time.monotonic() + 120
        while not self.healthy(name):
            assert process.poll() is None and time.monotonic() < give_up, self.log(name)
            time.sleep(0.2)

    def _mounts(self, name):
        return {
            mount["target"]: self.folder / "volumes" / mount["source"]
            if mount["type"] == "volume" and "source" in mount
            else self.folder / name / mount["target"].lstrip("/")
            for mount in self.services[name]["volumes"]
        }

    def _call(self, name, command):
        service = self.services[name]
        image = (ROOT / "deploy/Dockerfile").read_text() if "build" in service else ""
        variables = dict(re.findall(r"(GATEWAY_\w+)=(\S+)", image)) | service.get("environment", {})
        variables = {key: self._localised(name, text) for key, text in variables.items()}
        # The newest nginx, as in the image: the one on PATH may not re-resolve names.
        programs = [sys.executable, fetched("nginx", "nginx"), program("redis-server")]
        folders = [str(Path(path).parent) for path in [*programs, program("curl")]]
        path = os.pathsep.join([*folders, os.environ["PATH"]])
        arguments = [self._localised(name, word) for word in command]
        return {"args": arguments, "env": environment(PATH=path, **variables), "cwd": self.folder}

    def _localised(self, name, text):
        words = {target: str(local) for target, local in self._mounts(name).items()}
        words |= self.ports | {
            "0.0.0.0": self.addresses[name],
            "10.0.0.0/8": "127.0.0.0/8",
            "127.0.0.11": "{}:{}".format(*self._dns.server_address),
        }
        if "redis" in self.addresses:
            words["//redis"] = "//" + self.addresses["redis"]
        pattern = r"(?<![\w/.])(?:" + "|".join(map(re.escape, words)) + r")(?![\w-])"
        text = re.sub(pattern, lambda found: words[found[0]], text)
        text = text.replace('\nlisten = "', '\nlisten = "127.0.0.1:')
        return text.replace(_FIXED_NETWORK, self._network)

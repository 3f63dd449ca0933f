"""The demo as a user meets it: a command, what it prints, and what it leaves behind."""

import contextlib
import os
import re
import subprocess
import time

import psutil

from gateway.demo.programs import program
from tests.harness.commands import GATEWAY, environment
from tests.harness.processes import free_port


class Demo:
    """Its temporary folder is made in `self.scratch`."""

    def __init__(self, folder, *options, command=GATEWAY, **variables):
        self.scratch = folder / "t m p"
        self.scratch.mkdir()
        self.port = free_port()
        self.process = subprocess.Popen(
            [*command, "demo", "--port", str(self.port), *options],
            cwd=folder,
            env=environment(TMPDIR=str(self.scratch), **variables),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self):
        self.printed = ""
        while "Ctrl-C" not in self.printed:
            line = self.process.stdout.readline()
            assert line, self.process.communicate()[1]
            self.printed += line
        self.facts = dict(re.findall(r"(?m)^  (\w+) +(\S+)$", self.printed))
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate()

    def paste_curl_lines(self):
        """Each line's body and status. Fails unless the status is the one printed above it."""
        steps = re.findall(r"(?m)^# .*: (\d{3})\n(.+)$", self.printed)
        script = "".join(f"{command}\necho '<end>'\n" for _, command in steps)
        path = f"{program('curl').parent}{os.pathsep}{os.environ['PATH']}"
        shown = subprocess.check_output(
            ["sh", "-c", script], env={"PATH": path, "TMPDIR": self.scratch.parent}, text=True
        )
        answers = [part.rstrip().rpartition("\n")[::2] for part in shown.split("<end>\n")[:-1]]
        assert [status for _, status in answers] == [status for status, _ in steps], shown
        return [(int(status), body) for body, status in answers]

    def processes(self):
        """All that work in the demo's folder, whoever their parent is by now."""
        return [
            process
            for process in psutil.process_iter(["cwd", "name"])
            if (process.info["cwd"] or "").startswith(str(self.scratch))
        ]

    def left_behind(self, patience=30):
        give_up = time.monotonic() + patience
        while (found := self.processes()) and time.monotonic() < give_up:
            time.sleep(0.05)
        for process in found:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        return found

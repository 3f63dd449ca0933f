"""Real programs on loopback, stopped by the code that started them."""

import contextlib
import random
import socket
import subprocess
import time


def free_port():
    """Below the range of outgoing connections, so that none takes it before its server does."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for_port(port, process, timeout=60):
    give_up = time.monotonic() + timeout
    while True:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return
        assert process.poll() is None, f"{process.args[0]} exited with {process.returncode}"
        assert time.monotonic() < give_up, f"{process.args[0]} never listened on {port}"
        time.sleep(0.005)


@contextlib.contextmanager
def running(command, port=None, **options):
    process = subprocess.Popen([str(word) for word in command], stdin=subprocess.DEVNULL, **options)
    try:
        if port:
            wait_for_port(port, process)
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

"""The line between the supervisor and one worker: single bytes, some with a connection attached.

The supervisor retires a worker by ending its half, so its own death reads the same.
"""

import socket

CONNECTION = b"c"
"""Comes with a socket: a new connection for the worker, or an idle one that it gives back."""
CLOSED = b"-"
"""The worker has one connection less."""
READY = b"r"
LEAVING = b"l"
"""The worker got SIGTERM, and asks to be retired."""
FAILED = b"!"
"""All that follows is the line that says why the worker could not start."""
_BATCH = 256


class Channel:
    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.end = end
        self._unsent = b""

    def say(self, words: bytes) -> None:
        """Never waits. What the other side has no room for goes with the next words."""
        self._unsent += words
        try:
            self._unsent = self._unsent[self.end.send(self._unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent = b""

    def pass_on(self, connection: socket.socket) -> None:
        """Raises BlockingIOError if the other side is behind, and OSError if it is gone."""
        socket.send_fds(self.end, [CONNECTION], [connection.fileno()])

    def hear(self) -> tuple[bytes, list[socket.socket]] | None:
        """None once the other side has ended its half."""
        try:
            words, descriptors, _, _ = socket.recv_fds(self.end, _BATCH, _BATCH)
        except BlockingIOError:
            return b"", []
        except OSError:
            return None
        return (words, [socket.socket(fileno=number) for number in descriptors]) if words else None

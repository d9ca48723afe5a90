"""Wakes a node's loop from any thread or a signal handler, none of which may touch ZeroMQ."""

import contextlib
import socket


class Bell:
    """Once it has been rung, its descriptor can be read until it is silenced."""

    def __init__(self) -> None:
        self._pull, self._ear = socket.socketpair()
        self._pull.setblocking(False)

    def fileno(self) -> int:
        return self._ear.fileno()

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # it is ringing already, or it is closed
            self._pull.send(b"!")

    def silence(self) -> None:
        self._ear.recv(4096)

    def close(self) -> None:
        self._pull.close()
        self._ear.close()

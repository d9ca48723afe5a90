"""TCP addresses, and the socket options that both ends share."""

import ipaddress
import re

import zmq

from distimator.core import InputError

_ADDRESS = re.compile(
    r"(?:tcp://)?(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>\d{1,5}|\*)", re.ASCII
)

# On Windows, ZeroMQ calls each of these "Unknown error".
_BIND_ERRORS: dict[int, str] = {
    zmq.EADDRINUSE: "Address already in use",
    zmq.EADDRNOTAVAIL: "this computer has no such address",
}

Socket = zmq.Socket[bytes]


def tcp_address(address: str) -> str:
    """Return ``HOST:PORT`` or ``tcp://HOST:PORT`` in the form that ZeroMQ binds."""
    match = _ADDRESS.fullmatch(address.strip())
    if not match or (match["port"] != "*" and int(match["port"]) > 65535):
        raise InputError(f"an address looks like tcp://127.0.0.1:5555, got {address!r}")
    host = "127.0.0.1" if match["host"].lower() == "localhost" else match["host"]
    return f"tcp://{host}:{match['port']}"


def is_loopback(address: str) -> bool:
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listen(socket: Socket, address: str) -> str:
    """Bind, and return the address with its port filled in."""
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        reason = _BIND_ERRORS.get(error.errno or 0, error.strerror)
        raise OSError(f"cannot listen on {address}: {reason}; choose another `bind`") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def new_socket(
    context: zmq.Context[Socket], kind: int, address: str, max_frame_bytes: int
) -> Socket:
    socket = context.socket(kind)
    socket.setsockopt(zmq.LINGER, 0)
    socket.setsockopt(zmq.MAXMSGSIZE, max_frame_bytes)
    socket.setsockopt(zmq.IPV6, "[" in address)
    # TCP finds dead peers. ZeroMQ's own heartbeat aborts the process (libzmq 4.3.5, "Assertion
    # failed: !_io_error") when it falls on a connection that broke while its queue was full.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 10)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 5)
    socket.setsockopt(zmq.SNDHWM, 8)
    socket.setsockopt(zmq.RCVHWM, 8)
    return socket

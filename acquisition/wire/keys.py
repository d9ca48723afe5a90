"""CURVE keys: who may talk to a node, and how a recorder knows that it is the right node."""

from collections.abc import Iterable
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from distimator.core import InputError, PathLike

from .addresses import Socket


def make_keys(folder: PathLike, names: Iterable[str] = ("alice", "bob", "recorder")) -> list[Path]:
    """Write NAME.key, to share, and NAME.key_secret, for that computer alone."""
    folder = Path(folder)
    paths = [(folder / f"{name}.key", folder / f"{name}.key_secret") for name in names]
    for path in (path for pair in paths for path in pair):
        if path.exists():
            raise FileExistsError(f"{path} already exists; keys are never replaced")
    folder.mkdir(parents=True, exist_ok=True)
    for public, secret in paths:
        secret.touch(mode=0o600, exist_ok=False)  # private before it holds anything
        zmq.auth.create_certificates(folder, public.stem)
    return [path for pair in paths for path in pair]


def public_key(path: PathLike) -> bytes:
    return _load(path)[0]


def key_pair(path: PathLike) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; give this computer's .key_secret file")
    return public, secret


class Doorkeeper:
    """Encrypts a node's socket and turns away every key but those of ``clients``.

    ZeroMQ asks about each new connection on ``socket`` (its RFC 27). The node's own loop answers,
    since pyzmq's authenticator needs an event loop of a kind that Windows does not start.
    """

    def __init__(self, guarded: Socket, own: tuple[bytes, bytes], clients: set[bytes]) -> None:
        self._clients = clients
        self.socket: Socket = guarded.context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")
        guarded.curve_publickey, guarded.curve_secretkey = own
        guarded.curve_server = True
        guarded.zap_domain = b"distimator"

    def answer(self) -> None:
        version, number, _, _, _, mechanism, *keys = self.socket.recv_multipart()
        known = mechanism == b"CURVE" and z85.encode(keys[0]) in self._clients
        self.socket.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])


def _load(path: PathLike) -> tuple[bytes, bytes | None]:
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no key file {path}; `distimator keys FOLDER` makes them")
    try:
        keys = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in keys if key is not None):
            return keys
    except (ValueError, KeyError, IndexError):
        pass
    raise InputError(f"{path} is not a key file; `distimator keys FOLDER` makes them")

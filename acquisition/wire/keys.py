"""CURVE keys: who may talk to a node, and how a recorder knows that it is the right node."""

import os
from collections.abc import Iterable
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from distimator.core import InputError, PathLike

from .addresses import Socket

_LARGEST_KEY_BYTES = 1 << 16  # ours have about 400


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


def node_keys(
    key: PathLike | None, allow: Iterable[PathLike]
) -> tuple[tuple[bytes, bytes], set[bytes]] | None:
    """Return a node's own pair and its recorders' public keys, or None if it was given neither."""
    files = [allow] if isinstance(allow, str | os.PathLike) else list(allow or ())
    if key is None and not files:
        return None
    if key is None or not files:
        raise InputError(
            "keys need both `key`, this node's secret, and `allow`, the recorder's public key"
        )
    return _key_pair("key", key), {_load("allow", file)[0] for file in files}


def client_keys(
    name: str, key: PathLike | None, node_key: PathLike | None
) -> tuple[bytes, bytes, bytes] | None:
    """Return a client's own pair and its node's public key, or None if it was given neither."""
    if key is None and node_key is None:
        return None
    if key is None or node_key is None:
        raise InputError(
            f"keys for {name} need both the recorder's secret and the node's public key"
        )
    return *_key_pair("key", key), _load("node_key", node_key)[0]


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


def _key_pair(argument: str, path: PathLike) -> tuple[bytes, bytes]:
    public, secret = _load(argument, path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; give this computer's .key_secret file")
    return public, secret


def _load(argument: str, path: PathLike) -> tuple[bytes, bytes | None]:
    if path == "":
        raise InputError(f"`{argument}` is empty; give the name of a key file")
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no key file {path}; `distimator keys FOLDER` makes them")
    if (size := Path(path).stat().st_size) > _LARGEST_KEY_BYTES:
        raise InputError(f"{path} is not a key file: it has {size:,} bytes, and a key about 400")
    try:
        keys = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in keys if key is not None):
            return keys
    except (ValueError, KeyError, IndexError):
        pass
    raise InputError(f"{path} is not a key file; `distimator keys FOLDER` makes them")

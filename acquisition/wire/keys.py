"""CURVE keys: who may talk to a node, and how a recorder knows that it is the right node."""

from collections.abc import Iterable
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from distimator.core import InputError, PathLike

from .addresses import Socket

_DOMAIN = "distimator"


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


def admit_only(
    socket: Socket, own: tuple[bytes, bytes], clients: set[bytes]
) -> ThreadAuthenticator:
    """Encrypt a node's socket and turn away every other key. Stop the result when done."""
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve_callback(_DOMAIN, _AllowList(clients))
    socket.curve_publickey, socket.curve_secretkey = own
    socket.curve_server = True
    socket.zap_domain = _DOMAIN.encode()
    return authenticator


class _AllowList:
    def __init__(self, clients: set[bytes]) -> None:
        self._clients = clients

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._clients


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

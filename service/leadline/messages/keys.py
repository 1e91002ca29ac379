"""CURVE keys, kept in ZeroMQ's certificate files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import zmq
from pydantic import BaseModel, ConfigDict

from leadline.model import config
from leadline.model.errors import LeadlineError

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
_Z85_KEY = r"[0-9A-Za-z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"

PathLike = str | os.PathLike[str]


class Keys:
    """One program's key pair and the public keys it trusts. Every socket given them uses CURVE.

    `key` is the program's own .key_secret file. `allow` lists the .key files, or folders of them, of
    the clients that may connect to what it binds. `server_keys` lists the .key files of the servers
    it connects to: one for them all, or one for each address in order.
    """

    def __init__(
        self,
        key: PathLike,
        *,
        allow: PathLike | Iterable[PathLike] = (),
        server_keys: PathLike | Iterable[PathLike] = (),
    ) -> None:
        self._secret = _read_key(Path(key), "secret-key")
        self._public = zmq.curve_public(self._secret)
        self._allowed = {_read_key(file, "public-key") for path in _paths(allow) for file in _key_files(path)}
        self._servers = [_read_key(path, "public-key") for path in _paths(server_keys)]


class _KeyFiles(BaseModel):
    model_config = ConfigDict(extra="forbid")

    key: Path | None = None
    allow: config.OneOrMore[Path] = []
    server_key: config.OneOrMore[Path] = []


def configured_keys(
    path: Path | None, key: Path | None, allow: list[Path] | None, server_key: list[Path] | None
) -> Keys | None:
    """The keys named by flags or, relative to its own folder, by the settings file at `path`."""
    stored = config.load(_KeyFiles, "keys", path)
    folder = path.parent if path else Path()
    key = key or (stored.key and folder / stored.key)
    allow = allow or [folder / file for file in stored.allow]
    server_key = server_key or [folder / file for file in stored.server_key]
    if key:
        return Keys(key, allow=allow, server_keys=server_key)
    if allow or server_key:
        raise LeadlineError("--allow and --server-key need our own secret key too: add --key")
    return None


def allow_list(keys: Keys) -> set[bytes]:
    """The public keys of the clients that a bound socket admits."""
    if not keys._allowed:
        raise LeadlineError("keys are on but no client is allowed: name their public keys with --allow")
    return keys._allowed


def secure_server(socket: zmq.Socket[bytes], keys: Keys) -> None:
    socket.curve_secretkey = keys._secret
    socket.curve_server = True
    # Without these two, a missing authenticator would admit every key.
    socket.zap_domain = b"leadline"
    socket.zap_enforce_domain = True


def secure_client(socket: zmq.Socket[bytes], keys: Keys, index: int, addresses: int) -> None:
    """Make `socket` a client of the `index`th of so many `addresses`."""
    if len(keys._servers) not in (1, addresses):
        raise LeadlineError(
            "keys are on, so --server-key must name one public key for all addresses or one for each, "
            f"not {len(keys._servers)} for {addresses}"
        )
    socket.curve_secretkey = keys._secret
    socket.curve_publickey = keys._public
    socket.curve_serverkey = keys._servers[index % len(keys._servers)]


def generate(name: Path) -> tuple[Path, Path]:
    """Write a new pair as NAME.key and NAME.key_secret. The secret is private from its first byte."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    public_file, secret_file = (Path(f"{name}{suffix}") for suffix in (PUBLIC_SUFFIX, SECRET_SUFFIX))
    for file in (secret_file, public_file):
        if os.path.lexists(file):
            raise LeadlineError(f"{file} exists; a key is never overwritten")
    shared = f'curve\n    public-key = "{public}"\n'
    _create(
        secret_file, f'# A secret CURVE key. Never share it.\n{shared}    secret-key = "{secret}"\n', 0o600
    )
    _create(public_file, f"# A public CURVE key.\n{shared}", 0o644)
    return public_file, secret_file


def _create(file: Path, text: str, mode: int) -> None:
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(file, "x", opener=lambda path, flags: os.open(path, flags, mode)) as stream:
            stream.write(text)
    except OSError as error:
        raise LeadlineError(f"cannot write {file}: {error.strerror}") from None


def _paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def _key_files(path: Path) -> list[Path]:
    if not os.path.isdir(path):
        return [path]
    if files := sorted(path.glob(f"*{PUBLIC_SUFFIX}")):
        return files
    raise LeadlineError(f"the folder {path} holds no {PUBLIC_SUFFIX} file")


def _read_key(file: Path, field: str) -> bytes:
    text = config.read_text(file)
    if found := re.search(rf"""^\s*{field}\s*=\s*["']({_Z85_KEY})["']""", text, re.MULTILINE):
        key = found[1].encode()
        try:
            zmq.curve_public(key)  # fails on 40 letters that are not 32 bytes in Z85
        except zmq.ZMQError:
            raise LeadlineError(f"the {field} in {file} is damaged") from None
        return key
    suffix = SECRET_SUFFIX if field == "secret-key" else PUBLIC_SUFFIX
    raise LeadlineError(f"{file} holds no {field}: name a {suffix} file from `leadline keygen`")

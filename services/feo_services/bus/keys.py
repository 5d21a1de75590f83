"""CURVE keys. The hosts of a rig share one key pair, and a peer must prove that it holds the secret half."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.errors import InputError
from feo_rt.files.text import decode_text, read_file

KEY_FILE = "rig.key_secret"
_KEY_LINE = re.compile(r'(public|secret)-key *= *"([!-~]{40})"')


@dataclass(frozen=True)
class KeyPair:
    public: bytes  # Z85 text
    secret: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """Asked by pyzmq's authenticator whether a client's public key may connect."""
        return key == self.public


def create_keys(folder: Path) -> Path:
    """Write a ZeroMQ certificate that only its owner can read."""
    path = folder / KEY_FILE
    public, secret = (key.decode() for key in zmq.curve_keypair())
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError("keys are already here", "Delete the file to replace them.", path) from None
    with os.fdopen(descriptor, "w") as file:
        file.write("# Whoever holds this file can fly the rig. Keep it out of version control.\n")
        file.write(f'curve\n    public-key = "{public}"\n    secret-key = "{secret}"\n')
    return path


def load_keys(folder: Path) -> KeyPair:
    path = folder / KEY_FILE
    fix = "Run `feo keys FOLDER` on one host and copy that folder to the others."
    if not path.is_file():
        raise InputError("no such file", fix, path)
    keys = dict(_KEY_LINE.findall(decode_text(read_file(path, MAX_SETTINGS_BYTES), str(path))))
    with suppress(KeyError, zmq.ZMQError):
        pair = KeyPair(keys["public"].encode(), keys["secret"].encode())
        if zmq.curve_public(pair.secret) == pair.public:
            return pair
    raise InputError("this is not a CURVE key pair", fix, path)

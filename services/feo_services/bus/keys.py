"""CURVE keys. The hosts of a rig share one key pair, and a peer must prove that it holds the secret half."""

import os
from dataclasses import dataclass
from pathlib import Path

import zmq

from feo_rt.errors import InputError

KEY_FILE = "rig.key_secret"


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
    from zmq.auth import load_certificate  # brings in asyncio, which a rig without keys need not load

    path = folder / KEY_FILE
    fix = "Run `feo keys FOLDER` on one host and copy that folder, unchanged, to the others."
    try:
        public, secret = load_certificate(path)
        if secret is not None and len(secret) == 40 and zmq.curve_public(secret) == public:
            return KeyPair(public, secret)
    except OSError as error:
        raise InputError(f"cannot read the keys ({error.strerror or 'no such file'})", fix, path) from None
    except (ValueError, IndexError, zmq.ZMQError):
        pass
    raise InputError("this is not a CURVE key pair", fix, path)

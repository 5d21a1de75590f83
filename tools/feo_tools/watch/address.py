"""Where the live view listens."""

import argparse
import errno
import socket

from feo_rt.errors import InputError

_USUAL_PORT = 8750


def add_address_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=_port,
        metavar="N",
        help=f"of the live view (default: {_USUAL_PORT}, or any if it is taken)",
    )
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        help="of this machine, to let others open the live view (default: 127.0.0.1, this machine only)",
    )


def listen(host: str | None, port: int | None) -> socket.socket:
    host = host or "127.0.0.1"
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, _USUAL_PORT if port is None else port), family=family, backlog=64)
    except (OSError, TypeError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE and port is None:
            return listen(host, 0)
        if code in (errno.EADDRINUSE, errno.EACCES):
            cause = f"port {port} is {'in use' if code == errno.EADDRINUSE else 'not open to you'}"
            raise InputError(cause, "Choose another, or 0 for any that is free.", place="--port") from None
        cause = f"cannot listen on {host!r}"
        raise InputError(cause, "Give an address of this machine, without a port.", place="--host") from None


def address_line(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"live view at http://{host}:{port}/"


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) <= 65535):
        raise argparse.ArgumentTypeError(f"give a whole number from 0 to 65535, not {text!r}")
    return int(text)

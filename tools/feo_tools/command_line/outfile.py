"""Output files that appear whole or not at all."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from feo_rt.errors import InputError


def is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_output(path: Path, *inputs: Path) -> None:
    """Raises InputError unless `path` may be written."""
    if path.is_dir():
        raise InputError("it is a folder", "Give the name of a file.", path)
    if path.exists() and not path.is_file():
        return
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError("it is also an input of this command", "Choose another name.", path)
    if path.exists() and _is_mcap(path):
        raise InputError("it is an MCAP file, and a log is never overwritten", "Choose another name.", path)
    try:
        tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
    except OSError as error:
        if is_out_of_space(error):
            raise
        cause = f"it cannot be written ({error.strerror})"
        raise InputError(cause, "Check that the folder exists and that you may write there.", path) from None


def check_video_name(path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".webp"):
        raise InputError("its ending names no video format that feo writes", "Use .gif or .webp.", path)


@contextmanager
def output_file(path: Path, *inputs: Path) -> Iterator[Path]:
    """A draft to write, which becomes `path` if the block succeeds. Enter it before the long work."""
    check_output(path, *inputs)
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, such as /dev/stdout
        return
    target = Path(os.path.realpath(path))  # write through a link, not over it
    draft = target.with_name(f".{secrets.token_hex(4)}.draft{target.suffix}")
    draft.touch(exist_ok=False)
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_mcap(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(5) == b"\x89MCAP"

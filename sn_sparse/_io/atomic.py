"""Writing files so that a failure, or Ctrl-C, leaves the old one whole."""

import errno
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from .errors import naming_errors
from .inputs import kind_of_data

Path = str | os.PathLike[str]


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A binary stream whose contents replace `path` when the block ends without an error.

    Permissions are kept and symbolic links are followed. Standard output ("-"), pipes and
    devices cannot be replaced, so they are written directly.
    """
    if (descriptor := _descriptor(path)) is not None:
        if descriptor == 1 and sys.stdout is not None:
            sys.stdout.flush()
        # Opening it again by name would truncate a file that the shell is appending to.
        name = "standard output" if path == "-" else path
        with naming_errors(name), open(descriptor, "wb", closefd=False) as stream:
            yield stream
        return
    old = _status(path)
    if old is not None and not stat.S_ISREG(old.st_mode):
        with naming_errors(path), open(path, "wb") as stream:
            yield stream
        return
    with _draft(path) as (stream, target):
        if old is not None:
            _inherit(stream.name, old)
        yield stream
        stream.flush()
        if old is not None:  # a power cut must not trade a good file for an empty one
            os.fsync(stream.fileno())
        stream.close()
        os.replace(stream.name, target)


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Before long work, refuse an output that is an input, holds data, or cannot be written."""
    descriptor = _descriptor(path)
    status = _status(path) if descriptor is None else os.fstat(descriptor)
    if status is not None and stat.S_ISREG(status.st_mode):
        for source in inputs:
            other = _status(0 if source == "-" else source)
            if other is not None and os.path.samestat(status, other):
                raise ValueError(
                    f"the output {os.fspath(path)!r} is the input {os.fspath(source)!r}; "
                    "choose another name"
                )
    if descriptor is not None:
        return
    if status is None or stat.S_ISREG(status.st_mode):
        if kind := kind_of_data(os.fspath(path)):
            raise ValueError(
                f"the output {os.fspath(path)!r} holds {kind}, which would be lost; "
                "choose another name, or remove it first"
            )
        with _draft(path):
            pass
    elif stat.S_ISDIR(status.st_mode):
        raise _os_error(errno.EISDIR, path)
    elif not os.access(path, os.W_OK):  # opening a pipe would wait for its reader, then end it
        raise _os_error(errno.EACCES, path)


def is_standard_output(path: Path) -> bool:
    """Whether messages printed to standard output would end up inside this output."""
    return _descriptor(path) == 1


def _descriptor(path: Path) -> int | None:
    """The open descriptor that `path` stands for, directly or through links."""
    if path == "-":
        return 1
    name = os.path.abspath(path)
    for _ in range(8):
        if name in ("/dev/stdout", "/dev/stderr"):
            return 1 if name == "/dev/stdout" else 2
        if found := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", name):
            return int(found[1])
        if not os.path.islink(name):
            break
        name = os.path.abspath(os.path.join(os.path.dirname(name), os.readlink(name)))
    return None


def _status(path: Path | int) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _os_error(code: int, path: Path) -> OSError:
    return OSError(code, os.strerror(code), os.fspath(path))


@contextmanager
def _draft(path: Path) -> Iterator[tuple[IO[bytes], str]]:
    """A new file beside the real target, which is gone afterwards unless it was renamed."""
    if not os.path.basename(path):
        raise _os_error(errno.EISDIR if os.fspath(path) else errno.ENOENT, path)
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise _os_error(errno.EACCES, path)
    name = os.path.join(os.path.dirname(target), f".sn-sparse-{os.urandom(8).hex()}.tmp")
    try:
        with open(name, "xb") as stream:
            yield stream, target
    except OSError as error:
        if error.errno is None or error.filename not in (None, name):
            raise
        raise _os_error(error.errno, path) from None  # the user has never heard of the draft
    finally:
        with suppress(OSError):
            os.unlink(name)


def _inherit(name: str, old: os.stat_result) -> None:
    """Copy the group, the owner and the mode, as far as this user and file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(name, -1, old.st_gid)
            os.chown(name, old.st_uid, -1)
    with suppress(OSError):
        os.chmod(name, stat.S_IMODE(old.st_mode))

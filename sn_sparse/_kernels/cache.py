"""Where compiled kernels are kept, and what makes them stale."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

from numba import config

from .._version import __version__

KERNELS = Path(__file__).parent
#: A run goes on without the cache, so only `sn-sparse compile` looks here.
failed_saves: list[OSError] = []


@cache
def sources_digest(folder: Path) -> str:
    """Of all that a kernel in `folder` may have inlined: that folder's code, and this one's.

    Numba looks only at the time of the defining file, which an upgrade may leave alone and a
    copy into a container may change.
    """
    digest = hashlib.sha256(__version__.encode())
    if folder != KERNELS:
        digest.update(sources_digest(KERNELS).encode())
    for file in sorted(folder.glob("[!.]*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folders(folder: Path) -> tuple[list[Path], Path | None]:
    """For the kernels in `folder`: the places to read from, and the place to write to, if any.

    Places that cannot be written are still read, since an image is filled by one user and run
    by another.
    """
    name = f"sn_sparse{folder.name}_{hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]}"
    places = [folder / "__pycache__"]
    if (of_user := _user_cache()).is_absolute():  # a container's user may have no home
        places.append(of_user / "numba" / name)
    if chosen := getattr(config, "CACHE_DIR", None):
        places.insert(0, Path(os.path.abspath(chosen), name))
    for count, place in enumerate(places, 1):
        try:
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError:
            continue
        return places[:count], place
    return places, None


def _user_cache() -> Path:
    variable = "LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get(variable) or os.path.expanduser(usual))

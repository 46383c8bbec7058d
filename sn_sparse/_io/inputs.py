"""Which files are inputs. This needs no NumPy, since outputs are checked before it loads."""

import os
import re
from contextlib import suppress
from functools import partial

from .decoding import CHUNK_SIZE, UndecodableError, decode

_SAMPLE_SIZE = 1 << 16
_NUMBER = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
# No output of ours has a line like these.
_SIGNS_OF_DATA = {
    "LIBSVM data": rb"[-+.,\deE]+[ \t]+(?:qid:\S+[ \t]+)?\d+:[ \t]*[-+]?\.?\d",
    "a table of data": rb"%b(?:[,;] ?%b)+[ \t]*$" % (_NUMBER, _NUMBER),
    "an MPS model": rb"ROWS[ \t]*$",
    "an LP model": rb"(?:subject to|such that|s\.t\.|st):?[ \t]*$",
}


def files_in(path: str) -> list[str]:
    """The file itself, or the parts in a folder. Hidden files and `_SUCCESS` are no parts."""
    if path == "-" or not os.path.isdir(path):
        return [path]
    return [os.path.join(path, name) for name in sorted(os.listdir(path)) if name[0] not in "._"]


def kind_of_data(path: str) -> str | None:
    """What an ordinary file holds, if its first lines show that it is data."""
    sample = b""
    with suppress(OSError, UndecodableError), open(path, "rb") as stream:
        for chunk in decode(iter(partial(stream.read, CHUNK_SIZE), b"")):
            if len(sample := sample + chunk) >= _SAMPLE_SIZE:
                break
    sample = re.sub(rb"(?:\xc2)?\xa0", b" ", sample[:_SAMPLE_SIZE])
    for kind, sign in _SIGNS_OF_DATA.items():
        if re.search(rb"(?im)^[ \t]*" + sign, sample):
            return kind
    return None

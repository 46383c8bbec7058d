"""From the chunks of any file to chunks of text: unpacked, ASCII-compatible, with `\\n` line ends.

Formats are told by their first bytes, never by the file's name.
"""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

CHUNK_SIZE = 1 << 19
HEAD_SIZE = 512  # enough to recognize every format

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh[1-9]", "xz": rb"\xfd7zXZ\0"}
_ARCHIVES = {
    "zip": rb"PK\x03\x04",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf",
    "tar": rb"(?s).{257}ustar[\0 ]",
} | _COMPRESSIONS


class UndecodableError(Exception):
    """The bytes are no text that we can read. The caller knows which file they came from."""


def decode(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head, chunks = _peek(chunks)
    if compression := _recognize(head, _COMPRESSIONS):
        head, chunks = _peek(_decompress(chunks, compression))
    if archive := _recognize(head, _ARCHIVES):
        raise UndecodableError(f"this is a {archive} archive; unpack it first")
    encoding = json.detect_encoding(head)  # by a byte-order mark, or where the zero bytes fall
    if encoding == "utf-8-sig":
        chunks = chain([next(chunks).removeprefix(codecs.BOM_UTF8)], chunks)
    elif encoding != "utf-8":
        head, chunks = _peek(_transcode(chunks, encoding))
    if b"\0" in head[:HEAD_SIZE]:
        raise UndecodableError("this is a binary file, not text")
    yield from unify_line_ends(chunks)


def is_plain(head: bytes) -> bool:
    """Whether a file that starts so can be read from its middle."""
    return not _recognize(head, _ARCHIVES) and json.detect_encoding(head).startswith("utf-8")


def unify_line_ends(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _recognize(head: bytes, formats: dict[str, bytes]) -> str | None:
    return next((name for name, magic in formats.items() if re.match(magic, head)), None)


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= HEAD_SIZE:
            break
    return head, chain([head], chunks)


def _decompressor(compression: str) -> tuple[Any, type[Exception]]:
    """A new decompressor and its error. Python can be built without any of these modules."""
    if compression == "gzip":
        import zlib

        return zlib.decompressobj(wbits=31), zlib.error
    if compression == "bzip2":
        import bz2

        return bz2.BZ2Decompressor(), OSError
    import lzma

    return lzma.LZMADecompressor(), lzma.LZMAError


def _decompress(chunks: Iterator[bytes], compression: str) -> Iterator[bytes]:
    """Unpack streams that follow one another, never more than a chunk at a time."""
    stream = None
    for data in chunks:
        while stream or (data := data.lstrip(b"\0")):  # zeros may pad a finished stream
            if stream is None:
                stream, damage = _decompressor(compression)
            try:
                text = stream.decompress(data, CHUNK_SIZE)
            except damage as error:
                raise UndecodableError(f"the {compression} data are damaged ({error})") from None
            yield text
            data = getattr(stream, "unconsumed_tail", b"")
            if stream.eof:
                data, stream = stream.unused_data, None
            elif not data and len(text) < CHUNK_SIZE:
                break
    if stream is not None:
        raise UndecodableError(f"the {compression} data are truncated; copy or fetch them again")


def _transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError:
        raise UndecodableError(
            f"this is a binary file, or {encoding.upper()} text that is damaged or truncated"
        ) from None

"""Any text input, as blocks of whole lines: a path, "-", a pipe or a file object."""

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np

from .decoding import CHUNK_SIZE, HEAD_SIZE, UndecodableError, decode, is_plain, unify_line_ends
from .errors import FormatError, naming_errors

MAX_LINE_BYTES = 1 << 28

Source = str | bytes | os.PathLike | IO[Any]


class Block(NamedTuple):
    """Whole lines, each ending in `\\n`, and then the padding that was asked for."""

    text: bytes
    first_line: int
    n_lines: int
    offset: int  # of two blocks from any parts of a file, the later starts past the other's end

    def line_at(self, position: int) -> int:
        return self.first_line + self.text.count(b"\n", 0, position)


class TextInput:
    """An open input, which may be compressed, in any Unicode encoding and with any line ends."""

    def __init__(self, stream: IO[Any], name: str, size: int | None) -> None:
        self.name = name
        self.size = size  # how many stored bytes there are to read, if that is known
        self.consumed = 0
        self.unfinished: Block | None = None  # a last line that had no line end
        self._stream = stream
        self._start = 0

    def error(self, line: int | None, cause: str) -> FormatError:
        """The error for a line, numbered as in the blocks."""
        if line is not None and self._start:  # only now are the lines of earlier parts counted
            with open(self.name, "rb") as stream:
                before = TextInput(stream, self.name, None)._chunks(self._start)
                line += sum(map(_count_lines, unify_line_ends(before)))
        return FormatError(self.name, line, cause)

    def blocks(self, part: int = 0, count: int = 1, padding: bytes = b"") -> Iterator[Block]:
        """The input, or one of `count` parts that hold every line once between them.

        A part of a plain file is a range of bytes. Other files can only be read from the start,
        and a part of them is a slice of every block.
        """
        if not 0 <= part < count:
            raise ValueError(f"there is no part {part} among {count}")
        if count == 1:
            return self._gather(decode(self._chunks()), padding)
        if self.size is None:
            raise self.error(None, "only a regular file can be read in parts, not a pipe")
        if not is_plain(self._stream.read(HEAD_SIZE)):
            self._stream.seek(0)
            whole = self._gather(decode(self._chunks()), b"")
            # Parts take turns at each slice, since a block may be a single long line.
            return (_slice(b, (part + k) % count, count, padding) for k, b in enumerate(whole))
        start, stop = (self._line_start(self.size * k // count) for k in (part, part + 1))
        self._stream.seek(start)
        self._start, self.size = start, stop - start
        chunks = self._chunks(self.size)
        return self._gather(unify_line_ends(chunks) if start else decode(chunks), padding)

    def _chunks(self, limit: int = sys.maxsize) -> Iterator[bytes]:
        while chunk := self._stream.read(min(CHUNK_SIZE, limit - self.consumed)):
            self.consumed += len(chunk)
            yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk
            if len(chunk) < CHUNK_SIZE and getattr(self._stream, "isatty", bool)():
                break  # a terminal reports its end only once

    def _line_start(self, offset: int) -> int:
        """Where the first line that starts at or after `offset` starts."""
        if offset == 0:
            return 0
        position = self._stream.seek(offset - 1)
        while chunk := self._stream.read(CHUNK_SIZE):
            if chunk.endswith(b"\r"):
                chunk += self._stream.read(1)
            if found := re.search(rb"\r\n?|\n", chunk):
                return position + found.end()
            position += len(chunk)
            if position > offset + MAX_LINE_BYTES:  # the part that holds its start refuses it
                return self._stream.seek(0, os.SEEK_END)
        return position

    def _gather(self, chunks: Iterator[bytes], padding: bytes) -> Iterator[Block]:
        line, offset = 1, self._start
        unfinished: list[bytes] = []
        length = 0
        try:
            for chunk in chunks:
                cut = chunk.rfind(b"\n") + 1
                if length + (chunk.find(b"\n") if cut else len(chunk)) > MAX_LINE_BYTES:
                    limit = MAX_LINE_BYTES >> 20
                    raise self.error(line, f"the line is longer than the limit of {limit} MiB")
                if cut:
                    text = b"".join([*unfinished, memoryview(chunk)[:cut], padding])
                    block = Block(text, line, _count_lines(chunk), offset)
                    line, offset = line + block.n_lines, offset + length + cut
                    unfinished, length = [], 0
                    yield block
                unfinished.append(chunk[cut:])
                length += len(chunk) - cut
        except UndecodableError as error:
            raise self.error(None, str(error)) from None
        if length:
            self.unfinished = Block(b"".join(unfinished), line, 1, offset)
            yield Block(self.unfinished.text + b"\n" + padding, line, 1, offset)


@contextmanager
def open_text(source: Source) -> Iterator[TextInput]:
    """Open a path, or "-" for standard input. A file object is read from where it stands."""
    if source == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed")
        yield TextInput(getattr(sys.stdin, "buffer", sys.stdin), "standard input", None)
    elif isinstance(source, str | bytes | os.PathLike):
        with naming_errors(source), open(source, "rb") as stream:
            status = os.fstat(stream.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
            yield TextInput(stream, os.fsdecode(source), size)
    elif hasattr(source, "read"):
        name = getattr(source, "name", None)
        yield TextInput(source, name if name and isinstance(name, str) else "<stream>", None)
    else:
        raise TypeError(f"expected a path or a file object, not {type(source).__name__}")


def _count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))  # beats bytes.count


def _slice(block: Block, part: int, count: int, padding: bytes) -> Block:
    start, stop = (
        block.text.rfind(b"\n", 0, len(block.text) * k // count) + 1 for k in (part, part + 1)
    )
    text = block.text[start:stop]
    return Block(text + padding, block.line_at(start), _count_lines(text), block.offset + start)

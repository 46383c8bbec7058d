"""The error for a file that cannot be understood."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 40


class FormatError(ValueError):
    """A file is not what it should be. `line` counts from 1, and is None for the whole file."""

    def __init__(self, file: str, line: int | None, cause: str) -> None:
        super().__init__(file, line, cause)
        self.file, self.line, self.cause = file, line, cause

    def __str__(self) -> str:
        file = self.file if self.file.isprintable() else repr(self.file)
        place = file if self.line is None else f"{file}, line {self.line}"
        return f"{place}: {self.cause}"


@contextmanager
def naming_errors(path: str | bytes | os.PathLike) -> Iterator[None]:
    """The system names a file that fails to open, but not one that fails later."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and not isinstance(error.filename, str | bytes):
            error.filename = os.fspath(path)
        raise


def quote(text: bytes | str) -> str:
    """A user's text for a message: short, and with nothing that a terminal would obey."""
    start = text[:_LONGEST_QUOTE]
    shown = repr(start if isinstance(start, str) else start.decode(errors="replace"))
    return shown + "..." if len(text) > _LONGEST_QUOTE else shown

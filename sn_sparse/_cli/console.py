"""Everything that the user reads: results, warnings, and one line of progress on a terminal."""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

# Work that ends sooner than this shows no progress at all.
_DELAY, _REFRESH = 0.5, 0.1


def printable(text: str) -> str:
    """Text with nothing in it that a terminal would obey."""
    if text.replace("\t", "").isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)


class Console:
    """While it is open as a context, a thread keeps the line of progress up to date."""

    def __init__(self, *, quiet: bool = False, silent: bool = False) -> None:
        self.quiet = quiet
        #: Not even results and errors are printed: another process speaks for this one.
        self.silent = silent
        #: Set when a file is written to standard output, which messages must then stay out of.
        self.stdout_is_taken = False
        self._status = ""
        self._drawn = False
        self._lock, self._closed = threading.Lock(), threading.Event()

    def __enter__(self) -> "Console":
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if on_terminal and not self.quiet and os.environ.get("TERM") != "dumb":
            threading.Thread(target=self._keep_drawing, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self.clear_status()

    def result(self, text: str) -> None:
        """Print what was asked for, even under -q."""
        try:
            self._print(text, sys.stderr if self.stdout_is_taken else sys.stdout)
        except OSError as error:
            error.filename = "standard error" if self.stdout_is_taken else "standard output"
            raise

    def say(self, text: str) -> None:
        """Print unless -q was given. Work goes on if the log is closed or full."""
        try:
            if not self.quiet:
                self.result(text)
        except OSError as error:
            self.quiet = True
            if not isinstance(error, BrokenPipeError):
                self.warn(f"{error.filename}: {error.strerror}; going on without a log")

    def warn(self, text: str) -> None:
        self.error(f"warning: {text}")

    def error(self, text: str) -> None:
        with suppress(OSError):
            self._print(f"sn-sparse: {text}", sys.stderr)

    def status(self, text: str) -> None:
        """Say what is going on, in the line of progress."""
        self._status = text

    def clear_status(self) -> None:
        """Take the line away, before a file is written to what may be the same terminal."""
        with self._lock:
            self._status = ""
            self._erase()

    def _print(self, text: str, stream: Any) -> None:
        if stream is not None and not self.silent:
            encoding = stream.encoding or "utf-8"
            text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
            with self._lock:
                self._erase()
                print(text, file=stream, flush=True)

    def _erase(self) -> None:
        if self._drawn:
            self._drawn = False
            with suppress(OSError):  # the terminal may have hung up
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _keep_drawing(self) -> None:
        started, pause = time.monotonic(), _DELAY
        with suppress(OSError):
            while not self._closed.wait(pause):
                pause = _REFRESH
                width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                line = f"[{time.monotonic() - started:.0f} s] {printable(self._status)}"
                line = line.replace("\n", " ")[: width - 1]
                with self._lock:
                    if self._status and not self.silent:
                        self._drawn = True
                        print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)

"""The signals with which a scheduler, or a closed terminal, asks the command to stop."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Stop(KeyboardInterrupt):
    """Ctrl-C, or a signal that acts like it. Its argument is the signal's number."""


#: A request that is held back, for the ranks of a job to take up together.
held: list[Stop] = []


@contextmanager
def stopping_on_signals(*, hold: bool = False) -> Iterator[None]:
    """Raise `Stop` for SIGINT, SIGTERM and SIGHUP, or with `hold`, put it in `held`.

    Signals come in bursts, as from both a launcher and a scheduler, and a later one must not cut
    short the saving. Only a further Ctrl-C does.
    """

    def stop(number: int, frame: Any) -> None:
        if held or _is_stopping():
            if number == signal.SIGINT:
                raise KeyboardInterrupt
        elif hold:
            held.append(Stop(number))
        else:
            raise Stop(number)

    former = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in signal.Signals:
                is_heeded = signal.getsignal(number) not in (signal.SIG_IGN, None)  # not by nohup
                if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and is_heeded:
                    former[number] = signal.signal(number, stop)
        yield
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
        held.clear()


def _is_stopping() -> bool:
    """A flag would stay set after a callback from C had swallowed the exception."""
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None

"""`sn-sparse compile`: fill the kernel cache ahead of time."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .console import Console
from .exits import Exit
from .runtime import numerical_work

_EPILOG = """\
examples:
  sn-sparse compile
  NUMBA_CACHE_DIR=/shared/kernels sn-sparse compile    set it for later runs too
  NUMBA_CPU_NAME=generic sn-sparse compile             for any processor; likewise
"""


def add_parser(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "compile",
        help="fill the kernel cache, for a container image or a cluster",
        description="Compile the kernels now, so that later runs need not. It takes minutes.",
        epilog=_EPILOG,
    )
    parser.add_argument("-q", dest="quiet", action="store_true", help="quiet: print only errors")
    return parser


def run(options: Namespace, console: Console) -> Exit:
    with numerical_work(None, Console(quiet=True)):  # that it compiles is no news here
        from numba import config

        from .._kernels.cache import KERNELS, cache_folders, failed_saves
        from .sample_jobs import sample_jobs

        if getattr(config, "DISABLE_JIT", False):
            raise ValueError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
        if (place := cache_folders(KERNELS)[1]) is None:
            raise ValueError("no place for the kernel cache is writable; set NUMBA_CACHE_DIR")
        for title, job in sample_jobs(options.run_command):
            console.status(title)
            console.say(f"Compiling for {title}")
            job()
            if failed_saves:
                raise failed_saves.pop()
    console.say(f"The kernels are in {place}")
    return Exit.DONE

"""The command line.

A subcommand is a module with `add_parser(commands)` and `run(options, console)`. It imports NumPy
and the solver only inside `run`, so that help and usage errors are instant.
"""

from .program import main

__all__ = ["main"]

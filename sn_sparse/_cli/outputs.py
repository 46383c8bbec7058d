"""Output files: checked before the long work, and the JSON report."""

import json
import math
import os
from collections.abc import Iterable
from typing import Any

from .._io.atomic import atomic_write, check_output, is_standard_output
from .._version import __version__
from .console import Console


def check_outputs(outputs: Iterable[str | None], inputs: list[str], console: Console) -> None:
    """Refuse outputs that cannot be written, or that name an input or one another."""
    seen = set()
    for path in outputs:
        if path is None:
            continue
        check_output(path, inputs)
        target = "-" if is_standard_output(path) else os.path.realpath(path)
        if target in seen and target != os.devnull:
            raise ValueError(f"two outputs would both be written to {path!r}")
        seen.add(target)
    console.stdout_is_taken = "-" in seen


def write_report(path: str, report: dict[str, Any]) -> None:
    """Write strict JSON, in which numbers that are not finite become null."""
    text = json.dumps(_plain({"version": __version__} | report), indent=2)
    with atomic_write(path) as stream:
        stream.write(f"{text}\n".encode())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

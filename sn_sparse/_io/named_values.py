"""Files with a line `name<TAB>value` for each column or row of a model."""

import math

from .._kernels.jit import Vector
from .atomic import atomic_write
from .errors import quote
from .numbers import NUMBER, why_not_a_number, without_lookalikes
from .text import Source, open_text


def written_name(name: str) -> str:
    return name if name.isprintable() else repr(name)


def write_named_values(path: str, names: list[str], values: Vector) -> None:
    """With digits enough to read back the same numbers."""
    with atomic_write(path) as stream:
        for name, value in zip(names, values.tolist(), strict=True):
            stream.write(f"{written_name(name)}\t{value!r}\n".encode())


def read_named_values(source: Source) -> dict[str, float]:
    """By written name. Any white space may stand before the value, and names may hold spaces."""
    values: dict[str, float] = {}
    with open_text(source) as text:
        for block in text.blocks():
            lines = without_lookalikes(block.text).split(b"\n")
            for number, line in enumerate(lines, block.first_line):
                if not (fields := line.strip().rsplit(None, 1)):
                    continue
                if len(fields) == 1:
                    raise text.error(number, f"expected a name and a value, not {quote(line)}")
                if not (NUMBER.fullmatch(fields[1]) and math.isfinite(float(fields[1]))):
                    raise text.error(number, why_not_a_number(fields[1], "value"))
                if (name := fields[0].decode(errors="replace")) in values:
                    raise text.error(number, f"{quote(name)} has a value already")
                values[name] = float(fields[1])
    return values

"""The error for a file that cannot be understood."""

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


def quote(text: bytes) -> str:
    """A user's text for a message: short, and with nothing that a terminal would obey."""
    shown = repr(text[:_LONGEST_QUOTE].decode(errors="replace"))
    return shown + "..." if len(text) > _LONGEST_QUOTE else shown

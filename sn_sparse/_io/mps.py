"""The constraints of an MPS or LP file.

They are read here, since a solver's reader passes over mistakes that change the verdict.
"""

import re

from .constraints import Constraints
from .errors import quote
from .lp_format import read_lp
from .mps_format import read_mps
from .numbers import without_lookalikes
from .text import Source, open_text

MAX_TEXT_BYTES = 1 << 33

_FIRST_WORD = re.compile(r"^[^\S\n]*([^\s*\\]\S*)", re.MULTILINE)
_MPS_OPENING = re.compile(r"NAME|ROWS|OBJSENS|OBJNAME", re.IGNORECASE)
_LP_OPENING = re.compile(r"min|max|subj|such|st\b|s\.t|bound", re.IGNORECASE)
# Invisible characters would make two variables of one.
_TYPESET = str.maketrans({"\u2264": "<=", "\u2265": ">="} | dict.fromkeys("\xad\u200b\u2060", ""))


def read_constraints(source: Source) -> Constraints:
    """Read either format, told apart by its first word, in any compression and encoding."""
    blocks: list[str] = []
    read = None
    with open_text(source) as text:
        for block in text.blocks():
            blocks.append(lines := _plain(block.text))
            if block.offset + len(block.text) > MAX_TEXT_BYTES:
                raise text.error(None, f"the text is over the limit of {MAX_TEXT_BYTES >> 30} GiB")
            if read is None and (word := _FIRST_WORD.search(lines)):
                if not (_MPS_OPENING.match(word[1]) or _LP_OPENING.match(word[1])):
                    line = block.first_line + lines.count("\n", 0, word.start())
                    raise text.error(line, f"an MPS or LP file cannot start with {quote(word[1])}")
                read = read_mps if _MPS_OPENING.match(word[1]) else read_lp
    if read is None:
        raise text.error(None, "there is no model in it")
    return read(text.name, blocks)


def _plain(text: bytes) -> str:
    if text.isascii():
        return text.decode().replace("\x1a", " ")
    try:
        text.decode()
    except UnicodeDecodeError:
        text = text.decode("latin-1").encode()
    return without_lookalikes(text).decode().translate(_TYPESET)

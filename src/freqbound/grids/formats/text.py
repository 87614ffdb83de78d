"""PSS/E's free format, which raw and dyr files share: lines, fields, quotes and numbers."""

import codecs
import re

from freqbound.errors import ConfigError

#: What a word processor makes of quotes and minus signs, and the marks that DOS and Windows add.
TYPOGRAPHY = str.maketrans("‘’“”−", "''\"\"-", "\x1a\ufeff")
#: A comma, blanks or both end a field, and a slash starts a comment. An apostrophe that a letter
#: follows, as in 'ST JOHN'S', does not close a name.
FIELD = re.compile(
    r"""( /.* | [^\s,/'"]+ | '[^']*'(?![A-Za-z]) | '[^,]*?'(?![^\s,/]) | '[^']*' | "[^"]*"
        | ['"] | (?=,) ) \s*,?\s*""",
    re.VERBOSE,
)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([EeDd][+-]?\d+)?", re.ASCII)
COMMENTS = ("@!", "/", "#", "!")
QUOTES = ("'", '"')


def lines_of(content: bytes, file: str) -> list[str]:
    """Return a file's lines, whatever its encoding and its line ends."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    elif content[:40].count(0) == 20:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise ConfigError(
            f"{file} is not a text file. If it is an archive, unpack it. If it is a saved case "
            "(sav) or a snapshot (snp), export it from PSS/E as a raw or dyr file."
        )
    return re.split(r"\r*\n|\r", text.translate(TYPOGRAPHY))


def split(line: str) -> tuple[list[str], str | None]:
    """Return a line's fields with their quotes, and what follows its slash if it has one.

    A field that is left out between two commas is empty. A quote that is never closed is a field.
    """
    fields = FIELD.findall(line.strip())
    comment = fields.pop()[1:] if fields and fields[-1].startswith("/") else None
    while fields and not fields[-1]:
        fields.pop()
    return fields, comment


def unquoted(field: str) -> str:
    return field[1:-1].strip() if field.startswith(QUOTES) else field


def without_fortran(field: str) -> str:
    """Return 1.0D-2 as 1.0E-2, which Python reads, and any other text as it is."""
    return field.replace("D", "E").replace("d", "e") if NUMBER.fullmatch(field) else field

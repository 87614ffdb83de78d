"""Cut a dyr file into records. What their values mean is for the device models to say."""

import re
from collections.abc import Iterator

from freqbound.grids.case import Finding, Record
from freqbound.grids.formats.text import (
    COMMENTS,
    QUOTES,
    lines_of,
    split,
    unquoted,
    without_fortran,
)

ID_LENGTH = 2
#: A model's name is longer than an id, and is not a number.
MODEL = re.compile(r"(?=.*[A-Za-z])(?![\d.]+[EeDd]\d+$)\w[\w$-]{2,}")


def read_dyr(content: bytes, file: str) -> tuple[list[Record], list[Finding]]:
    """Return the records of a dyr file in their order, and what is amiss with its text."""
    records: list[Record] = []
    findings: list[Finding] = []

    def note(line: int, topic: str, text: str, fatal: bool = False) -> None:
        findings.append(Finding(file, line, text, fatal, topic))

    for line, fields, comment in statements(lines_of(content, file)):
        start = " ".join(fields[:4])[:40]
        if any(field in QUOTES for field in fields):
            note(line, "unclosed quotes", f"A quote in `{start}` is never closed. Close it.", True)
        elif not starts_record(fields) or any(";" in field for field in fields[:3]):
            # Text that names a model is a record that went wrong, and leaving it out would change
            # the answer. Other text is a title, or the rest of a record that is commented out.
            named = any(f.startswith(QUOTES) and len(unquoted(f)) > ID_LENGTH for f in fields)
            text = (
                f"`{start}` is not a record. Write BUS 'MODEL' ID, then the values and a slash, "
                "with blanks or commas between them."
                if named
                else f"`{start}` does not start with a bus and a model, and is left out."
            )
            note(line, "passages that are not records", text, named)
        else:
            records.append(record(fields, line))
            if comment is None:
                text = f"No slash ends `{start}`. It is read up to the next record or the end."
                note(line, "records with no closing slash", text)
            elif "/" in comment and is_unit_record(after := split(comment)[0]):
                text = (
                    f"`{' '.join(after[:3])}` follows a slash, where PSS/E sees a comment. "
                    "Move it to a line of its own, or delete it."
                )
                note(line, "records after a slash", text, True)
    if not records:
        note(0, "files with no records", "There is no record in it. Check the file.", True)
    return records, findings


def statements(lines: list[str]) -> Iterator[tuple[int, list[str], str | None]]:
    """Yield the first line, the fields and the comment of all that stands between two slashes.

    The comment is None where the slash is missing.
    """
    first = 0
    gathered: list[str] = []
    for number, line in enumerate(lines, 1):
        line = line.strip()
        # A lone slash ends a record, but a doubled one is how people comment a line out.
        if line.startswith(COMMENTS) and (line[0] != "/" or line.startswith("//")):
            continue
        fields, comment = split(line.removeprefix(",") if gathered else line)
        # The values of a user's model can hold names, so it takes more to show a new record.
        starts = is_unit_record if is_user(gathered) else starts_record
        if gathered and starts(fields) and fields[0].isdecimal():
            yield first, gathered, None
            gathered = []
        if not gathered:
            first = number
        gathered += fields
        if gathered and comment is not None:
            yield first, gathered, comment
            gathered = []
    if gathered:
        yield first, gathered, None


def starts_record(fields: list[str]) -> bool:
    if len(fields) < 2 or not MODEL.fullmatch(unquoted(fields[1])):
        return False
    return fields[1].startswith(QUOTES) or unquoted(fields[0]).lstrip("-").isdecimal()


def is_unit_record(fields: list[str]) -> bool:
    """Whether fields are a bus, a model in quotes, an id and values, beyond much doubt."""
    return (
        len(fields) > 4
        and starts_record(fields)
        and fields[1].startswith(QUOTES)
        and len(unquoted(fields[2])) <= ID_LENGTH
    )


def is_user(fields: list[str]) -> bool:
    return len(fields) > 1 and unquoted(fields[1]).upper().startswith("USR")


def record(fields: list[str], line: int) -> Record:
    bus, model, *rest = map(unquoted, fields)
    user_model = next(filter(MODEL.fullmatch, rest), "") if is_user(fields) else ""
    return Record(
        model=model.upper(),
        bus=str(int(bus)) if bus.isdecimal() else bus,
        id=rest[0].upper() if rest else "",
        values=tuple(map(without_fortran, rest[1:])),
        line=line,
        user_model=user_model.upper(),
    )

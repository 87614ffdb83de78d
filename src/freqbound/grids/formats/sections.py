"""Cut a raw file into its header and its sections, and those into records of one or more rows."""

import math
import re
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from freqbound.errors import ConfigError
from freqbound.grids.case import Finding
from freqbound.grids.formats.layouts import FIELDS, SECTIONS, VERSIONS, layout, sections
from freqbound.grids.formats.rows import BadRecord, Row
from freqbound.grids.formats.text import COMMENTS, NUMBER, lines_of, split, unquoted

HEADER = "A raw file starts with a line such as `0, 100.0, 33, 0, 1, 60.0` and two lines of title."


class Line(NamedTuple):
    number: int
    fields: list[str]
    comment: str

    @property
    def quits(self) -> bool:
        return len(self.fields) == 1 and self.fields[0] in ("Q", "q")

    @property
    def ends_section(self) -> bool:
        return unquoted(self.fields[0]) == "0" or self.fields == ["0.0"]


@dataclass
class RawFile:
    name: str
    version: int
    mva: float
    nominal_hz: float
    records: dict[str, list[list[Row]]] = field(default_factory=lambda: defaultdict(list))
    findings: list[Finding] = field(default_factory=list)

    def note(self, line: int, topic: str, text: str, *, fatal: bool = False) -> None:
        self.findings.append(Finding(self.name, line, text, fatal, topic))


def cut(content: bytes, file: str) -> RawFile:
    text = [(n, line.strip()) for n, line in enumerate(lines_of(content, file), 1)]
    rest = deque(entry for entry in text if not entry[1].startswith("@!"))
    while rest and (not rest[0][1].strip(",") or rest[0][1].startswith(COMMENTS)):
        rest.popleft()
    if not rest:
        raise ConfigError(f"{file} is empty. {HEADER}")
    raw = header(file, *rest.popleft())
    for _ in range(2):
        # A tool that strips blank lines takes empty titles with them.
        if rest and not is_bus_record(rest[0][1]):
            rest.popleft()
    lines: deque[Line] = deque()
    for number, line in rest:
        fields, comment = split(line)
        if fields and not line.startswith(COMMENTS):
            lines.append(Line(number, fields, comment or ""))
    if raw.version >= 34:
        skip_solver_settings(lines)
    try:
        read_sections(raw, lines)
    except BadRecord as error:
        # Without a record's length there is no telling where the next one starts.
        raw.note(error.line, error.topic, error.text, fatal=True)
    return raw


def header(file: str, number: int, line: str) -> RawFile:
    fields, comment = split(line)
    row = Row("header", number, fields, layout("header", VERSIONS[0]))
    where = f"{file}, line {number}"
    # Up to version 30 only the comment gives the version.
    named = re.search(r"PSS\S*E[- ]*(\d\d)", comment or "", re.IGNORECASE)
    try:
        change, mva = row.code("IC", 0), row.positive("SBASE", 100.0)
        version, hz = row.integer("REV", int(named[1]) if named else 0), row.number("BASFRQ", 0.0)
    except BadRecord:
        raise ConfigError(f"{where}: {line[:50]!r} is not a header. {HEADER}") from None
    if change:
        raise ConfigError(
            f"{where}: IC is 1, so the file holds changes to another case. Save the whole case."
        )
    if not version:
        raise ConfigError(f"{where}: The version is missing. Add it as the third number. {HEADER}")
    if version not in VERSIONS:
        raise ConfigError(
            f"{where}: Version {version} cannot be read. Save the case in a version from "
            f"{VERSIONS[0]} to {VERSIONS[-1]}."
        )
    raw = RawFile(file, version, mva, hz if hz > 0 else 60.0)
    if hz <= 0:
        text = "The header gives no frequency, so it is 60 Hz. For another, set its sixth number."
        raw.note(number, "headers with no frequency, taken as 60 Hz", text)
    return raw


def is_bus_record(line: str) -> bool:
    fields = split(line)[0]
    return len(fields) >= 4 and fields[0].isdecimal() and all(map(NUMBER.fullmatch, fields[2:]))


def skip_solver_settings(lines: deque[Line]) -> None:
    """The system-wide data hold tolerances and the names of ratings, and may be absent."""
    while lines and lines[0].fields[0][:1].isalpha():
        lines.popleft()
    if lines and lines[0].ends_section:
        lines.popleft()


def section_named(comment: str, after: str) -> str | None:
    words = " ".join(comment.upper().split())
    return next((s for s, name in SECTIONS.items() if re.search(f"{after} ({name})", words)), None)


def read_sections(raw: RawFile, lines: deque[Line]) -> None:
    """Sections go by their order. Comments can be absent, but show where one has been skipped."""
    order = sections(raw.version)
    section = due = order[0]
    first = last = 0
    while lines and not lines[0].quits:
        last = lines[0].number
        if lines[0].ends_section:
            comment = lines.popleft().comment
            ended = section_named(comment, "END OF")
            # A wrong comment does no harm where neither section has records that are used.
            if first and ended not in (None, section) and (section in FIELDS or ended in FIELDS):
                text = (
                    f"This ends the {ended} data, but the records from line {first} stand where "
                    f"version {raw.version} has its {section} data. Check the version on the "
                    "first line, and that a line with a 0 ends each section."
                )
                raise BadRecord(last, text, "sections out of order")
            section = ended or section
            following = order[order.index(section) + 1 :] if section in order else [due]
            due, first = following[0] if following else section, 0
            section = section_named(comment, "BEGIN") or due
        elif section == "substation":
            text = "The substation data are left out. The buses are taken as their records stand."
            raw.note(last, "node-breaker sections left out", text)
            return
        else:
            if not first and section != due:
                text = f"These are read as {section} data, as the comment says, not as {due} data."
                raw.note(last, "sections found by their comments", text)
            first = first or last
            rows = record(section, lines, raw.version)
            if unclosed := [r for r in rows if "'" in r.fields or '"' in r.fields]:
                text = "A quote is never closed. Close it."
                raw.note(unclosed[0].line, "unclosed quotes", text, fatal=True)
            else:
                raw.records[section].append(rows)
    if not lines and section in order[: order.index("switched shunt") + 1]:
        early = bool(first) or section in order[: order.index("transformer") + 1]
        text = (
            f"The file ends in its {section} data, and may have been cut short. If it is whole, "
            "add a last line with a Q."
        )
        raw.note(last, "files that end early", text, fatal=early)


def record(section: str, lines: deque[Line], version: int) -> list[Row]:
    """Take one record's rows. Only its first can end a section: others may start with a zero."""
    start = lines[0].number

    def take(kind: str, count: int = 1) -> list[Row]:
        rows = []
        for _ in range(count):
            if not lines or lines[0].quits or section_named(lines[0].comment, "END OF"):
                text = f"This {section} record lacks some of its lines. Add them, or delete it."
                raise BadRecord(start, text)
            line = lines.popleft()
            rows.append(Row(section, line.number, line.fields, layout(kind, version)))
        return rows

    line = lines.popleft()
    head = Row(section, start, line.fields, layout(section, version))
    rows = [head]
    match section:
        case "transformer":
            rows += take("impedances") + take("winding", 3 if head.integer("K", 0) else 2)
        case "two-terminal DC line":
            rows += take("converter", 2)
        case "VSC DC line":
            rows += take("VSC converter", 2)
        case "multi-terminal DC line":
            rows += take("multi-terminal converter", head.integer("NCONV"))
            take("DC network", head.integer("NDCBS") + head.integer("NDCLN"))
        case "impedance correction" if version >= 34:
            # Points have three numbers each, and only a table's first line has one number more.
            while lines and len(lines[0].fields) % 3 == 0:
                rows += take("points")
        case "GNE device":
            rows += take("GNE status")
            counts = 3 + max(head.integer("NTERM", 1), 0)
            for place in range(counts, counts + 3):
                take("GNE values", math.ceil(head.integer(place, 0) / 10))
        case "induction machine":
            # Some writers wrap the record. Its later lines start with a real number, not a bus.
            while lines and "." in lines[0].fields[0] and not lines[0].ends_section:
                head.fields += lines.popleft().fields
    return rows

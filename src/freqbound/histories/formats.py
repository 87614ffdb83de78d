"""Tell a file's format from its content, and choose among its members and sheets."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath

from freqbound.errors import DataError, suggest
from freqbound.histories.archives import Unpacker
from freqbound.histories.delimited import TextSheet
from freqbound.histories.names import Request
from freqbound.histories.parquet import ParquetSheet
from freqbound.histories.place import HistoryWarning, Place, listing
from freqbound.histories.table import OtherColumns, Table

_UNSUPPORTED = {
    rb"\x89HDF|CDF[\x01\x02\x05]": "netCDF or HDF5",
    rb"MATLAB \d": "a MATLAB file",
    rb"%PDF-": "a PDF",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"ARROW1": "an Arrow file",
    rb"SQLite format": "a database",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or a web page",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer, not the file itself",
}
Opener = Callable[[], Iterator[Table]]


def tables(path: Path, request: Request, folder: Path) -> Iterator[Table]:
    """The tables to read from `path`. An archive is unpacked into `folder`."""
    path.open("rb").close()  # A missing file is not a damaged archive.
    members = Unpacker(str(path), folder).members(path)
    if list(members) == [""]:
        return _of_file(members[""], str(path), request)
    openers = {
        name: partial(_of_file, file, f"{path}, member {name!r}", request)
        for name, file in members.items()
    }
    return _chosen(openers, str(path), "member", request.seeds.member)


def _of_file(path: Path, source: str, request: Request) -> Iterator[Table]:
    with path.open("rb") as stream:
        start = stream.read(256)
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, start):
            raise DataError(
                f"{source} is {kind}. Export the table as CSV, Parquet or xlsx, and point "
                "seeds.file at that."
            )
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from freqbound.histories.workbook import Workbook  # Most histories need no calamine.

        book = Workbook(path, source)

        def of_sheet(name: str) -> Iterator[Table]:
            yield Table(book.sheet(name, request.seeds), request)

        openers = {name: partial(of_sheet, name) for name in book.names}
        yield from _chosen(openers, source, "sheet", request.seeds.sheet)
    elif start.startswith(b"PAR1\x15") or path.suffix.lower() in (".parquet", ".pq"):
        yield Table(ParquetSheet(path, source, request.seeds), request)
    else:
        yield Table(TextSheet(path, source, request), request)


def _chosen(
    openers: Mapping[str, Opener], source: str, kind: str, asked: str | None
) -> Iterator[Table]:
    """The tables of the sheets or members asked for, or else of the only one with the columns."""
    names = list(openers)
    if not names:
        raise DataError(f"{source} has no {kind}. Point seeds.file at a table of operating points.")
    if asked is not None:
        names = _matching(names, asked)
        if not names:
            raise DataError(
                f"{source} has no {kind} {asked!r} (seeds.{kind}). {suggest(asked, openers)}"
            )
    elif len(names) > 1:
        names = [_only_fitting(openers, source, kind)]
    for name in names:
        yield from openers[name]()


def _matching(names: list[str], asked: str) -> list[str]:
    if asked in names:
        return [asked]
    pattern = asked.strip().casefold()
    forms = {n: {n.strip().casefold(), PurePosixPath(n).name.casefold()} for n in names}
    if "*" not in pattern:
        return [name for name in names if pattern in forms[name]][:1]
    pattern = pattern.replace("[", "[[]")
    return [name for name in names if any(fnmatchcase(form, pattern) for form in forms[name])]


def _only_fitting(openers: Mapping[str, Opener], source: str, kind: str) -> str:
    fitting, faults = [], {}
    for name, opener in openers.items():
        try:
            with warnings.catch_warnings(action="ignore", category=HistoryWarning):
                next(opener()).require_numbers()
            fitting.append(name)
        except DataError as error:
            faults[name] = error
        if len(fitting) > 1:
            names = listing((repr(name) for name in openers if name not in faults), 24)
            raise DataError(
                f"{source} has several {kind}s that could be meant: {names}. Set seeds.{kind} to "
                'one of them, or to a pattern such as "*" to read them one after another.'
            )
    others = {name: error for name, error in faults.items() if isinstance(error, OtherColumns)}
    if not fitting:
        reasons = "\n".join(map(str, list((others or faults).values())[:8]))
        raise DataError(
            f"{reasons}\nNone of the {kind}s of {source} can be read as asked: "
            f"{listing(map(repr, openers), 24)}. seeds.{kind} chooses one."
        )
    if others:
        Place(source).warn(
            f"only the {kind} {fitting[0]!r} was read, as the columns asked for are not in "
            f"{listing(map(repr, others))}. Set seeds.{kind} to confirm it."
        )
    return fitting[0]

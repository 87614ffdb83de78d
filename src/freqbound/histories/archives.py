"""Unpack zip, tar, gzip, bzip2, xz and Zstandard, up to a limit."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from freqbound.errors import DataError

MOST_UNPACKED_BYTES = 10**9
_MOST_DEPTH = 4
_MOST_MEMBERS = 20_000
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
# RuntimeError is what zipfile raises for a password, and for a method that it lacks.
_DAMAGE = (EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)


class Unpacker:
    """Writes what an archive holds into `folder`, under numbers: never under a member's name."""

    def __init__(self, source: str, folder: Path) -> None:
        self._source, self._folder = source, folder
        self._bytes = self._files = 0

    def members(self, path: Path, name: str = "", depth: int = 0) -> dict[str, Path]:
        """The files in `path` by their names, through archives in archives.

        A file that is no archive, and the content of a compressed one, has the name "".
        """
        try:
            inner = list(self._open(path))
        except (*_DAMAGE, OSError, ValueError) as error:
            if isinstance(error, DataError):
                raise
            raise DataError(
                f"{self._source} is damaged, cut short or has a password ({error}). "
                "Fetch it again, or unpack it and correct seeds.file."
            ) from error
        if inner == [("", path)]:
            return {name: path}
        if depth == _MOST_DEPTH:
            raise self._too_much(f"nests archives more than {_MOST_DEPTH} deep")
        found: dict[str, Path] = {}
        for member, file in inner:
            found |= self.members(file, "/".join(filter(None, [name, member])), depth + 1)
        return found

    def _open(self, path: Path) -> Iterator[tuple[str, Path]]:
        with path.open("rb") as stream:
            start = stream.read(265)
        opener = next((o for mark, o in _STREAMS.items() if start.startswith(mark)), None)
        if opener:
            with opener(path) as stream:
                yield "", self._copy(stream)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._open_zip(path)
        elif start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:100]:
            self._bytes = max(0, self._bytes - path.stat().st_size)  # It was counted as a stream.
            with tarfile.open(path, "r:") as archive:
                for entry in archive:
                    if entry.isfile() and not _is_clutter(entry.name):
                        yield entry.name, self._copy(archive.extractfile(entry))
        else:
            yield "", path

    def _open_zip(self, path: Path) -> Iterator[tuple[str, Path]]:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            is_workbook = bool(_WORKBOOK_PARTS & set(archive.namelist()))
            # A workbook's markup is several times its content.
            if size > MOST_UNPACKED_BYTES * (4 if is_workbook else 1):
                raise self._too_large()
            if is_workbook:
                yield "", path
                return
            for entry in archive.infolist():
                if not entry.is_dir() and not _is_clutter(entry.filename):
                    with archive.open(entry) as stream:
                        yield entry.filename, self._copy(stream)

    def _copy(self, stream: IO[bytes] | Any) -> Path:
        self._files += 1
        if self._files > _MOST_MEMBERS:
            raise self._too_much(f"holds more than {_MOST_MEMBERS:,} files")
        path = self._folder / str(self._files)
        with path.open("wb") as file:
            while block := stream.read(1 << 20):
                self._bytes += len(block)
                if self._bytes > MOST_UNPACKED_BYTES:
                    raise self._too_large()
                file.write(block)
        return path

    def _too_large(self) -> DataError:
        return self._too_much(f"unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e9:g} GB")

    def _too_much(self, what: str) -> DataError:
        return DataError(f"{self._source} {what}. Unpack it, and point seeds.file at the table.")


def _is_clutter(name: str) -> bool:
    """What macOS and Windows add to an archive."""
    path = PurePosixPath(name)
    return "__MACOSX" in path.parts or path.name.startswith((".", "~$")) or path.name == "Thumbs.db"

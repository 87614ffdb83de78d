"""Choose a text file's encoding, and notice the cells that it would garble."""

import codecs
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import pyarrow as pa
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.place import Place, quote

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODABLE = "\ufffd"
# What other encodings look like when read as Windows-1252, and Western text does not.
_NOT_WESTERN = "|".join(
    [
        _UNDECODABLE,
        "(?i:[À-ÿ]{2}[ìíîïðòûÿ]|[À-ÿ][ìíîïðòûÿ][À-ÿ]|[ìíîïðòûÿ][À-ÿ]{2})",  # another alphabet
        "[À-ÿ][¡-¿]+[À-ÿ]+[¡-¿]|[¡-¿]{4}",  # two bytes to a character
        "[ƒˆ˜¤¦¨¬¯¸]",
        r"[ÂÃ][\x{a0}-¿€‚„…†‡‰Š‹ŒŽ‘’“”•–—™š›œžŸ]|â€",  # UTF-8
        r"\pL[‚„†‡‰‹›¡¢£¥§©«±³¶¹»¼½¾¿]\pL",  # a symbol inside a word
        r"[£¥¼½¾]\p{Ll}{2}|[†‡‰]\pL",
        r"\p{Ll}[ŠŒŽŸÀ-ÖØ-Þ]($|[^\p{Lu}])|\pLŸ",  # a capital inside a word
    ]
)


@dataclass(frozen=True)
class Encoding:
    """A codec, and a pattern for text that it has read wrongly if there may be any."""

    name: str
    garbled: str | None = None

    def open(self, path: Path) -> TextIO:
        """Open `path` for the csv module. `check` reports bytes that do not decode."""
        return path.open(encoding=self.name, errors="replace", newline="")

    def check(self, texts: pa.Array, locate: Callable[[int], Place]) -> None:
        """Refuse the first garbled cell. `locate` gives the place of an index in `texts`."""
        if self.garbled is None:
            return
        index = pc.index(pc.match_substring_regex(texts, self.garbled), True).as_py()
        if index >= 0:
            raise locate(index).error(
                f"{quote(texts[index].as_py())} looks garbled when read as {self.name}. Save the "
                "file as UTF-8, or set seeds.encoding to its encoding, such as cp1252 (Western), "
                "cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese), gbk or mac-roman."
            )


def choose_encoding(path: Path, declared: str | None) -> Encoding:
    """Go by the byte-order mark, then `declared`, then UTF-16, UTF-8 and Windows-1252."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if declared is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=declared)
        except (LookupError, ValueError):
            raise DataError(
                f"{path} cannot be read: seeds.encoding is {declared!r}, which is not a text "
                "encoding. Use a name such as utf-8, utf-16, cp1252 or cp1251."
            ) from None
    name = next((name for mark, name in _MARKS.items() if start.startswith(mark)), declared)
    if name is None and b"\0" in start:
        name = _wide_encoding(path, start)
    elif name is not None and codecs.lookup(name).name in ("utf-16", "utf-32"):
        name = name if start.startswith(tuple(_MARKS)) else _wide_encoding(path, start)
    if _decodes(path, name or "utf-8"):
        return Encoding(name or "utf-8")
    return Encoding(name, _UNDECODABLE) if name else Encoding("cp1252", _NOT_WESTERN)


def _wide_encoding(path: Path, start: bytes) -> str:
    """Recognise UTF-16 or UTF-32 without a mark: only the right one yields mostly ASCII."""
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start.decode(name, errors="replace")
        if "\0" not in text and 3 * sum(map(str.isascii, text)) > len(text):
            return name
    row = start.partition(b"\0")[0].count(b"\n") + 1
    raise Place(str(path), row).error(
        "the file is damaged, or is not text in the expected encoding. Export it again as CSV, "
        "TSV, Parquet or xlsx, and check seeds.file and seeds.encoding."
    )


def _decodes(path: Path, name: str) -> bool:
    try:
        with path.open(encoding=name, newline="") as stream:
            while stream.read(1 << 20):
                pass
    except UnicodeError:
        return False
    return True

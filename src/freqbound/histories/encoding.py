"""Choose a text file's encoding, and notice the cells that it would garble."""

import codecs
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa

from freqbound.errors import DataError
from freqbound.histories.place import Place, quote
from freqbound.histories.sheet import matches

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODABLE = "\ufffd"
_CODE_PAGES = ["cp949", "cp932", "gb18030", "cp950", "cp1251", "cp1250", "cp1253", "cp1254"]
_CODE_PAGES += ["cp1255", "cp1256", "cp1257", "cp874", "euc_jp", "mac_roman"]
_LONE_SIGN = re.compile(r"(?<![^\0-\x7f])[°£€©®±½¼¾µ²³§·–—«»‘’“”…\xa0](?![^\0-\x7f])|[’«»“”\xa0]")
# What other encodings look like when read as Windows-1252, and Western text does not.
# charset-normalizer cannot settle this for a few short names: it takes "°C" for Korean and lets
# "Po³udnie" pass. So it only raises doubts, and proposes encodings.
_NOT_WESTERN = "|".join(
    [
        r"[\x{80}-\x{9f}]",  # a byte that it leaves undefined
        "(?i:[À-ÿ]{2}[ìíîïðòûÿ]|[À-ÿ][ìíîïðòûÿ][À-ÿ]|[ìíîïðòûÿ][À-ÿ]{2})",  # another alphabet
        "[À-ÿ][¡-¿]+[À-ÿ]+[¡-¿]|[¡-¿]{4}|[¼½¾][À-ÿ]",  # two bytes to a character
        "[ƒˆ˜¤¦¨¬¯¸]",
        r"[ÂÃ][\x{a0}-¿€‚„…†‡‰Š‹ŒŽ‘’“”•–—™š›œžŸ]|â€",  # UTF-8
        r"\pL[‚„†‡‰‹›¡¢£¥§©«±³¶¹»¼½¾¿]\pL",  # a symbol inside a word
        r"[£¥¼½¾]\p{Ll}{2}|[†‡‰]\pL",
        r"\p{Ll}[ŠŒŽŸÀ-ÖØ-Þ]($|[^\p{Lu}])|\pLŸ",  # a capital inside a word
    ]
)

_KEEP_BYTE = "freqbound.keep_byte"


def _keep_byte(error: Any) -> tuple[str, int]:
    return chr(error.object[error.start]), error.start + 1


codecs.register_error(_KEEP_BYTE, _keep_byte)


@dataclass(frozen=True)
class Encoding:
    """A codec, and a pattern for text that it has read wrongly if there may be any."""

    name: str
    garbled: str | None = None

    def open(self, path: Path) -> TextIO:
        """Open `path` for the csv module. `check` reports bytes that do not decode."""
        errors = _KEEP_BYTE if self.garbled == _NOT_WESTERN else "replace"
        return path.open(encoding=self.name, errors=errors, newline="")

    def check(self, texts: pa.Array, locate: Callable[[int], Place]) -> None:
        """Refuse the first garbled one of `texts`, which are not ASCII, or warn of doubts."""
        if self.garbled is None or not len(texts):
            return
        garbled = matches(texts, self.garbled)
        index = int(garbled.argmax())
        text = texts[index].as_py()
        fix = "Set seeds.encoding to the file's encoding, or save it as UTF-8."
        if self.garbled == _NOT_WESTERN:
            sample = "\n".join(texts[:10_000].unique()[:300].to_pylist())
            if not garbled.any() and _guesses(_LONE_SIGN.sub(" ", sample), ["cp1252"]):
                return
            readings = [
                f"{name} gives {quote(_bytes(text).decode(name, 'replace'), 30)}"
                for name in _guesses(sample, _CODE_PAGES)[:4]
            ]
            fix += f" The likeliest: {', '.join(readings)}." * bool(readings)
        if garbled.any():
            raise locate(index).error(
                f"{quote(text)} looks garbled when read as {self.name}. {fix}"
            )
        locate(index).warn(f"{quote(text)} was read as {self.name}, which may be wrong. {fix}")


def _bytes(text: str) -> bytes:
    """The bytes that were read as `text`, with those that Windows-1252 leaves undefined."""
    return b"".join(c.encode("cp1252", "ignore") or bytes([ord(c)]) for c in text)


def _guesses(text: str, names: list[str]) -> list[str]:
    """Those of `names` in which the bytes behind `text` look like a language, likeliest first."""
    from charset_normalizer import from_bytes  # Most files are UTF-8, and never come here.

    found = from_bytes(_bytes(text), cp_isolation=names, enable_fallback=False)
    return [match.encoding for match in found]


def choose_encoding(path: Path, source: str, declared: str | None) -> Encoding:
    """Go by the byte-order mark, then `declared`, then UTF-16, UTF-8 and Windows-1252."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if declared is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=declared)
        except (LookupError, ValueError):
            raise DataError(
                f"{source} cannot be read: seeds.encoding is {declared!r}, which is not a text "
                "encoding. Use a name such as utf-8, utf-16, cp1252 or cp1251."
            ) from None
    name = next((name for mark, name in _MARKS.items() if start.startswith(mark)), declared)
    if name is None and b"\0" in start:
        name = _wide_encoding(source, start)
    elif name is not None and codecs.lookup(name).name in ("utf-16", "utf-32"):
        name = name if start.startswith(tuple(_MARKS)) else _wide_encoding(source, start)
    if _decodes(path, name or "utf-8"):
        return Encoding(name or "utf-8")
    return Encoding(name, _UNDECODABLE) if name else Encoding("cp1252", _NOT_WESTERN)


def _wide_encoding(source: str, start: bytes) -> str:
    """Recognise UTF-16 or UTF-32 without a mark: only the right one yields mostly ASCII."""
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start.decode(name, errors="replace")
        if "\0" not in text and 3 * sum(map(str.isascii, text)) > len(text):
            return name
    row = start.partition(b"\0")[0].count(b"\n") + 1
    raise Place(source, row).error(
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

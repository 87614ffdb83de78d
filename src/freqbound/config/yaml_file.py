"""Read one config file, in YAML or JSON, as editors and web pages leave it."""

import codecs
import math
import re
from pathlib import Path
from typing import Any

import yaml

from freqbound.errors import ConfigError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = "\u200b\u2060\ufeff"
_BLANK = rf"[ \t\xa0\u2000-\u200a\u202f\u205f\u3000{_INVISIBLE}]"
_QUOTED = r"""(?<![^\s\[{,:])(?:"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
# Blanks that lay a line out. Those inside a value, such as a file's name, are the user's.
_LAYOUT = re.compile(
    rf"{_QUOTED}|((?:^|(?<=[:,\[{{-])){_BLANK}+|{_BLANK}+(?=[#:,\]}}]|$))", re.MULTILINE
)
_PASTED = re.compile("(?:^|:) *\xa0", re.MULTILINE)
_FENCE_OR_REMARK = re.compile(r"^```.*|^[ \t]*// .*", re.MULTILINE)
_UNDECODED = re.compile("[\udc80-\udcff]")


class _Loader(yaml.SafeLoader):
    """Keeps as text what YAML would change: 1.10, 007, NO, 12:30 and dates.

    A key that wants a number or a switch reads it from that text.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # PyYAML would let a repeated key replace the first without a word.
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value!r} is given twice; merge the two entries"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def scalar(self, node: Any) -> Any:
        text: str = node.value
        if node.tag.endswith(":bool"):
            return {"true": True, "false": False}.get(text.lower(), text)
        try:
            value = yaml.SafeLoader.yaml_constructors[node.tag](self, node)
        except (ValueError, IndexError):
            return text
        not_decimal = re.match("[+-]?0[xb]", text) or not math.isfinite(value)
        return value if not_decimal or str(value) == text else text


for _tag in ("bool", "int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.scalar)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def clean_text(path: Path) -> str:
    """The file's text, laid out with plain spaces."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")
    lines = re.split(r"\r\n?|\n", text.removesuffix("\x1a"))
    for number, line in enumerate(lines, 1):
        # A comment in another code page does no harm, but a value's letters cannot be guessed.
        if _UNDECODED.search(re.split(r"(?:^|\s)#", re.sub(_QUOTED, _hide_hashes, line))[0]):
            raise ConfigError(f"{path}, line {number}: not readable as text. Save it as UTF-8.")
    indents = {line[0] for line in lines if line.strip() and not line.strip().startswith("#")}
    text = _UNDECODED.sub("?", "\n".join(lines))
    if {" ", "\t"} <= indents and not text.lstrip().startswith("{"):
        number = next(n for n, line in enumerate(lines, 1) if re.match(r"\t\s*[^\s#]", line))
        raise ConfigError(
            f"{path}, line {number}: it is indented with a tab, and other lines with spaces. "
            "Use spaces throughout."
        )
    if _PASTED.search(text):  # The page that it came from made every space a no-break one.
        text = text.replace("\xa0", " ")
    return _LAYOUT.sub(_plain_blanks, _FENCE_OR_REMARK.sub("", text))


def _hide_hashes(match: re.Match[str]) -> str:
    return match[0].replace("#", "")


def _plain_blanks(match: re.Match[str]) -> str:
    return match[0] if match[1] is None else " " * sum(c not in _INVISIBLE for c in match[1])


def read_yaml(path: Path) -> dict[Any, Any]:
    try:
        content = yaml.load(clean_text(path), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except yaml.YAMLError:
        raise ConfigError(f"{path} is not readable as text. Save it as UTF-8.") from None
    if not isinstance(content, dict | None):
        raise ConfigError(f"{path} must hold keys and values, such as `name: my_run`.")
    return content or {}

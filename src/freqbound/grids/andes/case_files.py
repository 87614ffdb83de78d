"""Check in a case's files what ANDES would pass over or fail on obscurely."""

import importlib.metadata
import importlib.util
import re
from collections.abc import Iterator
from typing import Any

from freqbound.errors import DataError, suggest
from freqbound.grids.files import andes_folder, path_of

_RAW_VERSIONS = ("32", "33", "34")


def andes_version() -> str:
    andes_folder()
    return importlib.metadata.version("andes")


def _lines(name: str) -> list[str]:
    return path_of(name).read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1").splitlines()


def check_raw(name: str) -> None:
    """ANDES reads any version that it does not know as if it were 33."""
    first = next((line for line in _lines(name) if not line.startswith("@!")), "")
    fields = first.partition("/")[0].split(",")
    version = fields[2].strip() if len(fields) > 2 else ""
    if version not in _RAW_VERSIONS:
        found = f"raw version {version} cannot be read" if version else "it gives no raw version"
        raise DataError(
            f"{name}, line 1: {found}. Export the case as version {' or '.join(_RAW_VERSIONS)}."
        )


def _records(name: str) -> Iterator[tuple[int, str]]:
    """Each record of a dyr file, with the line that it starts on."""
    start, text = 0, ""
    for number, line in enumerate(_lines(name), 1):
        start = start if text.strip() else number
        text += " " + line.partition("/")[0]
        if "/" in line:
            if text.strip():
                yield start, text
            text = ""
    if text.strip(" \t\x1a"):
        raise DataError(f"{name}, line {start}: the record has no closing /. Add it.")


def check_dyr(name: str, units: set[tuple[str, str]], raw: str) -> list[str]:
    """Refuse records that ANDES would drop. Return notes on those it reads as another model."""
    import yaml

    known: dict[str, Any] = yaml.safe_load((andes_folder() / "io/psse-dyr.yaml").read_bytes())
    notes = {}
    for line, text in _records(name):
        place, parts = f"{name}, line {line}", text.split("'")
        if len(parts) < 3:
            raise DataError(f"{place}: the record names no model. Write it as in 1 'GENROU' 1 ….")
        model, cells = parts[1].strip(), re.findall(r"[^\s,]+", " ".join([parts[0], *parts[2:]]))
        bus, unit = [*cells, "?", "?"][:2]
        if model not in known:
            raise DataError(
                f"{place}: ANDES has no dynamic model {model!r}, given for bus {bus}. Replace it "
                f"with one that it has, or remove the record. {suggest(model, known)}"
            )
        inputs, read_as = known[model]["inputs"], known[model]["destination"]
        if len(cells) != len(inputs):
            raise DataError(
                f"{place}: {model} at bus {bus} has {len(cells)} values, and needs "
                f"{len(inputs)}: {', '.join(map(str, inputs))}."
            )
        if inputs[:2] == ["BUS", "ID"] and (bus, unit.lstrip("0") or "0") not in units:
            raise DataError(
                f"{place}: {model} is for unit {unit} at bus {bus}, which {raw} does not have. "
                "Correct the record, or remove it."
            )
        if read_as != model:
            notes[model] = f"ANDES reads {model} as {read_as}, and ignores the rest of its data."
    return list(notes.values())

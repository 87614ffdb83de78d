"""Keep beside each stage's files a record of the settings that made them.

Snakemake's own notes are in `.snakemake`, which a copied folder lacks, and which
`--rerun-triggers mtime` ignores. A job's record is its second log, so Snakemake deletes it before
the job starts and sends it to storage afterwards.
"""

import json
from collections.abc import Iterator
from typing import Any

_NAMES = {"model": "the model's files", "history": "the content of seeds.file", "code": "freqbound"}


def changes(record: str | None, settings: str, with_code: bool = True) -> list[str]:
    """What differs between a job's record and the settings that it would get now."""
    try:
        old, new = json.loads(record or ""), json.loads(settings)
        found = [*_differing(old.pop("config"), new.pop("config"))]
    except (ValueError, AttributeError, KeyError, TypeError):
        return ["no record of its settings"]
    others = [key for key in _differing(old, new) if with_code or key != "code"]
    return [*found, *dict.fromkeys(_NAMES.get(key, "its seeds") for key in others)]


def _differing(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in sorted({*old, *new}):
            if key in old and key in new:
                yield from _differing(old[key], new[key], (*path, key))
            else:
                yield ".".join((*path, key))
    elif old != new:
        yield ".".join(path)

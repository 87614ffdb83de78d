"""Check in a case's files what ANDES would pass over or fail on obscurely."""

import importlib.metadata
import importlib.util

from freqbound.errors import DataError, some
from freqbound.grids.files import andes_folder, path_of
from freqbound.grids.formats.dyr import read_dyr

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
        found = f"ANDES cannot read raw version {version}" if version else "it gives no raw version"
        raise DataError(
            f"{name}, line 1: {found}. Export the case as version {' or '.join(_RAW_VERSIONS)}."
        )


def check_dyr(name: str) -> None:
    """Refuse the models that ANDES would drop."""
    import yaml

    known = yaml.safe_load((andes_folder() / "io/psse-dyr.yaml").read_bytes())
    records, _ = read_dyr(path_of(name).read_bytes(), name)
    if unknown := [record for record in records if record.model not in map(str.upper, known)]:
        models = some(list(dict.fromkeys(record.user_model or record.model for record in unknown)))
        raise DataError(
            f"{name}, line {unknown[0].line}: ANDES has no model {models}, so it can give no "
            "second opinion. The `quality` rule checks any grid with another solver."
        )

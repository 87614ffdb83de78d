"""Choose rows by the values in a column, as `seeds.where` asks."""

import unicodedata
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation

import pyarrow as pa
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.place import Place, listing, quote
from freqbound.histories.sheet import Mask, mask

# YAML reads the first four as booleans, so Norway's NO arrives as False.
_TRUTH = {"yes": 1, "on": 1, "no": 0, "off": 0, "true": 1, "false": 0}


class NothingKept(DataError):
    """No row has the value asked for. Among several sheets or files, some may not."""


def having(texts: pa.Array, wanted: Sequence[str], place: Place) -> Mask:
    """Which cells hold one of the values: as written, or else in another spelling."""
    texts = pc.utf8_trim_whitespace(texts)
    present, chosen, unmet = texts.unique().to_pylist(), [], []
    for value in wanted:
        if value.strip() in present:
            found = [value.strip()]
        else:
            meaning = _meaning(value.strip(), value in ("True", "False"))
            found = [t for t in present if _meaning(t, value in ("True", "False")) == meaning]
        chosen += found
        unmet += [] if found else [value]
    if unmet:
        message = (
            f"no row holds {' or '.join(map(quote, unmet))}, which seeds.where asks for. "
            f"The column holds {listing(map(quote, present), 20)}."
        )
        if not chosen:
            raise NothingKept(f"{place}: {message}")
        place.warn(message)
    return mask(pc.is_in(texts, pa.array(chosen, pa.string())))


def _meaning(text: str, as_truth: bool) -> Hashable:
    folded = unicodedata.normalize("NFKC", text).casefold()
    if as_truth and folded in _TRUTH:
        return _TRUTH[folded]
    with suppress(InvalidOperation):
        if (number := Decimal(folded.replace(",", "."))).is_finite():
            return number
    with suppress(ValueError):
        return datetime.fromisoformat(text.replace("/", "-"))
    return folded

"""Errors and warnings whose message is meant for the user, and is shown without a traceback."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class FreqboundError(ValueError):
    """Bad input of any kind. The message says what is wrong and how to put it right."""


class ConfigError(FreqboundError):
    """A config key has a value that cannot be used."""


class ModelError(FreqboundError):
    """A model definition cannot be loaded, traced or differentiated."""


class DataError(FreqboundError):
    """A table or file cannot be read or written."""


class RowWarning(UserWarning):
    """Some rows have an entry in their `warning` column: why they are uncertain or have failed."""


class HorizonWarning(RowWarning):
    """The simulation ended before a criterion had reached its final value."""


def no_horizon_warnings() -> warnings.catch_warnings:
    """For work whose caller has been warned already, or reads the `warning` column."""
    return warnings.catch_warnings(action="ignore", category=RowWarning)


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to `name`, or else all of them."""
    names = {option.lower(): option for option in valid}
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Valid names: {', '.join(names.values())}."


def some(names: list[str], most: int = 30) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

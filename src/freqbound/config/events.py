"""What the config keys of grids and of fleets share."""

import re
from typing import Annotated, Any

from pydantic import PlainSerializer, WrapValidator, field_validator, model_validator

from freqbound.config.base import Number, Section
from freqbound.errors import suggest

#: The keys of a contingency that are not parameters.
EVENTS = ("trip", "line", "load_step")


class Part(Section):
    """A section that lies too deep for the config's own search for a mistyped key."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggest(key, known).rstrip('.')}")
        return given


class Step(Part):
    """A sudden change in load."""

    mw: Number

    @field_validator("mw", mode="before")
    @classmethod
    def _one_size(cls, mw: Any) -> Any:
        if isinstance(mw, dict):
            raise ValueError(
                "give one size here. To sample it, give the range under model.parameters, "
                "as the contingency's name followed by _mw"
            )
        return mw


def has_event(given: Any) -> bool:
    """A model written by hand may have a parameter with the name of an event."""

    def is_event(value: Any) -> bool:
        return isinstance(value, dict | list | tuple) or (
            isinstance(value, str) and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value)
        )

    return isinstance(given, dict) and any(is_event(given.get(key)) for key in EVENTS)


def _argument(given: Any, as_number: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_argument(item, as_number) for item in given]
    return as_number(given)


#: An argument of a block: a number, or a list of them.
Argument = Annotated[Number, WrapValidator(_argument), PlainSerializer(lambda value: value)]

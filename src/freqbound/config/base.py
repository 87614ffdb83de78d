"""What every section of the config shares: strict keys, and numbers as people write them."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, field_validator


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    # A page of type sets a minus sign or a dash where a keyboard has a hyphen.
    return value.replace("\u2212", "-").replace("\u2013", "-") if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    value = _number(value)
    if isinstance(value, str) and not {"e", "E", "."}.isdisjoint(value):  # Such as 1e6.
        try:
            return float(value)
        except ValueError:
            return value
    return value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole)]


def is_null(value: Any) -> bool:
    """Snakemake's `--config` hands over every leaf as text, `null` included."""
    return value is None or (isinstance(value, str) and value in ("null", "None", "~"))


class Section(BaseModel):
    """An immutable group of keys that refuses any it does not know."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_null(cls, value: Any) -> Any:
        return None if is_null(value) else value

"""What every section of the config shares: strict keys, and numbers as people write them."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, field_validator


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def _whole(value: Any) -> Any:
    # YAML reads 1e6 as text.
    if isinstance(value, str) and "e" in value.lower():
        try:
            return float(value)
        except ValueError:
            return value
    return _not_boolean(value)


Number = Annotated[float, BeforeValidator(_not_boolean)]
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

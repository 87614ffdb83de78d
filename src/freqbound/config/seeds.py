"""Config keys of the operating points."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from freqbound.config.base import Count, Number, Section, is_null


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _texts(value: Any) -> list[str]:
    if any(isinstance(item, dict | list) for item in _listed(value)) or not _listed(value):
        raise ValueError("write a value or a list of values, such as SA1 or [SA1, VIC1]")
    return ["" if item is None else str(item) for item in _listed(value)]


def _name_or_position(value: Any) -> Any:
    if (type(value) is int and value > 0) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("write a column's name, in quotes if need be, or its position from 1")


ColumnName = Annotated[int | str, BeforeValidator(_name_or_position)]


class SourceColumn(Section):
    """A column of the history, and what turns its values into the parameter's unit."""

    column: ColumnName = Field(description="Its name, or its position from 1.")
    scale: Number = Field(1.0, description="Multiplies each value.")
    offset: Number = Field(0.0, description="Is added after that.")

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value if isinstance(value, cls) else {"column": value}
        if unknown := value.keys() - cls.model_fields.keys():
            raise ValueError(
                f"unknown key {unknown.pop()!r}; the keys are column, scale and offset"
            )
        if "column" not in value:
            raise ValueError("say which column, as in {column: Inertia, scale: 1000}")
        return value


Sources = Annotated[tuple[SourceColumn, ...], BeforeValidator(_listed), Field(min_length=1)]


class Seeds(Section):
    """The operating points that searches start from."""

    count: Count = Field(100_000, gt=0, description="How many to draw. Ignored with `file`.")
    file: str | None = Field(
        None,
        description="Your own points: text, Parquet or a workbook, also in an archive. For a grid "
        "or a fleet also a solved PyPSA network, and for a grid a folder of raw files.",
    )
    columns: dict[str, Sources] = Field(
        default_factory=dict,
        description="For each parameter, a column's name, its position from 1, or "
        "`{column, scale, offset}`. A list of these is summed.",
    )
    where: dict[str, Annotated[tuple[str, ...], BeforeValidator(_texts)]] = Field(
        default_factory=dict,
        description="Keep the rows whose columns hold these values. A list allows several.",
    )
    gaps: Literal["refuse", "skip"] = Field(
        "refuse", description="What to do with a row that lacks a value."
    )
    absent: Literal["refuse", "draw"] = Field(
        "refuse", description="What to do with a sampled parameter that has no column."
    )
    carry: Annotated[tuple[ColumnName, ...], BeforeValidator(_listed)] | None = Field(
        None, description="The other columns to carry to the dataset. `null` carries all."
    )
    first_row: Count | None = Field(None, gt=0, description="Ignore the file's rows above this.")
    last_row: Count | None = Field(None, gt=0, description="Ignore its rows below this.")
    encoding: str | None = Field(None, description="Encoding of a text file, if it is ambiguous.")
    decimal: Literal[".", ","] | None = Field(None, description="Its decimal mark, likewise.")
    sheet: str | None = Field(
        None, description="Sheet of a workbook, likewise. A pattern with `*` joins several."
    )
    member: str | None = Field(None, description="File in an archive, in the same way.")

    @field_validator("columns", "where", mode="before")
    @classmethod
    def _drop_nulls(cls, value: Any) -> Any:
        """`null` takes back an entry of an earlier config file, or all of them."""
        if isinstance(value, dict):
            return {key: entry for key, entry in value.items() if entry not in (None, "null")}
        return {} if is_null(value) else value

    @model_validator(mode="after")
    def _rows_in_order(self) -> Self:
        if self.first_row and self.last_row and self.first_row > self.last_row:
            raise ValueError("first_row is below last_row; swap them")
        return self

"""Config keys of the operating points."""

from typing import Literal

from pydantic import Field

from freqbound.config.base import Count, Section


class Seeds(Section):
    """The operating points that searches start from."""

    count: Count = Field(100_000, gt=0, description="How many to draw. Ignored with `file`.")
    file: str | None = Field(None, description="Your own points: CSV, TSV, Parquet or xlsx.")
    encoding: str | None = Field(None, description="Encoding of a text file, if it is ambiguous.")
    decimal: Literal[".", ","] | None = Field(None, description="Its decimal mark, likewise.")
    sheet: str | None = Field(None, description="Sheet of an xlsx file, likewise.")

"""How a parameter is held fixed or sampled."""

import math
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from freqbound.config.base import Number, Section


class Distribution(Section):
    """How a sampled parameter is drawn. Its spread and bounds also guide the search."""

    mean: Number | None = Field(None, description="Mean of a normal distribution.")
    std: Number | None = Field(None, gt=0, description="Its standard deviation.")
    low: Number | None = Field(
        None, description="Lower bound. `low` and `high` alone give a uniform distribution."
    )
    high: Number | None = Field(None, description="Upper bound.")
    steer: bool = Field(
        True, description="`false` makes it context: it varies, but the search never moves it."
    )
    integer: bool = Field(
        False, description="`true` gives whole numbers. `low: 0, high: 1` is then off or on."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.mean is None) != (self.std is None):
            raise ValueError("a normal distribution needs both mean and std")
        if self.std is None and (self.low is None or self.high is None):
            raise ValueError("give mean and std (normal), or low and high (uniform)")
        low, high = self.bounds
        if low >= high:
            raise ValueError("the range is empty; make low less than high, or give one number")
        for key, bound in (("low", self.low), ("high", self.high)):
            if self.integer and bound is not None and not bound.is_integer():
                raise ValueError(f"{key} = {bound}: with `integer: true`, give a whole number")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    @property
    def spread(self) -> float:
        """The standard deviation, or that of a uniform draw between the bounds if smaller."""
        low, high = self.bounds
        width = math.sqrt((high - low) * (high - low + 2)) if self.integer else high - low
        return min(self.std or math.inf, width / math.sqrt(12))

    @property
    def centre(self) -> float:
        low, high = self.bounds
        return (low + high) / 2 if self.mean is None else min(max(self.mean, low), high)

    def plain(self) -> dict[str, float | bool]:
        """The keys that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


Entry = Annotated[
    Annotated[Number, Tag("<fixed>")] | Annotated[Distribution, Tag("<sampled>")],
    Discriminator(lambda v: "<sampled>" if isinstance(v, dict | Distribution) else "<fixed>"),
]

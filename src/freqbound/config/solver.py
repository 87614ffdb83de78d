"""Config keys of the solver."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from freqbound.config.base import Number, Section

MAX_STEPS = 1_000_000


class Solver(Section):
    """How the model is integrated."""

    engine: Literal["compiled", "torch"] = Field(
        "compiled", description="`torch` is the slow, independent check."
    )
    method: Literal["rk4", "euler"] = Field(
        "rk4", description="`euler` reads peaks on the grid, as the paper does."
    )
    dt: Number = Field(0.05, gt=0, description="Step in seconds, shortened to divide the horizon.")
    horizon_s: Number = Field(20.0, gt=0, description="Simulated time.")
    verify: bool = Field(
        True, description="Bound each row's solver error, and refine where it could flip the label."
    )
    device: str = Field("cpu", description="Device of the `torch` engine, such as `cuda:0`.")

    @model_validator(mode="after")
    def _step_count(self) -> Self:
        if self.dt > self.horizon_s:
            raise ValueError("dt is longer than horizon_s; shorten dt")
        if self.horizon_s / self.dt > MAX_STEPS:
            raise ValueError(
                f"horizon_s / dt is above the limit of {MAX_STEPS:,} steps; "
                "raise dt or shorten horizon_s"
            )
        return self

    @property
    def steps(self) -> int:
        return math.ceil(self.horizon_s / self.dt * (1 - 1e-12))

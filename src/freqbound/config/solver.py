"""Config keys of the solver."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from freqbound.config.base import Number, Section

MAX_STEPS = 1_000_000


class Solver(Section):
    """How the model is integrated."""

    engine: Literal["compiled", "torch"] = Field(
        "compiled", description="`torch` is the slow, independent check."
    )
    method: Literal["auto", "rk4", "euler"] = Field(
        "auto",
        description="`auto` chooses each point's steps, and an implicit method where it is stiff. "
        "`euler` reads peaks on the grid, as the paper does. `dt` with no `method` means `rk4`.",
    )
    tolerance: Number = Field(
        1e-6, ge=1e-12, le=1e-2, description="Relative error that `auto` seeks in the criteria."
    )
    dt: Number = Field(
        0.05,
        gt=0,
        description="Step of `rk4` and `euler` in seconds, shortened to divide the horizon. "
        "It also spaces the rows of `trajectories`.",
    )
    horizon_s: Number = Field(20.0, gt=0, description="Simulated time.")
    verify: bool = Field(
        True, description="Keep the promise of `ok`: solve a row again where it is in doubt."
    )
    differentiation: Literal["auto", "forward", "reverse"] = Field(
        "auto", description="How a grid or a fleet gets its gradients. `auto` takes the cheaper."
    )
    device: str = Field("cpu", description="Device of the `torch` engine, such as `cuda:0`.")

    @model_validator(mode="before")
    @classmethod
    def _a_step_means_rk4(cls, given: Any) -> Any:
        return {"method": "rk4", **given} if isinstance(given, dict) and "dt" in given else given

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

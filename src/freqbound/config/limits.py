"""Config keys that say what counts as stable."""

from typing import Self

from pydantic import Field, model_validator

from freqbound.config.base import Number, Section


class Limits(Section):
    """What counts as stable. `null` turns a limit off."""

    nadir_hz: Number | None = Field(0.8, gt=0, description="Largest frequency deviation.")
    rocof_hz_s: Number | None = Field(1.0, gt=0, description="Largest rate of change.")
    steady_state_hz: Number | None = Field(0.5, gt=0, description="Deviation at the horizon.")
    rocof_window_s: Number = Field(
        0.0, ge=0, description="RoCoF is the mean over a sliding window this long; 0 is instant."
    )

    @model_validator(mode="after")
    def _some_limit(self) -> Self:
        if self.nadir_hz is None and self.rocof_hz_s is None and self.steady_state_hz is None:
            raise ValueError("every limit is off, so nothing can be labelled; set at least one")
        return self

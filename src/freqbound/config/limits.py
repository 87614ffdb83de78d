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
    under_hz: Number | None = Field(None, gt=0, description="Deepest fall below nominal.")
    over_hz: Number | None = Field(None, gt=0, description="Highest rise above nominal.")
    time_outside_s: Number | None = Field(
        None, gt=0, description="Total time that the deviation may spend beyond ±`band_hz`."
    )
    band_hz: Number | None = Field(None, gt=0, description="The band of `time_outside_s`.")

    @model_validator(mode="after")
    def _some_limit(self) -> Self:
        settings = ("rocof_window_s", "band_hz")
        if all(value is None for name, value in self if name not in settings):
            raise ValueError("every limit is off, so nothing can be labelled; set at least one")
        if self.time_outside_s is not None and self.band_hz is None:
            raise ValueError("time_outside_s needs a band; set limits.band_hz, such as 0.5")
        return self

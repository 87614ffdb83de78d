"""Config keys that choose the model."""

from typing import Any

from pydantic import Field, model_validator

from freqbound.config.base import Number, Section, is_null
from freqbound.config.distribution import Entry
from freqbound.config.grid import Grid

PAPER_MODEL = "adaptive_inertia"
#: The name of every model that is made from a grid case.
GRID_MODEL = "grid"
PAPER_PARAMETERS: dict[str, Any] = {
    "dP": -0.12,
    "M0": 6.0,
    "D0": 5.0,
    "r": 0.06,
    "tau": 10.0,
    **{gain: {"mean": 0.0, "std": 50.0} for gain in ("K11", "K12", "K21", "K22")},
}


class ModelChoice(Section):
    """The dynamic model and its parameters."""

    name: str = Field(
        PAPER_MODEL, description="A built-in model, or `file.py:variable` for your own."
    )
    nominal_hz: Number = Field(50.0, gt=0, description="Nominal frequency. A grid has its own.")
    grid: Grid | None = Field(
        None, description="In place of `name`: a grid case. See [Grid cases](grids.md)."
    )
    parameters: dict[str, Entry] = Field(
        default_factory=dict,
        description="A number holds a parameter fixed; a distribution samples it. "
        "One left out keeps the model's default. `adaptive_inertia` samples its four gains "
        "from N(0, 50²) unless told otherwise.",
    )

    @model_validator(mode="before")
    @classmethod
    def _name_or_grid(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if is_null(given.get("grid")):
            if given.get("name") == GRID_MODEL:
                raise ValueError("give the case's files, as in grid: {raw: my.raw, dyr: my.dyr}")
            return given
        if given.get("name", GRID_MODEL) != GRID_MODEL:
            raise ValueError("give name or grid, not both")
        return given | {"name": GRID_MODEL}

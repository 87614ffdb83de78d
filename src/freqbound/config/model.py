"""Config keys that choose the model."""

from typing import Any

from pydantic import Field, model_validator

from freqbound.config.base import Number, Section, is_null
from freqbound.config.distribution import Entry
from freqbound.config.fleet import Fleet
from freqbound.config.grid import Grid

PAPER_MODEL = "adaptive_inertia"
#: The name of every model that is made from a grid case, and from a PyPSA network.
GRID_MODEL, FLEET_MODEL = "grid", "fleet"
_EXAMPLES = {
    GRID_MODEL: "give the case's files, as in grid: {raw: my.raw, dyr: my.dyr}",
    FLEET_MODEL: "give the network's carriers, as in fleet: {carriers: {coal: {H: 4}}}",
}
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
    fleet: Fleet | None = Field(
        None, description="In place of `name`: a PyPSA network's units. See [Fleets](fleets.md)."
    )
    parameters: dict[str, Entry] = Field(
        default_factory=dict,
        description="A number holds a parameter fixed; a distribution samples it. "
        "One left out keeps the model's default. `adaptive_inertia` samples its four gains "
        "from N(0, 50²) unless told otherwise.",
    )

    @model_validator(mode="before")
    @classmethod
    def _one_kind(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        kinds = [kind for kind in _EXAMPLES if not is_null(given.get(kind))]
        if not kinds:
            if (name := str(given.get("name"))) in _EXAMPLES:
                raise ValueError(_EXAMPLES[name])
            return given
        if len(kinds) > 1:
            raise ValueError("give grid or fleet, not both")
        if given.get("name", kinds[0]) != kinds[0]:
            raise ValueError(f"give name or {kinds[0]}, not both")
        return given | {"name": kinds[0]}

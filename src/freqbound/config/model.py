"""Config keys that choose the model."""

from typing import Any

from pydantic import Field

from freqbound.config.base import Number, Section
from freqbound.config.distribution import Entry

PAPER_MODEL = "adaptive_inertia"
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
    nominal_hz: Number = Field(50.0, gt=0, description="Nominal frequency.")
    parameters: dict[str, Entry] = Field(
        default_factory=dict,
        description="A number holds a parameter fixed; a distribution samples it. "
        "One left out keeps the model's default. `adaptive_inertia` samples its four gains "
        "from N(0, 50²) unless told otherwise.",
    )

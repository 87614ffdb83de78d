"""The whole config, and the sections too small for a file of their own."""

import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from freqbound.config import fleet, grid
from freqbound.config.base import Count, Number, Section, is_null
from freqbound.config.classifier import Classifier
from freqbound.config.constraint import Constraint
from freqbound.config.distribution import Distribution
from freqbound.config.events import has_event
from freqbound.config.limits import Limits
from freqbound.config.model import ModelChoice
from freqbound.config.sampling import Sampling
from freqbound.config.seeds import Seeds
from freqbound.config.solver import Solver

MAX_CONTINGENCIES = 100
#: The keys outside `model` that a grid's reduced model depends on.
_FITTED_TO = ("contingencies", "limits.rocof_window_s", "solver.horizon_s")


def _contingency(given: Any, overrides: Any, info: ValidationInfo) -> Any:
    if not has_event(given):
        return overrides(given)
    if (model := info.data.get("model")) is None:  # It has an error of its own.
        return given
    events = (grid if model.fleet is None else fleet).Events.model_validate(given)
    return events.model_dump(mode="json", by_alias=True, exclude_none=True)


#: Parameter overrides, and for a grid or a fleet its events, as plain data.
Contingency = Annotated[
    dict[str, Number], WrapValidator(_contingency), PlainSerializer(lambda entry: entry)
]


class Quality(Section):
    """The check of the written dataset against SciPy."""

    rows: Count = Field(200, gt=0, le=100_000, description="Rows to simulate again.")
    grid_rows: Count = Field(
        4,
        ge=0,
        le=1000,
        description="Rows of a grid or a fleet to simulate again, in place of `rows`. "
        "For an ANDES `case`, rows to run through ANDES as well.",
    )


class Benchmark(Section):
    """The comparison of ways to get gradients."""

    points: Count = Field(20, gt=0, le=10_000, description="Operating points in the batch.")
    runs: Count = Field(5, gt=0, le=1000, description="Timed runs of each method.")
    epsilons: tuple[Annotated[Number, Field(gt=0)], ...] = Field(
        (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14), description="Finite-difference steps."
    )
    torch: bool | None = Field(
        None,
        description="Whether to run the methods that need torch, which takes many minutes on a "
        "large model. If not, the others run compiled. By default it goes by the size.",
    )


class Config(Section):
    """The settings of a whole run, as `load_config` returns them. They cannot be changed.

    Each key is an attribute, as in `config.limits.nadir_hz`. For a variant, call
    `load_config(config, {"limits": {"nadir_hz": 0.5}})`.
    """

    name: str = Field("default", description="Outputs go to `data/<name>/` and `results/<name>/`.")
    random_seed: Count = Field(42, ge=0, lt=2**32, description="Seeds every random choice.")
    model: ModelChoice = Field(default_factory=ModelChoice)
    limits: Limits = Field(default_factory=Limits)
    contingencies: dict[str, Contingency] = Field(
        default_factory=dict,
        description="Named sets of parameter overrides. A point must be stable under all of "
        "them. List `base: {}` to include the case without overrides. For a grid or a fleet, each "
        "names a `trip`, a `line` or a `load_step`.",
    )
    solver: Solver = Field(default_factory=Solver)
    seeds: Seeds = Field(default_factory=Seeds)
    sampling: Sampling = Field(default_factory=Sampling)
    quality: Quality = Field(default_factory=Quality)
    classifier: Classifier = Field(default_factory=Classifier)
    benchmark: Benchmark = Field(default_factory=Benchmark)
    constraint: Constraint = Field(default_factory=Constraint)

    @model_validator(mode="before")
    @classmethod
    def _seeds_give_the_network(cls, given: Any) -> Any:
        try:
            model, file = given["model"], given["seeds"]["file"]
            unnamed = is_null(model["fleet"].get("network"))
        except (AttributeError, KeyError, TypeError):
            return given
        if not unnamed or not str(file).lower().endswith(fleet.NETWORK_SUFFIXES):
            return given
        return given | {"model": model | {"fleet": model["fleet"] | {"network": file}}}

    @field_validator("name")
    @classmethod
    def _one_folder(cls, name: str) -> str:
        name = unicodedata.normalize("NFC", name)  # macOS may write an accent as its own character.
        if not re.fullmatch(r"\w([\w .+-]{0,98}[\w+-])?", name):
            raise ValueError(
                "it must name one folder; use up to 100 letters, digits, spaces and . _ + -, "
                "starting with a letter or digit"
            )
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        window, horizon = self.limits.rocof_window_s, self.solver.horizon_s
        if window >= horizon or 0 < window < 1e-6:
            raise ValueError(
                f"limits.rocof_window_s = {window:g}: use 0, or a window between 1e-6 and "
                f"solver.horizon_s = {horizon:g}"
            )
        return self

    @model_validator(mode="after")
    def _events_for_grids_and_fleets(self) -> Self:
        kind, unit = self.model.name, "{unit: coal_1}" if self.model.fleet else "{bus: 2, unit: 1}"
        example = f"{{trip: {unit}}}, {{trip: all}} or {{load_step: {{bus: 7, mw: 100}}}}"
        needed = self.model.grid is not None or self.model.fleet is not None
        if needed and not self.contingencies:
            raise ValueError(f"contingencies: a {kind} needs at least one, such as loss: {example}")
        if not needed and len(self.contingencies) > MAX_CONTINGENCIES:
            raise ValueError(
                f"contingencies: there are {len(self.contingencies)}, and {kind} can have at most "
                f"{MAX_CONTINGENCIES}. Keep those that can be the worst"
            )
        for name, entry in self.contingencies.items():
            if has_event(entry) and not needed:
                raise ValueError(
                    f"contingencies.{name}: a trip or a load_step needs model.grid or model.fleet. "
                    f"For {kind}, override one of its parameters"
                )
            if needed and not has_event(entry):
                raise ValueError(f"contingencies.{name}: name its event, as in {example}")
        return self

    def compiled(self) -> Self:
        """The same simulation on the engine that is fast enough for a million points."""
        solver = self.solver.model_copy(update={"engine": "compiled", "device": "cpu"})
        return self.model_copy(update={"solver": solver})

    def plain(self, *keys: str) -> dict[str, Any]:
        """Return the given keys, such as `model` or `solver.dt`, or all, as JSON-ready data."""
        if self.model.grid is not None and "model" in keys:
            keys = (*keys, *_FITTED_TO)
        if self.model.fleet is not None and "model" in keys:
            # Stores must outlast the horizon, and an area's limits are scaled to the common ones.
            keys = (*keys, "contingencies", "solver.horizon_s")
            keys += ("limits",) * bool(self.model.fleet.areas)
        include: dict[str, Any] = {}
        for section, _, key in (key.partition(".") for key in keys):
            known = include.get(section, set())
            include[section] = known | {key} if key and known is not True else True
        data = self.model_dump(mode="json", include=include or None)
        for name in data.get("model", {}).get("parameters", ()):
            if isinstance(entry := self.model.parameters[name], Distribution):
                data["model"]["parameters"][name] = entry.plain()
        # Of a model's two ways to get its nominal frequency, only the one in use is stored.
        data.get("model", {}).pop("grid" if self.model.grid is None else "nominal_hz", None)
        if self.model.fleet is None:
            data.get("model", {}).pop("fleet", None)
        return data

"""The whole config, and the sections too small for a file of their own."""

import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from freqbound.config.base import Count, Number, Section
from freqbound.config.classifier import Classifier
from freqbound.config.constraint import Constraint
from freqbound.config.distribution import Distribution
from freqbound.config.grid import Contingency, events_of
from freqbound.config.limits import Limits
from freqbound.config.model import ModelChoice
from freqbound.config.sampling import Sampling
from freqbound.config.seeds import Seeds
from freqbound.config.solver import Solver

MAX_CONTINGENCIES = 100
#: The keys outside `model` that a grid's reduced model depends on.
_FITTED_TO = ("contingencies", "limits.rocof_window_s", "solver.horizon_s")


class Quality(Section):
    """The check of the written dataset against SciPy."""

    rows: Count = Field(200, gt=0, le=100_000, description="Rows to simulate again.")
    grid_rows: Count = Field(
        4, ge=0, le=1000, description="Rows of a grid model to run through ANDES as well."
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
    """A whole run. Build one with `freqbound.load_config`."""

    name: str = Field("default", description="Outputs go to `data/<name>/` and `results/<name>/`.")
    random_seed: Count = Field(42, ge=0, lt=2**32, description="Seeds every random choice.")
    model: ModelChoice = Field(default_factory=ModelChoice)
    limits: Limits = Field(default_factory=Limits)
    contingencies: dict[str, Contingency] = Field(
        default_factory=dict,
        max_length=MAX_CONTINGENCIES,
        description="Named sets of parameter overrides. A point must be stable under all of "
        "them. List `base: {}` to include the case without overrides. For a grid, each names "
        "a `trip` or a `load_step`.",
    )
    solver: Solver = Field(default_factory=Solver)
    seeds: Seeds = Field(default_factory=Seeds)
    sampling: Sampling = Field(default_factory=Sampling)
    quality: Quality = Field(default_factory=Quality)
    classifier: Classifier = Field(default_factory=Classifier)
    benchmark: Benchmark = Field(default_factory=Benchmark)
    constraint: Constraint = Field(default_factory=Constraint)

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
    def _events_for_grids(self) -> Self:
        example = "{trip: {bus: 2, unit: 1}}, {trip: all} or {load_step: {bus: 7, mw: 100}}"
        if self.model.grid is not None and not self.contingencies:
            raise ValueError(f"contingencies: a grid needs at least one, such as loss: {example}")
        for name, entry in self.contingencies.items():
            if self.model.grid is None and events_of(entry) is not None:
                raise ValueError(
                    f"contingencies.{name}: a trip or a load_step needs model.grid. "
                    f"For {self.model.name}, override one of its parameters"
                )
            if self.model.grid is not None and events_of(entry) is None:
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
        return data

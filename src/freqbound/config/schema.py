"""Every config key, with its type, default and meaning."""

import math
import re
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from freqbound.config.base import Count, Number, Section
from freqbound.config.classifier import Classifier
from freqbound.config.constraint import Constraint

MAX_STEPS = 1_000_000
MAX_CONTINGENCIES = 100
PAPER_MODEL = "adaptive_inertia"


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

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.mean is None) != (self.std is None):
            raise ValueError("a normal distribution needs both mean and std")
        if self.std is None and (self.low is None or self.high is None):
            raise ValueError("give mean and std (normal), or low and high (uniform)")
        low, high = self.bounds
        if low >= high:
            raise ValueError("the range is empty; make low less than high, or give one number")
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
        return min(self.std or math.inf, (high - low) / math.sqrt(12))

    @property
    def centre(self) -> float:
        low, high = self.bounds
        return (low + high) / 2 if self.mean is None else min(max(self.mean, low), high)


Entry = Annotated[
    Annotated[Number, Tag("<fixed>")] | Annotated[Distribution, Tag("<sampled>")],
    Discriminator(lambda v: "<sampled>" if isinstance(v, dict | Distribution) else "<fixed>"),
]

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


class Seeds(Section):
    """The operating points that searches start from."""

    count: Count = Field(100_000, gt=0, description="How many to draw. Ignored with `file`.")
    file: str | None = Field(None, description="Your own points: CSV, TSV, Parquet or xlsx.")
    encoding: str | None = Field(None, description="Encoding of a text file, if it is ambiguous.")
    decimal: Literal[".", ","] | None = Field(None, description="Its decimal mark, likewise.")
    sheet: str | None = Field(None, description="Sheet of an xlsx file, likewise.")


class Sampling(Section):
    """The search from each seed to the boundary."""

    method: Literal["newton", "paper"] = Field(
        "newton", description="`paper` takes fixed steps and stops at the first change of label."
    )
    target: Literal["both", "opposite", "stable", "unstable"] = Field(
        "both", description="Label of each seed's boundary rows. `paper` always gives `opposite`."
    )
    margin: Number = Field(
        0.001, ge=1e-9, le=0.5, description="Newton's rows lie within this share of the limit."
    )
    max_iterations: Count = Field(30, gt=0, le=10_000, description="Steps for one boundary row.")
    batch_size: Count = Field(25_000, gt=0, description="Seeds in one job. It changes no value.")
    gradients: bool = Field(True, description="`false` leaves the `d_…` columns out of datasets.")


class Quality(Section):
    """The check of the written dataset against SciPy."""

    rows: Count = Field(200, gt=0, le=100_000, description="Rows to simulate again.")


class Benchmark(Section):
    """The comparison of ways to get gradients."""

    points: Count = Field(20, gt=0, le=10_000, description="Operating points in the batch.")
    runs: Count = Field(5, gt=0, le=1000, description="Timed runs of each method.")
    epsilons: tuple[Annotated[Number, Field(gt=0)], ...] = Field(
        (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14), description="Finite-difference steps."
    )


class Config(Section):
    """A whole run. Build one with `freqbound.load_config`."""

    name: str = Field("default", description="Outputs go to `data/<name>/` and `results/<name>/`.")
    random_seed: Count = Field(42, ge=0, lt=2**32, description="Seeds every random choice.")
    model: ModelChoice = Field(default_factory=ModelChoice)
    limits: Limits = Field(default_factory=Limits)
    contingencies: dict[str, dict[str, Number]] = Field(
        default_factory=dict,
        max_length=MAX_CONTINGENCIES,
        description="Named sets of parameter overrides. A point must be stable under all of "
        "them. List `base: {}` to include the case without overrides.",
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

    def compiled(self) -> Self:
        """The same simulation on the engine that is fast enough for a million points."""
        solver = self.solver.model_copy(update={"engine": "compiled", "device": "cpu"})
        return self.model_copy(update={"solver": solver})

    def plain(self, *keys: str) -> dict[str, Any]:
        """Return the given keys, such as `model` or `solver.dt`, or all, as JSON-ready data."""
        include: dict[str, Any] = {}
        for section, _, key in (key.partition(".") for key in keys):
            include[section] = include.get(section, set()) | {key} if key else True
        data = self.model_dump(mode="json", include=include or None)
        for name, entry in data.get("model", {}).get("parameters", {}).items():
            if isinstance(entry, dict):
                given = {k: v for k, v in entry.items() if v is not None and v is not True}
                data["model"]["parameters"][name] = given
        return data

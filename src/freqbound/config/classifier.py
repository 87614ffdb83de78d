"""Config keys of the classifier stage."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from freqbound.config.base import Count, Number, Section

Family = Literal["mlp", "svm", "trees", "margin", "units", "sobolev"]
SetName = Literal[
    "random",
    "sobol",
    "active",
    "paper_mix",
    "paper_boundary",
    "newton_mix",
    "newton_boundary",
    "newton_step",
    "guided",
]
#: What every other set has to beat.
BASELINE: SetName = "random"
#: The set whose cost at each size is the budget of all.
BUDGET_SET: SetName = "newton_mix"
Layers = tuple[Annotated[Count, Field(gt=0, le=256)], ...]


class Classifier(Section):
    """The study of which rows teach a learner the boundary best."""

    sizes: tuple[Annotated[Count, Field(ge=10, le=20_000)], ...] = Field(
        (30, 100),
        max_length=12,
        description="Rows in a training set, each from 10 to 20,000. What `newton_mix` costs at "
        "each size is the budget of the comparison at equal cost. On a grid or a fleet, the "
        "budget is the time of ten plain simulations for each row.",
    )
    repeats: Count = Field(
        6, gt=0, le=100, description="Times to draw every training set and the test points afresh."
    )
    test_points: Annotated[Count, Field(ge=10, le=500_000)] | None = Field(
        None,
        description="Fresh draws on which a repeat's fits are scored. `null` takes 50,000, or as "
        "few as 2,000 for a large model.",
    )
    seconds: Number | None = Field(
        None,
        gt=0,
        le=1e7,
        description="Processor time for the study of a grid or a fleet, as guessed from its size. "
        "Repeats, budgets and test points shrink to fit. `null` takes that of 20,000 simulations, "
        "and at most 150.",
    )
    families: tuple[Family, ...] = Field(
        ("mlp", "svm", "margin", "sobolev"),
        description="Learners to train. On labels: `mlp`, a network, and `svm`, a support vector "
        "machine with an RBF kernel. On margins: `trees`, gradient-boosted, and `margin`, a "
        "network. `sobolev` is that network trained on the gradients too. Where the units of a "
        "grid or a fleet are dispatched, `units` is a network that shares its weights among them, "
        "and `sobolev` is that one with gradients. Left as it is, the list becomes `trees`, "
        "`margin`, `units` and `sobolev` for a grid or a fleet.",
    )
    training_sets: tuple[SetName, ...] = Field(
        ("random", "active", "newton_mix", "guided"),
        description="Training sets to compare: `random`, `sobol`, `active`, `paper_mix`, "
        "`paper_boundary`, `newton_mix`, `newton_boundary` and `guided`, and for a grid or a "
        "fleet `newton_step`. `random` and "
        "`newton_mix` must be among them.",
    )
    mlp_layers: Layers = Field(
        (32, 32), max_length=4, description="Units in each hidden layer of `mlp`, up to 256."
    )
    margin_layers: Layers = Field(
        (16, 16),
        max_length=4,
        description="The same for `margin` and `sobolev`, and for the network that chooses "
        "guided rows.",
    )
    mlp_iterations: Count = Field(
        300,
        gt=0,
        le=100_000,
        description="Most quasi-Newton steps in one fit of any network. "
        "The unit network takes ten small steps for each.",
    )
    trees: Count = Field(100, gt=0, le=10_000, description="Trees in one fit of `trees`.")
    svm_penalty: Number = Field(
        1000.0, gt=0, le=1e5, description="The SVM's C: the weight of a row on the wrong side."
    )
    max_rows: Count = Field(
        30_000,
        ge=10,
        le=100_000,
        description="A training set that would need more rows than this to match a budget is "
        "skipped, and the table says so.",
    )
    slice_parameters: tuple[str, ...] | None = Field(
        None,
        description="The two sampled parameters on the axes of the slice figure. `null` takes "
        "the two that move the margin most.",
    )

    @field_validator("sizes", "families", "training_sets", "mlp_layers", "margin_layers")
    @classmethod
    def _not_empty(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        if not values:
            raise ValueError("list at least one")
        return values

    @field_validator("sizes")
    @classmethod
    def _ascending(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(sizes)))

    @field_validator("families")
    @classmethod
    def _each_once(cls, families: tuple[Family, ...]) -> tuple[Family, ...]:
        return tuple(family for family in get_args(Family) if family in families)

    @field_validator("training_sets")
    @classmethod
    def _comparable(cls, names: tuple[SetName, ...]) -> tuple[SetName, ...]:
        if missing := [name for name in (BASELINE, BUDGET_SET) if name not in names]:
            raise ValueError(f"add {' and '.join(missing)}, which the findings compare")
        return tuple(name for name in get_args(SetName) if name in names)

    @field_validator("slice_parameters")
    @classmethod
    def _a_plane(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names is not None and (len(names) != 2 or names[0] == names[1]):
            raise ValueError("name two different sampled parameters, or write null")
        return names

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.sizes[-1] > self.max_rows:
            raise ValueError(
                f"sizes goes up to {self.sizes[-1]}, above max_rows = {self.max_rows}; "
                "raise max_rows or drop that size"
            )
        return self

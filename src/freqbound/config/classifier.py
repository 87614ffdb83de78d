"""Config keys of the classifier stage."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from freqbound.config.base import Count, Number, Section

Family = Literal["mlp", "svm"]
SetName = Literal[
    "random", "sobol", "active", "paper_mix", "paper_boundary", "newton_mix", "newton_boundary"
]
#: The study exists to compare these two.
BASELINE: SetName = "random"
RECOMMENDED: SetName = "newton_mix"


class Classifier(Section):
    """The study of what boundary data buys a classifier."""

    sizes: tuple[Annotated[Count, Field(ge=10, le=20_000)], ...] = Field(
        (100, 300, 1000),
        max_length=12,
        description="Rows in a training set, each from 10 to 20,000. What the recommended mix "
        "costs at each size is the budget of the comparison at equal cost.",
    )
    repeats: Count = Field(
        3, gt=0, le=100, description="Times to draw every training set afresh and train on it."
    )
    test_points: Count = Field(
        50_000, ge=10, le=500_000, description="Fresh draws on which every classifier is scored."
    )
    families: tuple[Family, ...] = Field(
        get_args(Family),
        description="Classifiers to train: `mlp`, a ReLU network, and `svm`, a support vector "
        "machine with an RBF kernel.",
    )
    training_sets: tuple[SetName, ...] = Field(
        get_args(SetName),
        description="Training sets to compare. `random` and `newton_mix`, the recommended mix, "
        "must be among them.",
    )
    mlp_layers: tuple[Annotated[Count, Field(gt=0, le=256)], ...] = Field(
        (32, 32), max_length=4, description="Units in each hidden layer of the MLP, up to 256."
    )
    mlp_iterations: Count = Field(
        300, gt=0, le=100_000, description="Most L-BFGS iterations in one fit of the MLP."
    )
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

    @field_validator("sizes", "families", "training_sets", "mlp_layers")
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
        if missing := [name for name in (BASELINE, RECOMMENDED) if name not in names]:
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

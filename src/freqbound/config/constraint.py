"""Config keys of the constraint stage."""

from typing import Annotated, Literal

from pydantic import Field

from freqbound.config.base import Count, Number, Section


class Constraint(Section):
    """The learned constraint, and the optimum found with it."""

    form: Literal["relu", "convex"] = Field(
        "relu",
        description="`convex` is the maximum of affine pieces. It adds no binary variable to a "
        "solver, and gives up more room where the stable set is not convex.",
    )
    pieces: Count = Field(
        32, gt=0, le=1024, description="Most affine pieces for each criterion in the convex form."
    )
    hidden: tuple[Annotated[Count, Field(gt=0, le=256)], ...] = Field(
        (32,),
        min_length=1,
        max_length=4,
        description="Units in each hidden layer of `relu`. Each is a binary variable to a solver.",
    )
    rows: Count = Field(
        100_000, ge=10, le=500_000, description="Most rows to train on, from all over the dataset."
    )
    guided_rows: Annotated[Count, Field(ge=10, le=50_000)] | None = Field(
        None,
        description="Rows in `guided.parquet`, which the constraint then trains on in place of the "
        "dataset. `null` takes 1,000, or as few as 100 for a large grid; a grid's or a fleet's "
        "constraint then trains on both files, and any other on the dataset.",
    )
    steps: Count = Field(10_000, gt=0, le=10_000_000, description="Training steps.")
    false_safe_rate: Number = Field(
        1e-4, gt=0, lt=1, description="Share of unstable points that the constraint may admit."
    )
    confidence: Number = Field(
        0.99999, ge=0.5, lt=1, description="Probability that the offset achieves `false_safe_rate`."
    )
    calibration_points: Annotated[Count, Field(ge=100, le=20_000_000)] | None = Field(
        None,
        description="Fresh points that set the safety offset. As many again test it. `null` takes "
        "1,000,000, or for a grid or a fleet about a minute's worth.",
    )
    bound_stds: Number = Field(
        4.0,
        ge=1,
        le=10,
        description="The constraint bounds a normal parameter this many `std` from its mean.",
    )
    context: dict[str, Number] = Field(
        default_factory=dict,
        description="Parameters that the optimum holds at these values. One with `steer: false` "
        "that is left out stays at the centre of its distribution.",
    )
    weights: dict[str, Annotated[Number, Field(ge=0)]] = Field(
        default_factory=dict,
        description="The optimum has the least Σ weight·|parameter − its model default|. "
        "A weight left out is the widest spread over this parameter's own.",
    )
    rounds: Count = Field(
        20, gt=0, le=1000, description="Most rounds of solving and simulating for the optimum."
    )

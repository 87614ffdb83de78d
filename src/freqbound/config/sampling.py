"""Config keys of the search."""

from typing import Literal

from pydantic import Field

from freqbound.config.base import Count, Number, Section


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
    batch_size: Count | None = Field(
        None,
        gt=0,
        description="Seeds in one job. It changes no value. By default it is chosen from the "
        "model's size, for a few seconds of work.",
    )
    gradients: bool = Field(True, description="`false` leaves the `d_…` columns out of datasets.")

"""Counts that each batch keeps, so that a dataset's summary needs no second pass over it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from freqbound.datasets.columns import STATUSES, status_codes
from freqbound.sampling.rows import REASONS, Reason, Rows
from freqbound.simulation.problem import Problem
from freqbound.simulation.row_warnings import HORIZON_WARNINGS, WARNINGS, warning_codes
from freqbound.simulation.solution import largest
from freqbound.simulation.solver import CONFIGURED


@dataclass
class Tally:
    """Sums of rows and of processor seconds, and each criterion's extreme values."""

    counts: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    lowest: list[float] = field(default_factory=list)
    highest: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem, rows: Rows) -> Self:
        solution = rows.solution
        values = solution.values.max(axis=1)
        ratios = values / problem.limits[:, None]
        stable = ratios.max(axis=0) <= 1
        lost = np.flatnonzero((rows.reason != Reason.NONE) & ~solution.failed)
        status, warning = status_codes(rows), warning_codes(problem, solution)
        # A row shows each criterion's worst channel, and a grid spares the others their gradients.
        shown = solution.values == values[:, None]
        blind = (np.isnan(solution.gradients[:, :, 0]) & shown).any(axis=(0, 1))
        counts = {
            "seeds": rows.seed[-1] + 1,
            "rows": rows.seed.size,
            "solves": rows.solves.sum(),
            "stable": stable.sum(),
            "cliff": rows.cliff.sum(),
            "refined": (solution.level > CONFIGURED).sum(),
            "in_doubt": (solution.uncertain & (warning < len(HORIZON_WARNINGS))).sum(),
            "no_gradient": (blind & (status == STATUSES.index("ok"))).sum(),
        }
        groups = {
            "status": (STATUSES, status),
            "reason": (REASONS, rows.reason),
            "warning": (WARNINGS, warning),
            "lost_stable": (problem.criterion_names, largest(ratios[:, lost[stable[lost]]])),
            "lost_unstable": (problem.criterion_names, largest(ratios[:, lost[~stable[lost]]])),
        }
        for group, (names, codes) in groups.items():
            sums = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
            counts |= {f"{group}.{name}": count for name, count in zip(names, sums, strict=True)}
        return cls(
            counts=Counter({name: int(count) for name, count in counts.items()}),
            lowest=np.fmin.reduce(values, axis=1, initial=np.inf).tolist(),
            highest=np.fmax.reduce(values, axis=1, initial=0.0).tolist(),
        )

    def __iadd__(self, other: Self) -> Self:
        self.counts.update(other.counts)
        self.seconds |= {key: self.seconds.get(key, 0) + s for key, s in other.seconds.items()}
        self.lowest = list(map(min, self.lowest or other.lowest, other.lowest))
        self.highest = list(map(max, self.highest or other.highest, other.highest))
        return self

    def group(self, name: str) -> dict[str, int]:
        """The counts in one group that are not zero."""
        parts = ((key.partition("."), count) for key, count in self.counts.items())
        return {member: count for (group, _, member), count in parts if group == name and count}

    def plain(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> Self:
        return cls(Counter(data["counts"]), data["seconds"], data["lowest"], data["highest"])

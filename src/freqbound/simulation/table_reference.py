"""The criteria of a grid or a fleet by the independent solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats
from freqbound.grids.check.flow import LoadFlow, NoAnswerError, OperatingPoint
from freqbound.grids.check.grid import grid_scenario, tripped_units
from freqbound.grids.check.parts import parts_scenario
from freqbound.grids.check.run import TOLERANCE, Recorded, Work, simulate
from freqbound.grids.check.scenario import Scenario
from freqbound.grids.model import GridModel
from freqbound.reference.curves import Curve
from freqbound.reference.lowering import UnsolvedError
from freqbound.reference.readings import read
from freqbound.simulation.problem import Problem


@dataclass(frozen=True)
class Answer:
    """One point under one contingency: its criteria, and the frequency that strays furthest."""

    values: Floats
    output: str
    deviation: Curve


class TableReference:
    """Its methods raise NoAnswerError for a point that is infeasible or diverges, and
    UnsolvedError where this solver cannot tell."""

    def __init__(self, problem: Problem) -> None:
        assert problem.tables is not None
        self.problem, self._model, self.work = problem, problem.tables, Work()
        self._flow: LoadFlow | None = None
        self._solved: dict[tuple[float, ...], OperatingPoint] = {}

    def _values(self, point: Floats, case: str) -> dict[str, float]:
        problem = self.problem
        given = problem.fixed | dict(zip(problem.sampled, point.tolist(), strict=True))
        return {name: (problem.cases[case].get(name, given[name])) for name in problem.parameters}

    def operating_point(self, point: Floats, case: str) -> OperatingPoint:
        """A grid's power flow."""
        assert isinstance(self._model, GridModel)
        try:
            self._flow = self._flow or LoadFlow(self._model.grid)
        except NoAnswerError as error:
            raise UnsolvedError(f"in the case as it is given, {error}") from None
        values = self._values(point, case)
        if (key := tuple(values.values())) not in self._solved:
            self._solved = dict(list(self._solved.items())[-4:]) | {key: self._flow.solve(values)}
        return self._solved[key]

    def scenario(self, point: Floats, case: str, chosen_at: Floats | None = None) -> Scenario:
        """Where the event depends on the point, as `largest` does, `chosen_at` decides it."""
        model, values = self._model, self._values(point, case)
        chosen_at = point if chosen_at is None else chosen_at
        if not isinstance(model, GridModel):
            own, deciding = (
                np.array([*v.values()]) for v in (values, self._values(chosen_at, case))
            )
            return parts_scenario(model, own, case, deciding)
        event = model.grid.events[case]
        tripped = tripped_units(event, self.operating_point(chosen_at, case))
        return grid_scenario(model.grid, values, self.operating_point(point, case), event, tripped)

    def solve(self, scenarios: Sequence[Scenario], tolerance: float = TOLERANCE) -> list[Answer]:
        config = self.problem.config
        horizon_s, rates = config.solver.horizon_s, config.limits.rocof_window_s == 0
        with np.errstate(all="ignore"):
            found = simulate(scenarios, horizon_s, rates, tolerance, self.work)
            return [self._answer(recorded) for recorded in found]

    def _answer(self, recorded: list[Recorded]) -> Answer:
        problem = self.problem
        if not recorded:
            raise NoAnswerError("no frequency is left to judge")
        values = [
            read(problem.criteria, problem.config.limits, "both", *r.curves()) for r in recorded
        ]
        worst = max(recorded, key=lambda r: abs(r.deviation).max())
        return Answer(np.max(values, axis=0), worst.name, worst.curves()[0])

    def channels(self, point: Floats, tolerance: float = TOLERANCE) -> Floats:
        """(criterion, contingency)"""
        scenarios = [self.scenario(point, case) for case in self.problem.cases]
        return np.transpose([answer.values for answer in self.solve(scenarios, tolerance)])

"""Walk a grid's seeds to the boundary by redispatches that keep the balance and the units' limits.

A solve is dear here, so each step is planned with care and point by point, and all the searches
share each solve. There are no fresh starts: a row is meant to be near its seed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.bisection import Brackets, close
from freqbound.sampling.dispatch import Dispatch, State
from freqbound.sampling.linearisation import UNKNOWN, Planes, linearise
from freqbound.sampling.progress import Progress
from freqbound.sampling.redispatch_step import redispatch
from freqbound.sampling.rows import Rows
from freqbound.sampling.space import Space
from freqbound.sampling.trip_model import Surroundings, Variables
from freqbound.sampling.trips import tripped_units
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import Solver

#: Strikes before a search that has shortened its steps turns to the commitment, and before one
#: that has seen both labels bisects.
_STRIKES_TO_SWITCH, _STRIKES_TO_BISECT = 2, 5
#: Failures before a search gives up, and how much shorter each makes the next step.
_MOST_FAILURES, _SHORTER = 4, 2.5
#: A step is not worth a solve if it should leave more than this share of the gap.
_HOPELESS = 0.9
#: A step with no power flow is shortened so many times, which costs no simulation.
_RETREATS = 10
#: A unit that has been started and stopped again stays as it is.
_MOST_SWITCHES = 2


class BalancedSpace(Space):
    """Every move ends in a dispatch that meets the load. It serves the bisection."""

    def __init__(self, dispatch: Dispatch) -> None:
        super().__init__(dispatch.problem)
        self._dispatch = dispatch
        steered = np.array([*(entry.steer for entry in self.problem.sampled.values()), False])
        self._steered_units = steered[dispatch.mw_rows]

    def arrival(self, points: Floats, step: Floats, high: Floats | None) -> tuple[Floats, State]:
        """Where `step` leads. Without `high`, the most of each unit, no renewable gives more."""
        dispatch, there = self._dispatch, super().moved(points, step)
        mw, on = dispatch.orders(there)
        # A unit that is off shows its least output, which is where it would start.
        mw = np.where((on == 0) & self._steered_units, dispatch.low, mw)
        if high is None:
            high = np.where(dispatch.renewable, mw, dispatch.high)
        low, high = (np.where(self._steered_units, limit, mw) for limit in (dispatch.low, high))
        there, state = dispatch.balanced(dispatch.written(there, np.clip(mw, low, high)), low, high)
        return there, state._replace(solved=state.solved & self.problem.feasible(there))

    def moved(self, points: Floats, step: Floats) -> Floats:
        return self.arrival(points, step, None)[0]

    def shortened(self, points: Floats, step: Floats) -> Floats:
        return step


@dataclass
class _Search:
    number: int
    here: Surroundings
    #: How often each variable that is a whole number has changed, or has been tried in vain.
    switches: Indices
    #: What `Surroundings.constraints` remembers of the trips that it has seen.
    tolerated: dict[int, Floats] = field(default_factory=dict)
    #: How far a step is trusted to move any one variable, in spreads.
    reach: float = np.inf
    #: Steps that did not halve the gap, and steps in a row that hardly narrowed it.
    strikes: int = 0
    failures: int = 0


class _Trial(NamedTuple):
    """A step, and the point, the outputs and the shares online that it leads to."""

    search: _Search
    step: Floats
    point: Floats
    mw: Floats
    on: Floats


def _stacked(trials: list[_Trial]) -> tuple[Indices, Floats]:
    numbers = np.array([trial.search.number for trial in trials])
    return numbers, np.column_stack([trial.point for trial in trials])


class RedispatchSearch:
    """Call it with solved, feasible seeds to get their boundary rows."""

    def __init__(self, solver: Solver, dispatch: Dispatch) -> None:
        self._solver, self._dispatch, self._space = solver, dispatch, BalancedSpace(dispatch)
        self._variables = Variables(self._space, dispatch)

    def __call__(self, seeds: Rows) -> list[Rows]:
        self._progress, dispatch = Progress(self._solver, seeds, coarse=True), self._dispatch
        # A seed shows all that its weather lets a renewable give, unless the config gives a range.
        own = dispatch.problem.config.model.parameters
        capped = dispatch.renewable & [f"mw_{label}" not in own for label in dispatch.labels]
        mw, on = dispatch.orders(seeds.points)
        self._high = np.where(
            capped & ~dispatch.free, np.clip(mw, dispatch.low, dispatch.high), dispatch.high
        )
        self._calm = capped & (on == 0)
        searches = self._begin(np.arange(seeds.seed.size), seeds.points, seeds.solution)
        while searches:
            brackets: list[Brackets] = []
            self._stop(self._walk(searches), brackets)
            searches = []
            if brackets and (onward := close(self._space, self._progress, Brackets.join(brackets))):
                rows = Rows.join(onward)
                self._progress.across_ratio[rows.seed[rows.cliff]] = np.nan
                searches = self._begin(rows.seed, rows.points, rows.solution)
        return self._progress.rows()

    def _begin(self, numbers: Indices, points: Floats, solution: Solution) -> list[_Search]:
        found = self._survey(numbers, points, self._dispatch.state(points), solution)
        searches, variables = [], self._variables
        for number, here in zip(numbers.tolist(), found, strict=True):
            switches = np.zeros(len(variables.spread), np.intp)
            switches[variables.on[self._calm[number] & (variables.on >= 0)]] = _MOST_SWITCHES
            searches.append(_Search(number, here, switches))
        return searches

    def _survey(
        self, numbers: Indices, points: Floats, state: State, solution: Solution
    ) -> list[Surroundings]:
        planes, found = linearise(self._space, solution), []
        tripped = tripped_units(self._solver.problem, points)
        for n, number in enumerate(numbers):
            here = Surroundings(
                self._variables, points[:, n], state.mw[n], state.on[n], self._high[number]
            )
            mine = Planes(*(array[..., n : n + 1] for array in vars(planes).values()))
            units = [places[places[:, n] >= 0, n] for places in tripped]
            here.learn(mine, units, int(solution.worst_case[n]))
            found.append(here)
        return found

    def _plan(self, search: _Search) -> Floats | None:
        """Its next step, or None if none would help."""
        here, number, variables = search.here, np.array([search.number]), self._variables
        target, barred = self._progress.target(number)[0], search.switches >= _MOST_SWITCHES
        if not np.isnan(self._apart(search)):  # The boundary lies between two commitments.
            across = self._progress.across[:, number]
            barred[: variables.rest[0]] |= (
                self._space.step_to(here.point[:, None], across)[:, 0] == 0
            )
        known = here.constraints(target, search.tolerated)
        eager = search.reach == np.inf or search.strikes >= _STRIKES_TO_SWITCH
        planned = redispatch(here, known, here.worst > target, search.reach, barred, eager)
        if planned and planned.left < _HOPELESS:
            return planned.step
        # Whatever the plan says, halving the units between two labels must find the boundary.
        across = self._progress.across[:, number]
        return self._halfway(search, across) if self._apart(search) > 1 else None

    def _halfway(self, search: _Search, other: Floats) -> Floats:
        point = search.here.point[:, None]
        step = self._space.step_to(point, self._space.halfway(point, other))[:, 0]
        return np.concatenate([step, np.zeros(len(self._variables.rest))])

    def _shorten(self, search: _Search, step: Floats) -> None:
        """After a step that had no power flow, or did harm."""
        whole = self._variables.whole
        # The largest unit that it started or stopped is the likeliest cause.
        if (sizes := (abs(search.here.balance).sum(axis=0) + 1e-9) * (whole & (step != 0))).any():
            search.switches[sizes.argmax()] = _MOST_SWITCHES
        else:
            search.reach = min(search.reach, float(abs(step).max())) / _SHORTER

    def _trials(self, searches: list[_Search]) -> list[_Trial]:
        """The next point of each search that has one."""
        trials, count = [], len(self._space.steered)
        wanted = [(search, self._plan(search)) for search in searches]
        for _ in range(_RETREATS):
            planned = [(search, step) for search, step in wanted if step is not None]
            if not planned:
                break
            points = np.column_stack([search.here.point for search, _ in planned])
            steps = np.column_stack([step[:count] for _, step in planned])
            high = self._high[[search.number for search, _ in planned]]
            (points, state), wanted = self._space.arrival(points, steps, high), []
            for n, (search, step) in enumerate(planned):
                if state.solved[n]:
                    trials.append(_Trial(search, step, points[:, n], state.mw[n], state.on[n]))
                elif np.count_nonzero(step[self._variables.whole]) > 1:
                    wanted.append((search, self._halfway(search, points[:, [n]])))
                else:
                    self._shorten(search, step)
                    wanted.append((search, self._plan(search)))
        return trials

    def _walk(self, searches: list[_Search]) -> list[_Search]:
        """Step until each search has its rows or is stuck. Returns those that are stuck.

        A point that looks like a row waits for the others, so that their checks fill the lanes.
        """
        progress, waiting, solutions = self._progress, list[_Trial](), list[Solution]()
        stopped: list[_Search] = []
        while searches or waiting:
            if not searches:
                solution, (numbers, points) = Solution.join(solutions), _stacked(waiting)
                targets = progress.target(numbers)
                arrived = progress.confirm(numbers, points, solution, np.arange(len(waiting)))
                searches = self._advance(waiting, solution, targets, set(arrived.tolist()))
                waiting, solutions = [], []
                continue
            spent = progress.exhausted(np.array([search.number for search in searches]))
            able = zip(searches, spent, strict=True)
            trials = self._trials([each for each, out in able if not (out or self._is_stuck(each))])
            going = {trial.search.number for trial in trials}
            stopped += [search for search in searches if search.number not in going]
            searches = []
            if trials:
                numbers, points = _stacked(trials)
                solution, near = progress.step(numbers, points)
                waiting += [trials[n] for n in near]
                solutions.append(solution.take(near))
                if (far := np.delete(np.arange(len(trials)), near)).size:
                    trials, targets = [trials[n] for n in far], progress.target(numbers[far])
                    searches = self._advance(trials, solution.take(far), targets, set())
        return stopped

    def _advance(
        self, trials: list[_Trial], solution: Solution, targets: Floats, arrived: set[int]
    ) -> list[_Search]:
        """Take in the solve of some trials. Returns the searches that still want a row."""
        mw, on = np.array([trial.mw for trial in trials]), np.array([trial.on for trial in trials])
        found = self._survey(*_stacked(trials), State(mw, on, ~solution.infeasible), solution)
        for n, (search, step, *_) in enumerate(trials):
            if n in arrived:
                search.here, search.reach, search.strikes, search.failures = found[n], np.inf, 0, 0
            else:
                self._judge(search, step, found[n], targets[n], solution.infeasible[n])
        return [trial.search for trial in trials if self._progress.rows_left[trial.search.number]]

    def _judge(
        self, search: _Search, step: Floats, there: Surroundings, target: float, infeasible: bool
    ) -> None:
        """Move the search `there`, or else shorten its next step."""
        here, number = search.here, np.array([search.number])
        old, new = here.worst - target, there.worst - target
        switched, crossed = self._variables.whole & (step != 0), (old > 0) != (new > 0)
        # Beyond a change of commitment the outputs get their turn from that side, and so they do
        # where another unit has come to be among the largest.
        beyond = crossed and (switched.sum() == 1 or (switched.any() and abs(new) < 2 * abs(old)))
        news = beyond or not (switched.any() or here.has_seen(there.worst_trip))
        better = abs(new) < abs(old) or here.worst >= UNKNOWN
        moves = not infeasible and (better or (news and there.worst < UNKNOWN))
        if crossed and not infeasible:
            left = here if moves else there
            self._progress.passed(number, left.point[:, None], np.array([left.worst]), number * 0)
        slow = not abs(new) < abs(old) / 2
        search.strikes += slow
        self._progress.slow_steps[number] += slow
        search.failures = 0 if abs(new) < _HOPELESS * abs(old) else search.failures + 1
        if not moves:
            self._shorten(search, step)
            return
        self._progress.remember(number, here.point[:, None], np.array([here.worst]))
        search.here, search.reach = there, np.inf if switched.any() else search.reach * (2 - slow)
        search.switches += switched

    def _apart(self, search: _Search) -> float:
        """How many units its commitment is from a point across the target; NaN if it knows none."""
        number, here, progress = np.array([search.number]), search.here, self._progress
        if not progress.bracketed(number, np.array([here.worst]))[0]:
            return np.nan
        return float(self._space.units_apart(here.point[:, None], progress.across[:, number])[0])

    def _is_stuck(self, search: _Search) -> bool:
        bisects = search.strikes >= _STRIKES_TO_BISECT and self._apart(search) == 0
        return bisects or search.failures >= _MOST_FAILURES

    def _stop(self, searches: list[_Search], brackets: list[Brackets]) -> None:
        """Bisect where both labels are known with one commitment. One unit apart is a cliff."""
        if not searches:
            return
        progress, numbers = self._progress, np.array([search.number for search in searches])
        points = np.column_stack([search.here.point for search in searches])
        worst = np.array([search.here.worst for search in searches])
        apart, spent = np.array(list(map(self._apart, searches))), progress.exhausted(numbers)
        lost: Mask = (apart != 0) | spent
        if (rows := np.flatnonzero(~lost)).size:
            flat = np.zeros((1, len(self._space.steered), rows.size))
            planes = Planes(worst[None, rows], worst[rows], flat, flat[:, 0])
            brackets.append(Brackets.of(progress, numbers[rows], points[:, rows], planes))
        finite = np.fmax(worst, progress.across_ratio[numbers]) < UNKNOWN
        if (rows := np.flatnonzero((apart == 1) & finite)).size:
            pair = points[:, rows], progress.across[:, numbers[rows]]
            below = worst[rows] < progress.across_ratio[numbers[rows]]
            progress.attempt_cliff(numbers[rows], np.where(below, *pair), np.where(~below, *pair))
        lost &= progress.rows_left[numbers] > 0
        progress.probes[numbers[lost & ~spent]] += 1
        progress.give_up(numbers[lost], points[:, lost], worst[lost])

"""The order of the solves: the relaxation, its rounding, then full solves and their repairs."""

import numpy as np

from freqbound.arrays import Floats
from freqbound.optimize.by_inputs import InputSubproblem
from freqbound.optimize.diagnosis import least_unstable
from freqbound.optimize.heuristics import integers_of, repair, round_relaxation
from freqbound.optimize.iterations import Candidate, Iterations
from freqbound.optimize.master import Limits
from freqbound.optimize.neighbourhoods import FREED, improve
from freqbound.optimize.relaxation import tighten_relaxation

#: HiGHS's default `mip_rel_gap`. No search tries to close a smaller gap by itself.
DEFAULT_GAP = 1e-4
#: A full solve gets this share of the gap and of the time left. The rest is for its repair.
_FULL_SHARE = 0.8
#: A linear programme gets this share of the gap, since its further rounds are cheap.
_LINEAR_SHARE = 0.2
#: Branch and bound can be expected to close up to this many gaps. Beyond it, neighbourhoods
#: come first.
_CLOSABLE = 2.0
#: They do so only where the cuts have made the matrix this many times as large. On RTS-GMLC, the
#: cuts for one trip add a tenth, and a full solve then closes the gap in 4 s. Those for every trip
#: double it.
_GROWN = 1.5
#: A full solve gets (this / the matrix's nonzeros)² nodes: 100,000 for a dozen units through a
#: day, and about 30 for a fleet of 73, whose nodes are dear and hardly move its bound.
_EFFORT = 5e5
#: A full solve with fewer nodes than the first raises the bound by less than the second share. On
#: RTS-GMLC it gains 0.25%.
_FEW_NODES, _ROOT_GAIN = 100, 0.004
#: While there is no solution, each full solve gets this many times the nodes of the last.
_MORE_NODES = 10
#: HiGHS counts nodes in 32 bits.
_MOST_NODES = 2**31 - 1


class Search:
    """Call it to search. It returns how the search ended, and leaves the rest in `run`."""

    def __init__(self, run: Iterations, gap: float, relax: bool, patience: float) -> None:
        self.run, self.gap, self.relax, self.patience = run, gap, relax, patience
        self._searched_around = False
        #: How many full solves have run out of nodes with no solution at all.
        self._fruitless = 0
        #: On the cost. It holds until the constraint is loosened, and is `stale` from then on.
        self.bound, self.stale = -np.inf, False
        #: The back-offs of learned constraints with which there last was a solution.
        self.solvable: list[Floats] | None = None
        self.closest: Candidate | None = None
        #: Whether the search's own time limit, and not the solver's, held the last solve.
        self._out_of_time = False

    def __call__(self, rounds: int) -> str:
        run, integer = self.run, bool(self.run.master.whole.any())
        values, self.bound = tighten_relaxation(run, self.gap * (1 if integer else _LINEAR_SHARE))
        if values is not None and integer:
            round_relaxation(run, values, self.gap)
            grown = run.master.matrix().nnz > _GROWN * run.master.form.matrix.nnz
            if grown and not any(each.learned for each in run.subproblems):
                self._search_around(values)
        loosened, least_gain = False, max(self.gap, DEFAULT_GAP)
        for number in range(1, rounds + 1):
            before = np.inf if run.best is None else run.best.cost
            if self._closed() and (integer or self._closed(_LINEAR_SHARE)):
                ending = "optimal"
            elif self._stalled():
                return "stalled" if run.seconds_left > 0 else "maxTimeLimit"
            else:
                found = self._full_solve()
                ending = run.result.termination
                if found is None and run.best is None and ending == "maxIterations":
                    self._fruitless += 1
                    continue
                if found is None:
                    if run.best or ending != "infeasible" or not self._give_way(number, rounds):
                        return ending
                    continue
                if found.unstable and not self._closed():
                    if not run.tighten(found):
                        return "stuck"
                    repair(run, found, self.gap, self._enough())
                elif found.unstable:
                    return ending
                if ending == "maxTimeLimit" and run.best and self._out_of_time:
                    return ending
                if ending == "maxIterations" and run.best:
                    self._search_around(values)
                    return ending
                if found.unstable and not self._closed():
                    loosened = False
                    continue
            assert run.best is not None
            # A stable solution that follows a tightening may only have been tightened too far.
            gain = before - run.best.cost
            if not self.relax or (loosened and gain <= least_gain * abs(run.best.cost)):
                return ending
            if not run.loosen(run.best, least_gain):
                return ending
            loosened = self.stale = True
        return "rounds"

    def _search_around(self, relaxed: Floats | None) -> None:
        """Once, if there is a stable solution and it is far from the bound."""
        run = self.run
        if relaxed is None or run.best is None or self._searched_around or self._closed(_CLOSABLE):
            return
        every = [np.ones(len(each.labels), bool) for each in run.subproblems]
        if len(integers_of(run, every)) > FREED:
            self._searched_around = True
            improve(run, relaxed, max(self.gap, DEFAULT_GAP), self.patience, self._closed)

    def _stalled(self) -> bool:
        """Whether a full solve would only spend its time on a bound that it cannot close."""
        far = not self._closed(1 + _ROOT_GAIN / max(self.gap, DEFAULT_GAP))
        return self._searched_around and far and self._nodes() < _FEW_NODES

    def _nodes(self) -> int:
        nodes = 1 + self.patience * (_EFFORT / self.run.master.matrix().nnz) ** 2
        if any(each.learned for each in self.run.subproblems):
            nodes = _MOST_NODES  # No heuristic of ours finds its solutions; only full solves do.
        return int(self.run.master.options.get("mip_max_nodes", min(nodes, _MOST_NODES)))

    def termination(self, ending: str) -> str:
        """linopy's name for how a search that has a stable solution ended."""
        if ending == "maxTimeLimit":
            return "time_limit"
        return "optimal" if ending == "optimal" or self._closed() else "suboptimal"

    def _enough(self, share: float = 1.0) -> float:
        """A cost that is within this share of the gap of the bound."""
        if self.stale or not np.isfinite(self.bound):
            return -np.inf
        gap = share * max(self.gap, DEFAULT_GAP)
        return self.bound / (1 - gap if self.bound > 0 else 1 + gap)

    def _closed(self, share: float = 1.0) -> bool:
        return self.run.best is not None and self.run.best.cost <= self._enough(share)

    def _full_solve(self) -> Candidate | None:
        run = self.run
        seconds = _FULL_SHARE * run.seconds_left
        self._out_of_time = seconds <= run.master.options.get("time_limit", np.inf)
        nodes = min(self._nodes() * _MORE_NODES**self._fruitless, _MOST_NODES)
        gap, target = _FULL_SHARE * self.gap, self._enough(_FULL_SHARE)
        limits = Limits(seconds, gap, nodes, target, bounding=self._searched_around)
        found = run.attempt("full", limits, start=run.best and run.best.values)
        if found is not None:
            self.solvable = found.backoffs
        if np.isfinite(run.result.bound):
            self.bound = max(run.result.bound, -np.inf if self.stale else self.bound)
            self.stale = False
        return found

    def _give_way(self, number: int, rounds: int) -> bool:
        """Loosen a constraint that leaves no solution. Returns False if nothing is left to try."""
        run, moved, self.stale = self.run, False, True
        for position, each in enumerate(run.subproblems):
            backoffs = each.correction if isinstance(each, InputSubproblem) else None
            if backoffs and self.solvable is not None:
                moved |= backoffs.move((backoffs.amounts + self.solvable[position]) / 2)
            elif backoffs and number == 1:
                # The safety offset alone may have closed a thin stable region.
                moved |= backoffs.move(backoffs.amounts - backoffs.learned.offset)
        if moved and number < rounds:
            return True
        self.closest = least_unstable(run)
        if self.closest is None or self.closest.unstable:
            return False
        run.admit(self.closest)
        self.closest.values[run.slack] = 0
        return True

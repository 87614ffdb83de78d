"""The subproblem of a fleet or a grid: screen the trips, cut, and confirm with all of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array, kron, vstack

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import Requirement
from freqbound.optimize.subproblem import Subproblem
from freqbound.optimize.tangents import BEYOND
from freqbound.optimize.units.planes import NO_CHECK, Cut, Planes
from freqbound.optimize.units.pool import ROW_SCALE, Pool
from freqbound.optimize.units.prices import prices
from freqbound.optimize.units.response import Response
from freqbound.optimize.units.screening import Screening
from freqbound.optimize.units.system import UNIT_AIM, UnitSystem

#: The most new cuts in a round. Each costs about ten simulations, and serves all hours.
_MOST_CUTS = 24
#: The most trips that one hour gets cuts for, for each criterion, in a round.
_MOST_TRIPS = 3
#: No cut is made for a state that a known one cuts off by this share of its margin; and a new cut
#: is dropped if another of the same round cuts the second share as deep, and touches near it.
_DEEP_ENOUGH, _AS_DEEP = 0.7, 0.9
#: How many cuts of each criterion become rows in an hour before a linear solve, and an integer one.
_FEW, _MANY = 2, 4
#: Before those solves, an hour gets rows for the cuts and trips that are this near, as a share of
#: the limit. Switching one unit moves an hour much further than a new dispatch does.
_NEAR, _WITHIN_REACH = 0.02, 0.12
#: A trip is cut if its ratio is above this. A state that lies on a cut is just below it.
_CUT_ABOVE = 1 - 0.75 * UNIT_AIM
#: A cut must cut a state off by this much, which is far above the solver's tolerance; and it is
#: active at a state that is no further inside it than the second.
_LEAST_DEPTH, _ACTIVE = UNIT_AIM / 8, UNIT_AIM / 10
#: How often an hour's cuts are moved outwards for one secure state. Where that lets in only
#: insecure states, their cuts come back, and the search would go round in a circle. A second move
#: has gained 0.2%.
_MOST_MOVES = 3
#: How many of the points that seem most wrongly excluded are simulated in full, to be listed.
_MOST_LISTED = 8
#: The origin of a cut that came from an earlier search.
_INHERITED = -1


class UnitSubproblem(Subproblem):
    def __init__(
        self, requirement: Requirement, system: UnitSystem, master: Master, known: list[Cut]
    ) -> None:
        """The requirement's inputs are the quantities. `known` is as for `InputSubproblem`."""
        super().__init__(requirement, system.problem, master)
        self.system, self.planes, self._known = system, Planes(system), known
        matrices, constants = zip(*(requirement.inputs[n] for n in system.quantities), strict=True)
        self.constant = np.column_stack(constants)
        by_hour = np.arange(self.constant.size).reshape(self.constant.T.shape).T.ravel()
        self.matrix = csr_array(vstack(matrices, format="csr")[by_hour])
        self.pool = Pool(system, master, self.matrix, self.constant, self.slack)
        self.screening = Screening(system, len(self.labels))
        #: For each hour, the secure states for which its cuts were moved outwards.
        self._loosened_at: list[list[Floats]] = [[] for _ in self.labels]
        if system.loose.any():
            self._hold_to_ranges()
        for cut in known:
            self.pool.keep(cut, _INHERITED, True)
            if cut.response:
                self.planes.responses[cut.response.shape] = cut.response
        self._start()

    def _hold_to_ranges(self) -> None:
        """The simulation refuses a unit beyond its range, such as that in a grid's files."""
        system, hours = self.system, len(self.labels)
        # A swing unit that has no parameters is always on.
        always = np.eye(len(system.owner))[np.setdiff1d(system.on, system.simulated)]
        weights = np.vstack([*(room[system.loose] for room in system.ranges.values()), always])
        least = np.append(np.zeros(len(weights) - len(always)), np.ones(len(always)))
        low = (least - self.constant @ weights.T).ravel()
        matrix = csr_array(kron(eye_array(hours), csr_array(weights)) @ self.matrix)
        self.master.add_rows(matrix, low, np.full(len(low), np.inf))

    def _start(self) -> None:
        """Give every hour the latest inherited cuts, for the trips that they were made for."""
        chosen = np.zeros((len(self.pool.cuts), len(self.labels), len(self.system.trips)), bool)
        for cuts in self._kinds():
            for number in cuts[-_MANY:]:
                chosen[number, :, self.pool.cuts[number].trip] = True
        self.pool.add_rows(chosen)

    def _kinds(self) -> list[Indices]:
        """Cuts for other criteria, areas or ways bind other trips, so each kind is ranked apart."""
        kinds = [(c.criterion, c.area, c.way, c.general or (c.trip,)) for c in self.pool.cuts]
        return [np.flatnonzero([each == kind for each in kinds]) for kind in dict.fromkeys(kinds)]

    def states(self, values: Floats) -> Floats:
        flat = self.matrix @ values[: self.matrix.shape[1]]
        return self.system.tidied(flat.reshape(self.constant.shape) + self.constant)

    def _margins(self, states: Floats) -> Floats:
        return self.screening.margins(states, self.pool.excess(states).max(axis=0, initial=-np.inf))

    def simulate(self, values: Floats, threads: int, confirm: bool) -> pd.DataFrame:
        passed = (self._margins(self.states(values)) <= 0).all()
        simulate = self.screening.confirm if passed and confirm else self.screening.table
        return simulate(threads).set_axis(self.labels)

    def caveats(self, values: Floats) -> list[str]:
        return self.system.caveats(self.states(values))

    def relaxed_margins(self, values: Floats) -> Floats:
        return np.where(self.broken(values), -np.inf, self._margins(self.states(values)))

    def cut_relaxation(self, values: Floats, hours: Mask) -> bool:
        states = self.states(values)
        self._cut(states, hours)
        return self._enforce(states, _FEW, _NEAR)

    def tighten(self, values: Floats, table: pd.DataFrame) -> bool:
        unsafe, before = ~truth.is_safe(table) & ~self.broken(values), len(self.pool.rows)
        if unsafe.any():
            self._cut(self.states(values), unsafe)
            self.anticipate(values)
        return len(self.pool.rows) > before

    def _cut(self, states: Floats, unsafe: Mask) -> None:
        """For each criterion that an hour breaks, add cuts for the trips that break it most."""
        self._margins(states)
        pool, known, jobs = self.pool, self.pool.excess(states), []
        every = np.where(unsafe[:, None, None], self.screening.ratios, 0)
        failed = np.where(np.isnan(every).any(axis=2), np.inf, 0)
        by_check = [*np.nan_to_num(every).transpose(2, 0, 1), failed]
        checks = [*enumerate(self.planes.limits), (NO_CHECK, None)]
        for (check, name), ratios in zip(checks, by_check, strict=True):
            ranks = np.argsort(np.argsort(-ratios, axis=1), axis=1)
            hours, trips = np.nonzero((ratios > _CUT_ABOVE) & (ranks < _MOST_TRIPS))
            worst = ratios[hours, trips]
            alike = [name in (None, cut.criterion) for cut in pool.cuts]
            depth = known[:, hours, trips][alike].max(axis=0, initial=-np.inf)
            wanted = _DEEP_ENOUGH * (1 - 1 / worst) if name else 0
            new = (depth < np.maximum(wanted, _LEAST_DEPTH)) | self._all_rows(known, hours, trips)
            jobs += [(*job, check) for job in zip(worst[new], hours[new], trips[new], strict=True)]
        # The worst hours tend to be alike, so the cuts are spread from the worst to the least bad.
        jobs = sorted(jobs, reverse=True)[:: max(-(-len(jobs) // _MOST_CUTS), 1)]
        for trip in sorted({int(job[2]) for job in jobs}):
            worst, hours, _, own = map(
                np.array, zip(*(j for j in jobs if j[2] == trip), strict=True)
            )
            cuts = self.planes.cuts(states[hours], trip, own, np.where(own < 0, np.nan, worst))
            for hour, cut in zip(hours.tolist(), cuts, strict=True):
                if cut is not None:
                    self._keep(cut, states[hour], hour, len(known))

    def _all_rows(self, excess: Floats, hours: Indices, trips: Indices) -> Mask:
        """Whether the deepest known cut is a row already, so that only a new one can help."""
        if not len(excess):
            return np.ones(len(hours), bool)
        keys = np.column_stack([excess[:, hours, trips].argmax(axis=0), hours, trips]).tolist()
        return np.array([tuple(key) in self.pool.rows for key in keys], bool)

    def _keep(self, cut: Cut, state: Floats, hour: int, first_new: int) -> None:
        pool, both = self.pool, np.array([state, cut.contact])
        useful: dict[Response, Floats] = {}
        depth = float(pool.excess_of(cut, both, useful)[0, cut.trip])
        if depth < _LEAST_DEPTH:
            # The secure set is not convex here, so the cut is moved in, for this hour alone.
            margin = np.nan_to_num(self.screening.ratios[hour, cut.trip].max() - 1, nan=_NEAR)
            inwards = np.clip(margin, 0, _NEAR) + UNIT_AIM - depth
            pool.keep(replace(cut, bound=cut.bound - inwards), hour, False)
            return
        for number in range(first_new, len(pool.cuts)):
            at_state, at_contact = pool.excess_of(pool.cuts[number], both, useful)[:, cut.trip]
            touches = at_contact > cut.ratio - 1 - (1 - _AS_DEEP) * min(depth, _NEAR)
            if pool.shared[number] and at_state > _AS_DEEP * depth and touches:
                return
        # A cut at a jump is only a guess, unless all that it asks for is some inertia.
        shared = cut.criterion is not None or not cut.weights[self.system.output].any()
        pool.keep(cut, hour, shared)
        if shared:
            self._known.append(cut)

    def anticipate(self, values: Floats) -> None:
        integer = self.master.whole.any()
        self._enforce(self.states(values), *((_MANY, _WITHIN_REACH) if integer else (_FEW, _NEAR)))

    def _enforce(self, states: Floats, nearest: int, reach: float) -> bool:
        """Give each hour rows for its `nearest` cuts, under the trips that come within `reach`."""
        excess = self.pool.excess(states)
        worst, chosen = excess.max(axis=2), np.zeros(excess.shape[:2], bool)
        for cuts in self._kinds():
            ranks = np.argsort(-worst[cuts], axis=0, kind="stable")[:nearest]
            chosen[cuts[ranks], np.arange(len(states))] = True
        return self.pool.add_rows(chosen[..., None] & (excess > -reach))

    def _errors(self, states: Floats) -> tuple[Floats, Floats]:
        """(cut, hour): each cut's excess under its worst trip, and how much too high that is."""
        self._margins(states)
        excess, names = self.pool.excess(states), list(self.planes.limits)
        trips, errors = excess.argmax(axis=2), np.zeros(excess.shape[:2])
        for number, cut in enumerate(self.pool.cuts):
            if cut.criterion:
                ratios = self.screening.ratios[np.arange(len(states)), trips[number]]
                ratios = ratios[:, names.index(cut.criterion)]
                errors[number] = np.where(ratios > 0, excess[number].max(axis=1) + 1 - ratios, 0)
        return excess.max(axis=2), errors - UNIT_AIM

    def loosen(self, values: Floats, table: pd.DataFrame, gap: float) -> bool:
        excess, errors = self._errors(states := self.states(values))
        earlier = zip(states, self._loosened_at, strict=True)
        moves = np.array([sum(np.allclose(state, old) for old in own) for state, own in earlier])
        active = truth.is_safe(table) & (moves < _MOST_MOVES)
        active = active & (excess - values[self.slack] > -_ACTIVE)
        pairs = np.argwhere(active & (errors > max(gap, BEYOND))).tolist()
        for number, hour in pairs:
            self.pool.move(number, hour, errors[number, hour])
        for hour in {hour for _, hour in pairs}:
            self._loosened_at[hour].append(states[hour])
        return bool(pairs)

    def admit(self, values: Floats, table: pd.DataFrame) -> bool:
        excess = self.pool.excess(self.states(values)).max(axis=2)
        pairs = np.argwhere((excess > 0) & truth.is_safe(table) & self.broken(values)).tolist()
        for number, hour in pairs:
            self.pool.move(number, hour, excess[number, hour])
        return bool(pairs)

    def feeding(self, hours: Mask) -> Indices:
        return np.unique(self.matrix[np.flatnonzero(hours.repeat(self.constant.shape[1]))].indices)

    def prices(self, duals: Floats) -> pd.DataFrame:
        return prices(self.pool, duals, self.labels)

    def cut_table(self) -> pd.DataFrame:
        pool, system, labels = self.pool, self.system, [*self.labels, None]
        names = [*system.quantities, *(f"useful_{name}" for name in system.names), "bound"]
        rows = [[*cut.weights, *-cut.reserve, cut.bound] for cut in pool.cuts]
        about = {
            "criterion": [cut.criterion for cut in pool.cuts],
            "contingency": [system.trips[cut.trip].name for cut in pool.cuts],
            "found_at": [labels[origin] for origin in pool.origins],
            "shared": pool.shared,
        }
        weights = pd.DataFrame(np.reshape(rows, (-1, len(names))), columns=names)
        return pd.concat([weights, pd.DataFrame(about)], axis=1)

    def _overlaps(self) -> Floats:
        """(cut, cut): how much each overrates the state at which another touches the boundary."""
        cuts, useful = self.pool.cuts, dict[Response, Floats]()
        contacts = np.reshape([cut.contact for cut in cuts], (-1, self.constant.shape[1]))
        trips, ratios = [cut.trip for cut in cuts], np.array([cut.ratio for cut in cuts])
        overlaps = np.zeros((len(cuts), len(cuts)))
        for row, cut in zip(overlaps, cuts, strict=True):
            excess = self.pool.excess_of(cut, contacts, useful)[np.arange(len(cuts)), trips]
            alike = [cut.criterion is not None and cut.criterion == c.criterion for c in cuts]
            row[alike] = (excess + 1 - UNIT_AIM - np.maximum(ratios, 1 - UNIT_AIM))[alike].clip(0)
        return overlaps * np.array(self.pool.shared)[:, None]

    def excluded(self, values: Floats) -> pd.DataFrame:
        depths = self._overlaps().max(axis=0, initial=0)
        deepest = [n for n in np.argsort(-depths)[:_MOST_LISTED] if depths[n] > BEYOND]
        columns = [*self.problem.sampled, "margin"]
        if not deepest:
            return pd.DataFrame(columns=columns)
        table = self.system.table(np.array([self.pool.cuts[n].contact for n in deepest]), None, 1)
        return table.loc[truth.is_safe(table), columns]

    def exclusion_cost(self, duals: Floats) -> float:
        cuts = [number for number, _, _ in self.pool.rows]
        depths = self._overlaps().max(axis=1, initial=0)[cuts]
        return float(ROW_SCALE * abs(duals[list(self.pool.rows.values())]) @ depths)

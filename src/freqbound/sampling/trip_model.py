"""What one solve of a grid says about the dispatches around it.

A criterion grows as a power of the MW that a trip loses, times a factor for the rest of the system.
That is exact to first order where there is a gradient, and holds much further out than a plane
does. It also lets one gradient stand for the trips that have none, and for the units that are not
among the largest yet. Without those, each step would only hand the worst trip to the next unit.
"""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.dispatch import Dispatch
from freqbound.sampling.linearisation import FLAT, UNKNOWN, Planes
from freqbound.sampling.space import Space

#: The power is 1 in a linear system, and grows as governors run out of headroom.
_LEAST_POWER, _MOST_POWER = 0.5, 4.0
#: A trip whose value is below this share of the worst is taken to be linear.
_LIKE_THE_WORST = 0.6
#: A point that diverged is taken to be this far over its limits, so its next loss is a third less.
_DIVERGED_RATIO = 1.5
#: Below this value/limit a logarithm says too little.
_SMALLEST_RATIO = 0.01
#: A unit whose trip was not simulated is taken to be like the median of so many of the largest.
_USUAL_TRIPS = 5
#: It gets a constraint if it can give this share of the loss that would bind.
_WITHIN_REACH = 0.8
#: The most constraints in one step. A trip beyond them is met by a later step.
_MOST_CONSTRAINTS = 40
#: Units that take up the balance keep this share of their range clear, for the losses.
_CLEAR = 0.01


class Variables:
    """What a step moves, in spreads: the steered parameters, then each island's free units."""

    def __init__(self, space: Space, dispatch: Dispatch) -> None:
        self.space, self.dispatch, count = space, dispatch, len(space.steered)
        places = np.full(len(space.problem.sampled) + 1, -1)
        places[space.steered] = range(count)
        #: For each unit, the variables that are its `mw_` and its `on_`, or −1.
        self.mw, self.on = places[dispatch.mw_rows], places[dispatch.on_rows]
        ranges = (dispatch.high - dispatch.low) * dispatch.free
        spreads = [max(np.linalg.norm(ranges[here]) / 12**0.5, 1) for here in dispatch.islands]
        self.spread = np.concatenate([space.spread[:, 0], spreads])
        self.whole = np.concatenate([space.whole[:, 0], np.zeros(len(spreads), bool)])
        self.rest = count + np.arange(len(spreads))
        names = np.array(list(space.problem.sampled))[space.steered]
        self.loads = np.flatnonzero(np.isin(names, dispatch.load_names))
        self.can_trip = np.zeros(len(self.mw), bool)
        for event in dispatch.model.grid.events.values():
            self.can_trip[[*event.candidates, *event.units[: len(event.units) == 1]]] = True


@dataclass
class Constraints:
    """At the target where rows · step + excess = 0, and above it where that is positive."""

    rows: Floats
    excess: Floats
    #: Whether its trip was simulated.
    seen: Mask


class Surroundings:
    """One point. `mw` and `on` are by its power flow, and `high` is the most a unit may give."""

    def __init__(
        self, variables: Variables, point: Floats, mw: Floats, on: Floats, high: Floats
    ) -> None:
        self.variables, self.point, self.on, self.high = variables, point, on, high
        dispatch, spread = variables.dispatch, variables.spread
        self.mw = np.where(on > 0, mw, np.clip(mw, dispatch.low, dispatch.high))
        free = dispatch.free * on * dispatch.model.flow.balance.ratings
        shares = free / np.maximum(np.bincount(dispatch.island, free), 1e-9)[dispatch.island]
        #: (2, unit): the two variables that move a unit's infeed, and the MW in a spread of each.
        self._movers = np.array(
            [np.where(dispatch.free, variables.rest[dispatch.island], variables.mw), variables.on]
        )
        # A unit that is off is pinned unless the step starts it, and then it is wholly on.
        rates = [np.where(dispatch.free, shares, np.where(on > 0, on, 1)), self.mw]
        self._rates = np.where(self._movers >= 0, rates * spread[self._movers], 0)
        #: (island, variable): the change in generation less load, which must be nil.
        self.balance = np.array([self._loss_slopes(here) for here in dispatch.islands])
        for variable in variables.loads:
            moved = np.column_stack([point, point])
            moved[variables.space.steered[variable], 1] += spread[variable]
            self.balance[:, variable] = -np.diff(dispatch.demand(moved), axis=0)[0]

    def _loss_slopes(self, units: Indices | Mask) -> Floats:
        movers, size = np.maximum(self._movers[:, units], 0), len(self.variables.spread)
        return np.bincount(movers.ravel(), self._rates[:, units].ravel(), size).astype(float)

    def box(self) -> Floats:
        """(2, variable): the steps down and up to the bounds and to the units' limits."""
        variables, dispatch = self.variables, self.variables.dispatch
        box = np.zeros((2, len(variables.spread)))
        box[:, : variables.rest[0]] = np.array(variables.space.room(self.point[:, None]))[..., 0]
        gaps, own = np.array([dispatch.low, self.high]) - self.mw, variables.mw >= 0
        box[:, variables.mw[own]] = gaps[:, own] / variables.spread[variables.mw[own]]
        clear = _CLEAR * (dispatch.high - dispatch.low)
        free = np.array([np.minimum(gaps[0] + clear, 0), np.maximum(gaps[1] - clear, 0)])
        for rest, here in zip(variables.rest, dispatch.islands, strict=True):
            box[:, rest] = free @ (self.on * dispatch.free * here) / variables.spread[rest]
        return box

    def _of_inertia(self) -> Floats:
        """The slopes of a criterion's logarithm, if it fell as the inertia rose."""
        variables, kinetic = self.variables, self.variables.dispatch.kinetic_mws
        slopes, own = np.zeros(len(variables.spread)), variables.on >= 0
        slopes[variables.on[own]] = -kinetic[own] / max(kinetic @ self.on, 1e-9)
        return slopes * variables.spread

    def _parts(self, slopes: Floats, units: Indices) -> tuple[float, Floats]:
        """Split a logarithm's slopes into the power of the loss, and the rest of the system's."""
        variables, dispatch = self.variables, self.variables.dispatch
        slopes = np.concatenate([slopes, np.zeros(len(variables.rest))])
        # A gradient counts the units that make room. That part is the same for all, and a step
        # that keeps the balance does not feel it.
        for balance, here in zip(self.balance, dispatch.islands, strict=True):
            others = here & (variables.mw >= 0) & (self.on > 0)
            others[units] = False
            if others.any() and not dispatch.free[here].any():
                at = variables.mw[others]
                felt = np.ones(len(slopes))
                felt[variables.mw[(self.on == 0) & (variables.mw >= 0)]] = 0
                shift = np.median(slopes[at] / balance[at])
                slopes = (slopes - shift * balance) * felt
        loss = float(self.mw[units] @ self.on[units])
        if not loss > 0:
            return 1.0, slopes
        own, power = self._loss_slopes(units) / loss, 1.0
        if len(units) == 1 and (at := variables.mw[units[0]]) >= 0:
            power = float(np.clip(slopes[at] / own[at], _LEAST_POWER, _MOST_POWER))
        return power, slopes - power * own

    @property
    def worst_trip(self) -> frozenset[int]:
        return frozenset(self._tripped[int(self._ratios.max(axis=0).argmax())].tolist())

    def has_seen(self, units: frozenset[int]) -> bool:
        return any(units == frozenset(each.tolist()) for each in self._tripped)

    def learn(self, planes: Planes, tripped: list[Indices], failed_under: int) -> None:
        """Take in the solve here: its planes, and the units that each contingency trips."""
        self.worst, self._tripped = float(planes.worst[0]), tripped
        self._losses = np.array([self.mw[units] @ self.on[units] for units in tripped])
        self._ratios = planes.ratios.reshape(-1, len(tripped))
        #: By (criterion, contingency): the power and the system's slopes, where a solve gave them.
        self._known: dict[tuple[int, int], tuple[float, Floats]] = {}
        if self.worst >= UNKNOWN:
            self._ratios = np.zeros((1, len(tripped)))
            self._ratios[0, failed_under] = _DIVERGED_RATIO
            self._known[0, failed_under] = 1.0, self._of_inertia()
            return
        for place in np.flatnonzero(planes.squares[:, 0] > 2 * FLAT).tolist():
            key, ratio = divmod(place, len(tripped)), planes.ratios[place, 0]
            scale, units = (
                (ratio, tripped[key[1]]) if ratio > _SMALLEST_RATIO else (1, np.arange(0))
            )
            self._known[key] = self._parts(planes.slopes[place, :, 0] / scale, units)

    def _lent(self, criterion: int) -> tuple[float, Floats]:
        """What the criterion's worst trip lends to others, under which its unit keeps running."""
        known = [case for kind, case in self._known if kind == criterion]
        if not known:
            return 1.0, self._of_inertia()
        worst = max(known, key=lambda case: self._ratios[criterion, case])
        (power, slopes), own = (
            self._known[criterion, worst],
            self.variables.on[self._tripped[worst]],
        )
        slopes = slopes.copy()
        slopes[own[own >= 0]] = self._of_inertia()[own[own >= 0]]
        return power, slopes

    def constraints(self, target: float, tolerated: dict[int, Floats]) -> Constraints:
        """Those that are violated or that a step could run into, the likeliest first.

        `tolerated` is a search's memory, which this adds to: for each criterion, the loss of each
        unit that the system stands, against that of a usual one.
        """
        variables, tripped, losses = self.variables, self._tripped, self._losses
        counted = self._ratios > _SMALLEST_RATIO
        lent = [self._lent(criterion) for criterion in range(len(counted))]
        alike = self._ratios > _LIKE_THE_WORST * self._ratios.max(axis=1, keepdims=True)
        powers = np.where(alike, [[power] for power, _ in lent], 1.0)
        for key, (power, _) in self._known.items():
            powers[key] = power
        #: The factor by which each loss could change before its criterion is at the target.
        allowed = (target / np.maximum(self._ratios, _SMALLEST_RATIO)) ** (1 / powers)
        # (urgency, criterion, contingency or −1, units, loss at the target, power)
        found: list[tuple[float, int, int, Indices, float, float]] = []
        for criterion, case in {*map(tuple, np.argwhere(counted).tolist()), *self._known}:
            factor, power = allowed[criterion, case], powers[criterion, case]
            found.append((1 / factor, criterion, case, tripped[case], losses[case] * factor, power))
        single = np.array([len(units) == 1 for units in tripped]) & (losses > 0)
        unseen = variables.can_trip & (self._movers >= 0).any(axis=0)
        for case in np.flatnonzero(single & counted.any(axis=0)).tolist():
            unseen[tripped[case]] = False
        for criterion in np.flatnonzero((counted & single).any(axis=1)).tolist():
            cases = np.flatnonzero(counted[criterion] & single)
            cases = cases[np.argsort(-losses[cases], kind="stable")[:_USUAL_TRIPS]]
            limits = losses[cases] * allowed[criterion, cases]
            usual, shares = np.median(limits), np.ones(len(unseen))
            if self.worst < UNKNOWN:
                shares = tolerated.setdefault(criterion, shares)
                shares[[tripped[case][0] for case in cases]] = limits / usual
            for unit in np.flatnonzero(
                unseen & (self.high > _WITHIN_REACH * usual * shares)
            ).tolist():
                most = usual * shares[unit]
                urgency = (self.mw[unit] * self.on[unit] + min(self.high[unit], most)) / (2 * most)
                found.append((urgency, criterion, -1, np.array([unit]), most, lent[criterion][0]))
        found.sort(key=lambda entry: (-entry[0], *entry[1:3]))
        rows, excess = np.zeros((0, len(variables.spread))), []
        parts = [rows]
        for _, criterion, case, units, most, power in found[:_MOST_CONSTRAINTS]:
            slopes = self._known.get((criterion, case), lent[criterion])[1]
            ratio = self._ratios[criterion, case]
            if case >= 0 and ratio <= _SMALLEST_RATIO:
                excess.append(ratio - target)
            elif most > 0:
                slopes = slopes + self._loss_slopes(units) * (power / most)
                excess.append(power * (self.mw[units] @ self.on[units] / most - 1))
            else:
                excess.append(np.log(ratio / target))
            parts.append(slopes[None])
        seen = np.array([entry[2] >= 0 for entry in found[:_MOST_CONSTRAINTS]], bool)
        return Constraints(np.concatenate(parts), np.array(excess), seen)

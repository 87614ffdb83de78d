"""Find where an insecure state meets the boundary, and make the cut that touches there."""

from dataclasses import dataclass, replace

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.optimize.units.response import Response, Shape, measured_powers
from freqbound.optimize.units.system import FALL, RISE, UNIT_AIM, UnitSystem

#: Every unit is at least this much on where a cut is made, so that it has a slope.
_TRACE = 1e-4
#: A cut may be made this far from its limit. Its error is then about the square of that.
_NEAR = 0.01
#: Regula falsi takes three to six steps, and up to twenty where the reserve is about to run out.
_MOST_STEPS = 30
#: A bracket that is this small a share of the way holds a jump.
_AT_JUMP = 1e-6
#: A step keeps away from the ends of its bracket, as shares of it.
_LEAST_STEP = (0.02, 0.98)
#: The share of the response's curvature that a cut uses. A cut that bends less than the boundary
#: is only weaker; one that bends more would exclude secure schedules.
_CURVATURE = 0.95
#: A cut for a state that is far from secure touches where no schedule is, and could be a little
#: too tight where they are. It is moved out by up to this share of the limit, so that later cuts
#: prevail.
_ROUGHNESS = 0.05
#: Marks a state that has no criterion, because it is infeasible, diverges or is uncertain.
NO_CHECK = -1


@dataclass(frozen=True, eq=False)
class Cut:
    """Admits a state if weights·state − reserve·useful reserve ≤ bound, in shares of the limit.

    A `general` cut describes an area with all its units. It holds for every plain trip, once its
    units are taken out of the sums, and `loss` times what the area loses is added.
    """

    weights: Floats
    reserve: Floats
    bound: float
    response: Response | None
    general: bool
    trip: int
    area: int
    #: FALL or RISE
    way: int
    #: The slopes by the area's loss, in MW, and by its kinetic energy, in MW·s.
    loss: float
    inertia: float
    #: On a grid, the part of every output's slope that comes from other units giving way.
    balancing: float
    criterion: str | None
    #: The state at which it was made, and the ratio there.
    contact: Floats
    ratio: float


class Planes:
    def __init__(self, system: UnitSystem) -> None:
        self.system, self.limits = system, truth.active_limits(system.problem.config)
        self.responses: dict[Shape, Response] = {}

    def cuts(self, states: Floats, trip: int, checks: Indices, ratios: Floats) -> list[Cut | None]:
        """For each state, a cut for the criterion whose ratio is given. None if none helps."""
        system = self.system
        starts = system.with_at_least(states, _TRACE)
        contacts, checks, smooth = self._walk(starts, trip, checks, ratios)
        found: list[Cut | None] = [None] * len(states)
        for row in np.flatnonzero(~smooth & np.isfinite(contacts).all(axis=1)):
            found[row] = self._at_jump(starts[row], contacts[row], trip)
        if (rows := np.flatnonzero(smooth)).size:
            contacts[rows] = system.smoothed(contacts[rows])
            linear = system.linearise(contacts[rows], trip, checks[rows])
            for row, ratio, slope, settles in zip(rows, *linear, strict=True):
                if np.isfinite(ratio) and slope.any():
                    criterion = list(self.limits)[checks[row]]
                    found[row] = self._tangent(
                        contacts[row], trip, criterion, ratio, slope, settles
                    )
        outwards = _ROUGHNESS * np.nan_to_num(1 - 1 / ratios, nan=1.0).clip(0) ** 2
        return [
            replace(cut, bound=cut.bound + amount) if cut and cut.response else cut
            for cut, amount in zip(found, outwards, strict=True)
        ]

    def _walk(
        self, starts: Floats, trip: int, checks: Indices, ratios: Floats
    ) -> tuple[Floats, Indices, Mask]:
        """Along the line to each state's anchor, by the Illinois form of regula falsi.

        Returns where each walk ended, the criterion there, and whether that is at its limit. At a
        jump it ends on the secure side. With no secure side, it stays, or is NaN if it must.
        """
        way = self.system.anchors(starts, trip) - starts
        count, free, checks = len(starts), checks == NO_CHECK, checks.copy()
        # The outer and the inner end. A ratio r is taken as (r − 1)/(r + 1), which is bounded and
        # nearly straight along the line. It is −1 at an anchor, which loses nothing.
        places = np.array([np.zeros(count), np.ones(count)])
        heights = np.array([np.nan_to_num((ratios - 1) / (ratios + 1), nan=1.0), -np.ones(count)])
        at, arrived, last = np.zeros(count), abs(ratios - 1) < _NEAR, np.full(count, -1)
        for _ in range(_MOST_STEPS):
            if not (rows := np.flatnonzero(~arrived & (places[1] - places[0] > _AT_JUMP))).size:
                break
            (outer, inner), (above, below) = places[:, rows], heights[:, rows]
            at[rows] = outer + (inner - outer) * np.clip(above / (above - below), *_LEAST_STEP)
            every = self.system.ratios(starts[rows] + at[rows, None] * way[rows], trip)
            checks[rows] = np.where(free[rows], np.nan_to_num(every).argmax(axis=1), checks[rows])
            ratio = every[np.arange(len(rows)), checks[rows]]
            side = (ratio <= 1).astype(int)
            heights[1 - side, rows] /= np.where(side == last[rows], 2, 1)
            places[side, rows], last[rows] = at[rows], side
            heights[side, rows] = np.nan_to_num((ratio - 1) / (ratio + 1), nan=1.0)
            arrived[rows] = abs(ratio - 1) < _NEAR
        secure = places[1] < 1
        at = np.where(arrived, at, np.where(secure, places[1], np.where(free, np.nan, 0)))
        return starts + at[:, None] * way, checks, arrived | (~secure & ~free)

    def _tangent(
        self, state: Floats, trip: int, criterion: str, ratio: float, slope: Floats, settles: bool
    ) -> Cut:
        system, gone = self.system, self.system.trips[trip].units
        others = np.setdiff1d(np.arange(len(system.on)), gone)
        area = self._area_that_binds(state, slope, others)
        infeed = system.losses[area, trip]
        way = RISE if infeed @ state < 0 else FALL
        kinetic = state[system.on[others]] @ system.kinetic_mws[others]
        inertia = slope[system.inertia[area]] / (
            1 if system.one_bus else kinetic / state[system.inertia[area]]
        )
        # A unit with headroom to spare has no slope of its own by its output.
        balancing = 0.0 if system.one_bus else float(slope[system.output[others]].min())
        loss = (slope - balancing) @ infeed / (infeed @ infeed) if infeed.any() else 0.0
        general = system.trips[trip].is_plain and bool(infeed.any())
        weights, reserve, response = slope.copy(), np.zeros(len(system.on)), None
        bound = float(slope @ state + 1 - UNIT_AIM - ratio)
        if general:
            # The tripped units' own part: their inertia here, and their response below.
            weights -= loss * infeed
            weights[system.on[gone]] += (
                inertia * system.kinetic_mws[gone] * (system.area[gone] == area)
            )
        if criterion != "rocof_hz_s":
            limits = system.problem.config.limits
            limit = limits.band_hz if criterion == "time_outside_s" else self.limits[criterion]
            settles |= criterion == "steady_state_hz"
            shape = Shape(way, float(limit or 0), bool(settles))
            if shape not in self.responses:
                # On a grid, no unit's output can be moved alone.
                about_here = shape, state, trip, list(self.limits).index(criterion), area
                measure = system.one_bus and not settles
                powers = measured_powers(system, *about_here) if measure else None
                self.responses[shape] = Response(system, shape, powers)
            response = self.responses[shape]
            tangent = response.tangent(state)
            worth = self._worth(state, slope, tangent, inertia) * (system.area == area)
            worth[gone] = 0
            reserve = _CURVATURE * worth
            weights += reserve @ tangent
            if general:
                reserve[gone] = [self._as_its_peers(worth, unit, area) for unit in gone]
        about = general, trip, area, way, float(loss), float(inertia), balancing, criterion
        return Cut(weights, reserve, bound, response, *about, state, ratio)

    def _area_that_binds(self, state: Floats, slope: Floats, others: Indices) -> int:
        system = self.system
        effects = abs(slope * state) @ system.membership
        sums = np.bincount(system.area[others], effects[others], len(system.areas))
        return int(sums.argmax())

    def _worth(self, state: Floats, slope: Floats, tangent: Floats, inertia: float) -> Floats:
        """What a MW of each unit's useful reserve takes off the ratio.

        More of a unit at the same output brings inertia and useful reserve, and nothing else.
        """
        system = self.system
        more = state / state[system.on[system.owner]]
        more[system.output] = 0
        gained, reserve = -(slope * more) @ system.membership, tangent @ more
        gained += inertia * system.kinetic_mws
        return np.divide(gained, reserve, out=np.zeros(len(reserve)), where=reserve > 0).clip(0)

    def _as_its_peers(self, worth: Floats, unit: int, area: int) -> float:
        """A tripped unit has no slope to show its worth. Too high a guess only weakens the cut."""
        system = self.system
        if system.area[unit] != area or system.gain_mw_hz[unit] == 0:
            return 0.0
        alike = worth[np.array(system.service) == system.service[unit]]
        return float(alike.max() if alike.any() else worth.max())

    def _at_jump(self, start: Floats, contact: Floats, trip: int) -> Cut:
        """With no slope to go by, ask for more inertia or a smaller loss, as the walk found."""
        system, weights = self.system, np.zeros(len(start))
        losses = system.losses[:, trip] @ start
        left = system.kinetic_mws * (1 - system.tripped[trip])
        energies = [np.bincount(system.area, left * s[system.on]) for s in (start, contact)]
        area = int(np.argmax(1 - energies[0] / np.maximum(energies[1], _TRACE)))
        weights[system.on] = -left * (system.area == area) / max(energies[1][area], _TRACE)
        if losses[area]:
            weights += system.losses[area, trip] / losses[area]
        bound, nothing = float(weights @ contact) - UNIT_AIM, np.zeros(len(left))
        return Cut(
            weights, nothing, bound, None, False, trip, area, FALL, 0, 0, 0, None, contact, 1
        )

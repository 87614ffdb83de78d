"""What a unit's headroom is worth against a trip, as a concave function that a MILP can hold.

A governor gives the smaller of its droop's call and its headroom. The first MW of headroom is
called at once and counts in full; the last is called only at the nadir, and counts for nothing.
With u the headroom as a share of the largest call, the unit's *useful reserve* is

    status · call · (1 − (1 − u)^q) / q.

If the fall is a parabola, q is 1.5 for a response that comes at once and 2 for one that builds up
slowly; in a fleet it is measured. If the frequency settles at its limit, every MW up to the
call counts, and q is 1.

A tangent plane in status and output sees one slope of this curve for each unit, and a fleet would
need a plane for every combination. So each unit gets a column that lies under the curve. The curve
only guides the solver: a cut still has the simulation's value and slopes where it touches.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, kron

from freqbound.arrays import Floats, Indices
from freqbound.optimize.master import Master
from freqbound.optimize.units.system import FALL, RISE, UnitSystem

#: q where it has not been measured, and the values among which it is sought.
_USUAL_POWER, _POWERS = 1.5, np.linspace(1.05, 2.5, 30)
#: q is measured at this u, and only for a unit that comes out within the bounds after it.
_MEASURED_AT, _MEASURABLE = 0.6, (0.2, 0.9)
#: The sizes of loss that are tried for that, each 9% above the last.
_LOSS_FACTORS = np.geomspace(1 / 4, 4, 32)
#: The corners of the curve in the MILP, as values of u. The chords are within 2% of its height.
_CORNERS = np.array([0, 0.4, 0.75, 1])


@dataclass(frozen=True)
class Shape:
    #: FALL or RISE
    way: int
    limit_hz: float
    #: Whether the frequency settles at the limit, and does not turn there.
    settles: bool


def calls(system: UnitSystem, deviation_hz: float) -> Floats:
    """The MW that each unit's droop asks for."""
    return system.gain_mw_hz * np.maximum(deviation_hz - system.deadband_hz, 0)


def with_room(system: UnitSystem, state: Floats, way: int, room: Floats) -> Floats:
    """The state, with each unit's output moved within its range to leave this much room."""
    first, state = system.rooms[way][0], state.copy()
    rates = first[:, system.output].diagonal()
    move = np.divide(room - first @ state, rates, out=np.zeros(len(room)), where=rates != 0)
    state[system.output] += move.clip(-system.ranges[RISE] @ state, system.ranges[FALL] @ state)
    return state


def measured_powers(
    system: UnitSystem, shape: Shape, state: Floats, trip: int, check: int, area: int
) -> Floats:
    """Each unit's q, from one simulation near `state` in which all have some headroom.

    The slope by a unit's status gives the curve's height there, and that by its output its slope.
    """
    status, gone = state[system.on], system.tripped[trip] > 0
    wanted = status * _MEASURED_AT * calls(system, shape.limit_hz)
    moved = with_room(system, state, shape.way, wanted)
    moves = (system.gain_mw_hz > 0) & ~gone
    state = system.smoothed(np.where(system.membership @ moves > 0, moved, state)[None])[0]
    # The loss is sized so that the frequency comes to about its limit again.
    sizes = np.where(system.membership @ gone > 0, _LOSS_FACTORS[:, None], 1)
    ratios = np.nan_to_num(system.ratios(state * sizes, trip)[:, check], nan=np.inf)
    state = state * sizes[abs(ratios - 1).argmin()]
    [ratio], [slope], [settles] = system.linearise(state[None], trip, np.array([check]))
    with np.errstate(all="ignore"):
        most = status * calls(system, ratio * shape.limit_hz)
        shares = np.min([room @ state for room in system.rooms[shape.way]], axis=0) / most
        kinetic = slope[system.inertia[area]] * system.kinetic_mws * status
        rates = system.rooms[shape.way][0][:, system.output].diagonal()
        found = (
            ((slope * state) @ system.membership - kinetic) / most * rates / slope[system.output]
        )
        powers = _POWERS[:, None]
        expected = _curve(shares, powers) / (1 - shares) ** (powers - 1)
    usable = moves & (shares > _MEASURABLE[0]) & (shares < _MEASURABLE[1]) & (found > 0)
    nearest = _POWERS[np.nan_to_num(abs(expected - found)).argmin(axis=0)]
    return np.where(usable & np.isfinite(found) & ~settles, nearest, _USUAL_POWER)


def _curve(shares: Floats, powers: Floats) -> Floats:
    return (1 - (1 - shares) ** powers) / powers


class Response:
    """One shape of useful reserve. Arrays are (state, unit), in MW."""

    def __init__(self, system: UnitSystem, shape: Shape, powers: Floats | None) -> None:
        self.system, self.shape, self.rooms = system, shape, system.rooms[shape.way]
        self.call = calls(system, shape.limit_hz)
        self.units = np.flatnonzero(self.call > 0)
        usual = np.full(len(self.call), 1.0 if shape.settles else _USUAL_POWER)
        self.powers = usual if powers is None else powers
        corners = (_CORNERS[[0, -1]] if shape.settles else _CORNERS)[:, None]
        heights = _curve(corners, self.powers)
        #: (straight piece, unit): its slope in u, and its height at u = 0. The last is level.
        self._slopes = np.vstack([np.diff(heights, axis=0) / np.diff(corners, axis=0), 0 * usual])
        self._heights = heights - self._slopes * corners

    def room(self, states: Floats) -> Floats:
        return np.min([states @ room.T for room in self.rooms], axis=0)

    def useful(self, states: Floats) -> Floats:
        """As the MILP has it."""
        most, room = states[:, self.system.on] * self.call, self.room(states)
        pieces = zip(self._heights, self._slopes, strict=True)
        return np.min([height * most + slope * room for height, slope in pieces], axis=0)

    def tangent(self, state: Floats) -> Floats:
        """(unit, quantity): the plane that touches each unit's curve at this state."""
        system, rooms = self.system, np.array([room @ state for room in self.rooms])
        every, most = np.arange(len(self.call)), state[system.on] * self.call
        shares = np.divide(rooms.min(axis=0), most, out=np.ones(len(most)), where=most > 0)
        shares = shares.clip(0, 1)
        slopes = np.where(shares < 1, (1 - shares) ** (self.powers - 1), 0)
        planes = slopes[:, None] * np.array(self.rooms)[rooms.argmin(axis=0), every]
        planes[every, system.on] += self.call * (_curve(shares, self.powers) - shares * slopes)
        return planes

    def add_to(self, master: Master, matrix: csr_array, constant: Floats) -> Indices:
        """Give each responding unit a column in each hour. Returns them as (hour, unit).

        The hours' states, one after another, are `matrix`·solution + `constant`.
        """
        units, hours = self.units, len(constant)
        free = np.full(hours * len(units), np.inf)
        columns = master.add_columns(-free, free)
        status = np.eye(constant.shape[1])[self.system.on[units]] * self.call[units, None]
        for height, slope in zip(self._heights, self._slopes, strict=True):
            for number, room in enumerate(self.rooms[: None if slope.any() else 1]):
                # Only a store's second room differs from its first.
                own = np.flatnonzero((room != self.rooms[0])[units].any(axis=1) | (number == 0))
                weights = (height[units, None] * status + slope[units, None] * room[units])[own]
                bound = csr_array(kron(eye_array(hours), csr_array(weights)) @ matrix)
                bound.resize(bound.shape[0], len(master.low) - len(columns))
                picked = kron(eye_array(hours), eye_array(len(units), format="csr")[own])
                high = (constant @ weights.T).ravel()
                master.add_rows(
                    csr_array(hstack([-bound, picked])), np.full(len(high), -np.inf), high
                )
        return columns.reshape(hours, len(units))

"""What the optimiser knows of a fleet or a grid: its units, its trips, and how to simulate them.

The simulation's parameters are not all linear in a schedule: a unit's `mw_` is its output if it
were fully on. So the cuts are written in *quantities*, one for each parameter, which are. Such a
parameter's quantity is the parameter times the unit's `on_`. A *state* is a row of quantities.
"""

import functools
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.grids.unit_table import units_of
from freqbound.optimize.tangents import Boundary
from freqbound.simulation.problem import Problem
from freqbound.simulation.table_solver import values_of

#: The ways that the frequency can go.
FALL, RISE = 1, -1
#: How far inside a limit a cut lies: the most that a grid's simulation marked `ok` is off.
UNIT_AIM = 5e-4
#: Less of a unit than this is the solver's rounding, and the unit is off.
OFF = 1e-7
#: With `largest`, an infeed this close to the last one that counts is tripped too. The simulation
#: ranks them by its own power flow, and an optimiser likes to hold many units at one level.
TIE = 0.03
#: A unit that is less than this beyond its range is there through the solver's rounding.
_ROUNDING_MW = 1e-2
#: A loss that does not shrink with its unit is survived by this many times the fleet.
_MANIFOLD = 10.0
#: Where a cut is made, a responding unit has at least this share of its range free, each way.
_SOME_ROOM = 1e-4


@dataclass(frozen=True)
class Trip:
    """One contingency of `UnitSystem.single`."""

    name: str
    #: Its key under `contingencies`.
    key: str
    #: The units that it takes out; none for a load step, a line or one module of a unit.
    units: Indices
    #: (area, quantity): the infeed that each area loses, in MW.
    loss: Floats
    #: Whether all that it does is take those units off one bus. Such trips share their cuts.
    is_plain: bool


@dataclass(frozen=True, eq=False)
class UnitSystem:
    """Arrays are by unit, unless it says otherwise. Sizes are those at `on_` = 1."""

    #: With the user's contingencies, and with the same ones named unit by unit.
    problem: Problem
    single: Problem
    trips: list[Trip]
    #: For a key with `largest`, how many of its trips count in each area.
    largest: dict[str, int]
    quantities: list[str]
    areas: list[str]
    area: Indices
    names: list[str]
    #: The name under which its response is priced.
    service: list[str]
    kinetic_mws: Floats
    #: The steady response of its governor, beyond the deadband.
    gain_mw_hz: Floats
    deadband_hz: Floats
    #: The positions of its status and of its output among the quantities.
    on: Indices
    output: Indices
    #: By quantity: its unit or −1, and whether it is a parameter times that unit's status.
    owner: Indices
    per_unit: Mask
    #: (unit, quantity) for each way that the frequency goes: the MW by which its output could be
    #: scheduled higher, or lower.
    ranges: dict[int, Floats]
    #: The units that the network's own model may not hold to those ranges.
    loose: Mask
    #: Like `ranges`, MW that its response cannot exceed. A store has two.
    rooms: dict[int, list[Floats]]
    #: By quantity: a unit that is fully on and has some headroom; 0 for the other quantities.
    typical: Floats
    #: The status of a unit when plenty of it is online.
    plenty: Floats
    #: By area: the quantity that varies its kinetic energy. A fleet's adds MW·s, a grid's scales.
    inertia: Indices
    #: Whether all of an area's units see one frequency, with no power flow between them.
    one_bus: ClassVar[bool] = True

    @functools.cached_property
    def simulated(self) -> Indices:
        """The quantity of each sampled parameter. A grid's swing unit may have none."""
        places = {name: place for place, name in enumerate(self.quantities)}
        return np.array([places[name] for name in self.problem.sampled])

    @functools.cached_property
    def membership(self) -> Floats:
        """(quantity, unit): 1 where the quantity is the unit's."""
        return (self.owner[:, None] == np.arange(len(self.on))).astype(float)

    @functools.cached_property
    def tripped(self) -> Floats:
        """(trip, unit): 1 where the trip takes the unit out."""
        return np.array([np.isin(np.arange(len(self.on)), t.units) for t in self.trips], float)

    @functools.cached_property
    def plain(self) -> Mask:
        return np.array([trip.is_plain for trip in self.trips])

    @functools.cached_property
    def losses(self) -> Floats:
        """(area, trip, quantity)"""
        return np.stack([trip.loss for trip in self.trips], axis=1)

    @functools.cached_property
    def _problems(self) -> list[Problem]:
        cases = self.single.cases
        return [replace(self.single, cases={trip.name: cases[trip.name]}) for trip in self.trips]

    def points(self, states: Floats) -> Floats:
        """The simulation's parameters. A unit that is off gets those of a typical one."""
        status = self._status(states)
        off = (self.owner >= 0) & (status < OFF)
        points = np.where(self.per_unit, states / np.maximum(status, OFF), states)
        return np.where(off, np.where(self.per_unit, self.typical, 0.0), points)[:, self.simulated]

    def _status(self, states: Floats) -> Floats:
        """For each quantity, the status of its unit."""
        return states[:, self.on[self.owner]]

    def with_at_least(self, states: Floats, status: Floats | float) -> Floats:
        """Each unit made up to this status with more of the typical kind."""
        missing = np.maximum(status - states[:, self.on], 0)
        return states + missing[:, self.owner] * self.typical

    def required(self, states: Floats, tie: float = TIE) -> Mask:
        """(state, trip): whether it has to be survived."""
        online = (states[:, self.on] > OFF) @ self.tripped.T > 0
        required = online | ~self.tripped.any(axis=1)
        for key, count in self.largest.items():
            ranked = np.array([t.key == key and len(t.units) > 0 for t in self.trips])
            if ranked.sum() > count:
                infeeds = states @ self.losses[:, ranked].transpose(0, 2, 1)
                last = np.sort(infeeds, axis=2)[..., -count, None]
                feeds = np.logical_or.reduce(self.losses[:, ranked] != 0, axis=2)[:, None]
                required[:, ranked] &= (feeds & (infeeds >= last - tie * abs(last))).any(axis=0)
        return required

    def anchors(self, states: Floats, trip: int) -> Floats:
        """States that survive the trip easily: plenty of every unit on, but none of its own."""
        anchors = self.with_at_least(states, self.plenty)
        if not self.trips[trip].is_plain:
            anchors *= np.where(self.owner >= 0, _MANIFOLD, 1)
        return anchors * (1 - self.membership @ self.tripped[trip])

    def smoothed(self, states: Floats) -> Floats:
        """States with nearly the same response, at which each responding unit has some room.

        With none it would show no slope, and the cut would deny that it can ever help. A store
        that is too empty to keep up even its present output is filled to that level.
        """
        states, responding = states.copy(), self.gain_mw_hz > 0
        up, down = (states @ self.ranges[way].T for way in (FALL, RISE))
        least = _SOME_ROOM * (up + down) * responding
        states[:, self.output] += (least - down).clip(0) - (least - up).clip(0)
        for room in (*self.rooms[RISE][1:], *self.rooms[FALL][1:]):
            stores = np.array([name.startswith("mwh_") for name in self.quantities])
            for unit, store in np.argwhere(room * stores):
                lacking = (least[:, unit] - states @ room[unit]).clip(0)
                states[:, store] = (states[:, store] + lacking / room[unit, store]).clip(0)
        return states

    def caveats(self, states: Floats) -> list[str]:
        return []

    def table(self, states: Floats, trip: int | None, threads: int) -> pd.DataFrame:
        """The simulation of one trip; with None, of all the user's contingencies."""
        problem = self.problem if trip is None else self._problems[trip]
        return simulate_trips(self.points(states), problem, threads)

    def ratios(self, states: Floats, trip: int) -> Floats:
        """(state, criterion): value / limit. NaN where there is no answer to rely on."""
        found = Boundary(self._problems[trip]).evaluate(self.points(states))
        return np.where(np.isnan(found.margin)[:, None], np.nan, found.ratios)

    def linearise(self, states: Floats, trip: int, checks: Indices) -> tuple[Floats, Floats, Mask]:
        """One criterion's ratio at each state, its slope by each quantity, and whether the
        deviation was largest at the end of the simulation. Every unit must be a little on.
        """
        points, boundary = self.points(states), Boundary(self._problems[trip])
        found, rows = boundary.evaluate(points, True), np.arange(len(states))
        ratio, by_parameter = found.ratios[rows, checks], found.slopes[rows, checks]
        null = np.flatnonzero(np.isfinite(ratio) & ~np.isfinite(by_parameter).all(axis=1))
        if null.size:
            by_parameter[null] = boundary.linearise(points[null], checks[null])[1]
        slopes, status = np.zeros(states.shape), self._status(states).clip(OFF)
        slopes[:, self.simulated] = by_parameter
        slopes = np.where(self.per_unit, slopes / status, slopes)
        slopes[:, self.on] -= (slopes * states / status * self.per_unit) @ self.membership
        return ratio, slopes, found.largest_at_end

    def tidied(self, states: Floats) -> Floats:
        """Without the solver's rounding, which could put a unit just beyond its range."""
        states = states.copy()
        states[:, self.on] = states[:, self.on].clip(0)
        for way, room in self.ranges.items():
            beyond = -(states @ room.T)
            states[:, self.output] -= way * np.where(beyond < _ROUNDING_MW, beyond.clip(0), 0)
        return states


def simulate_trips(points: Floats, problem: Problem, threads: int) -> pd.DataFrame:
    """The table of `truth.simulate`, with a column `trip`."""
    table = truth.simulate(points, problem, threads)
    table.insert(table.columns.get_loc("contingency") + 1, "trip", _tripped_in(problem, table))
    return table


def _tripped_in(problem: Problem, table: pd.DataFrame) -> list[str | None]:
    """The units that each row's contingency takes out, by name. `largest` differs by row."""
    model = problem.tables
    assert model is not None
    names, found = (
        [getattr(u, "name", u.label) for u in units_of(model)],
        np.full(len(table), None, object),
    )
    points = table[list(problem.sampled)].to_numpy().T
    for case in table["contingency"].dropna().unique():
        rows = np.flatnonzero((table["contingency"] == case) & (table["status"] != "infeasible"))
        if rows.size:
            switches, _ = model.switches({case: values_of(problem, points[:, rows], case)})[case]
            gone = ([names[n] for n in column if 0 <= n < len(names)] for column in switches.T)
            found[rows] = [", ".join(units) or None for units in gone]
    return found.tolist()

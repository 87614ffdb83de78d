"""A power flow in which a regulated bus is held exactly, until its units reach their limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from freqbound.arrays import Floats, Indices
from freqbound.grids.description import Description

Phasors = NDArray[np.complex128]
#: The mismatch that is left, per unit, and how far a unit may pass a limit, in MW or Mvar.
_MISMATCH, _SLACK = 1e-9, 1e-4
_MOST_ITERATIONS, _MOST_SWITCHES = 30, 40
#: The longest step in an angle or a voltage, and the voltage below which a solution is false.
_LONGEST_STEP, _LOWEST_VOLTAGE = 0.25, 0.5


class NoAnswerError(Exception):
    """The equations give this point no criteria. The text says why."""


def admittances(grid: Description, opened: Iterable[int] = ()) -> tuple[sparse.csr_array, Indices]:
    """The matrix of branches and shunts, and a number for each bus's island."""
    case, at, opened = grid.case, grid.places, set(opened)
    entries = [(at[shunt.bus], at[shunt.bus], shunt.admittance) for shunt in case.shunts]
    for b in (b for place, b in enumerate(case.branches) if place not in opened):
        i, j = at[b.start], at[b.end]
        entries += [(i, i, b.from_from), (i, j, b.from_to), (j, i, b.to_from), (j, j, b.to_to)]
    rows, columns, values = zip((0, 0, 0j), *entries, strict=True)
    shape = len(at), len(at)
    joined = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    return sparse.csr_array((values, (rows, columns)), shape), connected_components(joined)[1]


@dataclass(frozen=True)
class OperatingPoint:
    voltages: Phasors
    #: For each unit: its share that is on, and its MW and Mvar if all of it were.
    online: Floats
    outputs: Phasors
    #: +1 or −1 for a unit at a reactive limit.
    limited: Floats
    #: What each load draws, in MW and Mvar.
    demands: Phasors


class LoadFlow:
    """The case as it is given is solved first, with its swing units taking the mismatch."""

    def __init__(self, grid: Description) -> None:
        self._grid, case, at = grid, grid.case, grid.places
        self._matrix, self._islands = admittances(grid)
        units = [unit.generator for unit in grid.units]
        self._at = np.array([at[unit.terminal] for unit in grid.units])
        self._island_of = self._islands[self._at]
        self._references = np.unique(self._islands, return_index=True)[1]
        running = np.array([g.in_service for g in units])
        ratings = np.array([max(g.mva, abs(g.mw)) for g in units])
        swings = running & np.array([case.buses[at[g.bus]].swing for g in units])
        for here in (self._island_of == island for island in range(len(self._references))):
            if not swings[here].any():
                swings[np.argmax(ratings * (here & running))] = True
        self._regulate(swings)
        self._orders, self._weights = np.array([g.mw for g in units]), ratings * swings
        self._low = self._floor = np.full(len(units), -np.inf)
        self._high = self._ceiling = -self._low
        stored = [(bus.voltage or 1) * np.exp(1j * np.radians(bus.angle_deg)) for bus in case.buses]
        limited = 1.0 * (self._mvar >= self._most - _SLACK) - (self._mvar <= self._least + _SLACK)
        try:
            self._base = self._solve({}, np.array(stored), limited)
        except NoAnswerError:
            self._base = self._solve({}, np.ones(len(stored), complex), limited)

        self._orders = self._base.outputs.real
        low, high = np.array([(g.mw_min, g.mw_max) for g in units]).T
        self._low = np.where(running, np.minimum(low, self._orders), low)
        self._high = np.where(running, np.maximum(high, self._orders), high)
        if grid.settings.balance == "shared":
            movable = self._high > self._low
            takes = movable & [f"mw_{g.label}" not in grid.parameters for g in units]
            nobody = np.bincount(self._island_of, takes)[self._island_of] == 0
            self._weights = ratings * np.where(nobody, movable | swings, takes)
            self._floor, self._ceiling = self._low, self._high

    def _regulate(self, swings: np.ndarray) -> None:
        """Units that hold one bus keep the file's Mvar, and divide a change by their sizes."""
        grid, limited = self._grid, self._grid.settings.reactive_limits
        rows, self._setpoints = [], np.full(len(grid.places), np.nan)
        for unit, swing in zip(grid.units, swings, strict=True):
            g = unit.generator
            holds = swing or (g.regulates is not None and (not limited or g.mvar_min < g.mvar_max))
            bus = grid.places[g.regulates if limited and g.regulates else unit.terminal]
            bounds = (g.mvar_min, g.mvar_max) if limited and holds and not swing else (-1e30, 1e30)
            voltage = g.setpoint if limited else grid.case.buses[bus].voltage
            rows.append((bus, voltage, g.mvar, holds * g.mva * max(g.share, 1) / 100, *bounds))
        buses, voltages, self._mvar, self._sizes, self._least, self._most = np.array(rows).T
        self._held = buses.astype(np.intp)
        for n in sorted(range(len(rows)), key=lambda n: not grid.units[n].generator.in_service):
            if self._sizes[n] and np.isnan(self._setpoints[self._held[n]]):
                self._setpoints[self._held[n]] = voltages[n]

    def solve(self, values: Mapping[str, float]) -> OperatingPoint:
        """Raises NoAnswerError if there is no power flow within the units' limits."""
        return self._solve(values, self._base.voltages, self._base.limited)

    def _share(self, orders: Floats, on: Floats, extra: Floats) -> tuple[Floats, Floats]:
        """Each unit's MW once each island gives `extra` more, and its share of one more MW."""
        mw, shares = orders.copy(), np.zeros(len(orders))
        for island, wanted in enumerate(extra):
            free = takers = (self._island_of == island) & (self._weights * on > 0)
            if not takers.any():
                raise NoAnswerError("no unit is on that could keep the balance")
            while True:
                left = wanted - on[takers & ~free] @ (mw - orders)[takers & ~free]
                shares[takers] = (self._weights * free)[takers] / (on @ (self._weights * free))
                mw[free] = (orders + shares * left)[free]
                beyond = free & ((mw > self._ceiling) if wanted > 0 else (mw < self._floor))
                if not beyond.any() or (beyond == free).all():
                    break
                mw[beyond], free = np.clip(mw, self._floor, self._ceiling)[beyond], free & ~beyond
        return mw, shares

    def _solve(
        self, values: Mapping[str, float], voltages: Phasors, limited: Floats
    ) -> OperatingPoint:
        case, units = self._grid.case, self._grid.units
        on = np.array([values.get(f"on_{u.label}", u.generator.in_service) for u in units], float)
        orders = np.array(
            [values.get(f"mw_{u.label}", mw) for u, mw in zip(units, self._orders, strict=True)]
        )
        loads = np.zeros((3, len(case.loads)), complex)
        for column, x in zip(loads.T, case.loads, strict=True):
            scale = values.get("load_scale", 1) * values.get(f"load_scale_area_{x.area}", 1)
            column[:] = scale * x.power - x.generation, scale * x.current, scale * x.impedance
        at = np.array([self._grid.places[load.bus] for load in case.loads], np.intp)
        drawn = np.zeros((3, len(voltages)), complex)
        np.add.at(drawn.T, at, loads.T)
        for bus, power in (end for link in case.links for end in link.injections):
            drawn[0, self._grid.places[bus]] -= power

        able, extra = (on > 0) & (self._sizes > 0), np.zeros(len(self._references))
        for _ in range(_MOST_SWITCHES):
            voltages, extra, outputs, change = self._newton(
                voltages, extra, drawn, orders, on, limited
            )
            wanted = self._mvar + self._sizes * change[self._held]
            new = 1.0 * (wanted > self._most + _SLACK) - (wanted < self._least - _SLACK)
            # At a bus that nobody holds any more, a unit comes back once the voltage does.
            surplus = (abs(voltages) - self._setpoints)[self._held]
            new = np.where(np.isnan(wanted), limited * (limited * surplus <= _MISMATCH), new)
            new = np.where(able, np.where(new * limited < 0, 0, new), limited)
            if (new == limited).all():
                break
            limited = new
        else:
            raise NoAnswerError("units go on and off their reactive limits without end")
        asked = np.array([orders, outputs.real])[:, on > 0]
        if ((asked < self._low[on > 0] - _SLACK) | (asked > self._high[on > 0] + _SLACK)).any():
            raise NoAnswerError("a unit is asked for more or less than it can give")
        if abs(voltages).min() <= _LOWEST_VOLTAGE:
            raise NoAnswerError("the power flow has no solution")
        demands = loads[0] + loads[1] * abs(voltages[at]) + loads[2] * abs(voltages[at]) ** 2
        return OperatingPoint(voltages, on, outputs, limited, demands)

    def _newton(
        self,
        voltages: Phasors,
        extra: Floats,
        drawn: Phasors,
        orders: Floats,
        on: Floats,
        limited: Floats,
    ) -> tuple[Phasors, Floats, Phasors, Floats]:
        """With these units at their limits. The last result is each held bus's change in Mvar.

        That takes the place of the bus's voltage among the unknowns, and is NaN at other buses.
        """
        count, base, diagonal = len(voltages), self._grid.case.mva, sparse.diags_array
        free = (on > 0) * (limited == 0) * self._sizes
        held = np.bincount(self._held, free, count) > 0
        angled = ~np.isin(np.arange(count), self._references)
        fixed = np.select(
            [on <= 0, limited > 0, limited < 0], [0, self._most, self._least], self._mvar
        )
        feeds = sparse.csr_array((on / base, (self._at, range(len(on)))), (count, len(on)))
        by_change = (
            1j * feeds @ sparse.csr_array((free, (range(len(on)), self._held)), feeds.T.shape)
        )
        size, angle = np.where(held, self._setpoints, abs(voltages)), np.angle(voltages)
        change, ends = np.zeros(count), np.cumsum([angled.sum(), len(extra), (~held).sum()])
        for _ in range(_MOST_ITERATIONS):
            mw, shares = self._share(orders, on, extra)
            outputs, v = mw + 1j * (fixed + free * change[self._held]), size * np.exp(1j * angle)
            sent = v * (self._matrix @ v).conj()
            taken = (drawn[0] + size * (drawn[1] + size * drawn[2])) / base
            mismatch = feeds @ outputs - taken - sent
            # Rounding alone leaves this much beside a breaker's tiny impedance.
            if (abs(mismatch) < _MISMATCH + 1e-14 * abs(self._matrix.diagonal())).all():
                return v, extra, outputs, np.where(held, change, np.nan)
            coupled = diagonal(v) @ self._matrix.conj() @ diagonal(v.conj())
            by_angle = 1j * (coupled - diagonal(sent))
            by_size = -(coupled + diagonal(sent)) @ diagonal(1 / size)
            by_size -= diagonal((drawn[1] + 2 * size * drawn[2]) / base)
            by_extra = feeds @ sparse.csr_array((shares, (range(len(on)), self._island_of)))
            slopes = sparse.hstack(
                [by_angle[:, angled], by_extra, by_size[:, ~held], by_change[:, held]], "csr"
            )
            try:
                factors = splu(sparse.vstack([slopes.real, slopes.imag], "csc"))
            except RuntimeError:
                break
            steps = np.split(-factors.solve(np.hstack([mismatch.real, mismatch.imag])), ends)
            cut = _LONGEST_STEP / abs(np.hstack([steps[0], steps[2], _LONGEST_STEP])).max()
            angle[angled] += cut * steps[0]
            size[~held] += cut * steps[2]
            change[held] += cut * steps[3]
            extra = extra + cut * steps[1]
        raise NoAnswerError("the power flow has no solution")

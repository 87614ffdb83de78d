"""The cuts of a fleet or a grid, and the rows that they have become.

A cut has a term for every unit. In an hour its sum is one column, so that each trip that shares
the cut adds only a short row.
"""

import numpy as np
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.optimize.master import Master
from freqbound.optimize.units.planes import Cut
from freqbound.optimize.units.response import Response
from freqbound.optimize.units.system import UnitSystem

#: Rows are in hundredths of a limit, which makes their weights on MW about 1.
ROW_SCALE = 100.0


class Pool:
    def __init__(
        self,
        system: UnitSystem,
        master: Master,
        matrix: csr_array,
        constant: Floats,
        slack: Indices,
    ) -> None:
        """The hours' states, one after another, are `matrix`·solution + `constant`."""
        self.system, self.master = system, master
        self.matrix, self.constant, self.slack = matrix, constant, slack
        self.cuts: list[Cut] = []
        #: The hour that each cut was made for, and whether it holds in the others too.
        self.origins: list[int] = []
        self.shared: list[bool] = []
        #: The row of each (cut, hour, trip), and the column of each (cut, hour).
        self.rows: dict[tuple[int, int, int], int] = {}
        self._sums: dict[tuple[int, int], int] = {}
        #: By how much each (cut, hour) has been moved outwards.
        self.moved: dict[tuple[int, int], float] = {}
        self._reserves: dict[Response, Indices] = {}

    def keep(self, cut: Cut, hour: int, shared: bool) -> None:
        self.cuts.append(cut)
        self.origins.append(hour)
        self.shared.append(shared)

    def by_unit(self, cut: Cut, states: Floats, useful: dict[Response, Floats]) -> Floats:
        """(state, unit): each unit's terms in the cut. `useful` is filled in as it is needed."""
        terms = (states * cut.weights) @ self.system.membership
        if cut.response is None:
            return terms
        if cut.response not in useful:
            useful[cut.response] = cut.response.useful(states)
        return terms - useful[cut.response] * cut.reserve

    def excess_of(self, cut: Cut, states: Floats, useful: dict[Response, Floats]) -> Floats:
        """(state, trip): positive where the cut cuts the state off; −∞ where it does not apply."""
        system, terms = self.system, self.by_unit(cut, states, useful)
        total = terms.sum(axis=1) + states @ (cut.weights * (system.owner < 0)) - cut.bound
        excess = np.full((len(states), len(system.trips)), -np.inf)
        if not cut.general:
            excess[:, cut.trip] = total
            return excess
        trips = np.flatnonzero(system.losses[cut.area].any(axis=1) & system.plain)
        own = cut.loss * states @ system.losses[cut.area, trips].T - terms @ system.tripped[trips].T
        excess[:, trips] = total[:, None] + own
        return excess

    def excess(self, states: Floats) -> Floats:
        """(cut, hour, trip)"""
        useful: dict[Response, Floats] = {}
        excess = np.full((len(self.cuts), len(states), len(self.system.trips)), -np.inf)
        for number, cut in enumerate(self.cuts):
            hours = slice(None) if self.shared[number] else [self.origins[number]]
            excess[number, hours] = self.excess_of(cut, states, useful)[hours]
        for (number, hour), amount in self.moved.items():
            excess[number, hour] -= amount
        return excess

    def add_rows(self, chosen: Mask) -> bool:
        """For each (cut, hour, trip) that has none yet. Returns whether there were any."""
        new = [key for key in map(tuple, np.argwhere(chosen).tolist()) if key not in self.rows]
        keys = np.array(new, np.intp).reshape(-1, 3)
        for number in np.unique(keys[:, 0]).tolist():
            self._add(number, *keys[keys[:, 0] == number, 1:].T)
        return bool(new)

    def _add(self, number: int, hours: Indices, trips: Indices) -> None:
        system, master, cut = self.system, self.master, self.cuts[number]
        if cut.response and cut.response not in self._reserves:
            self._reserves[cut.response] = cut.response.add_to(master, self.matrix, self.constant)
        fresh = np.array([h for h in np.unique(hours) if (number, h) not in self._sums], np.intp)
        if fresh.size:
            free, every = np.full(len(fresh), np.inf), np.ones((len(fresh), 1))
            columns = master.add_columns(-free, free)
            self._sums.update(
                {(number, h): c for h, c in zip(fresh.tolist(), columns, strict=True)}
            )
            matrix, rest = self._terms(cut, fresh, every * cut.weights, every * cut.reserve)
            master.add_rows(matrix - self._ones(columns), -rest, -rest)
        # What is left for a trip's row: its loss, less its own units' terms.
        gone = system.tripped[trips] * cut.general
        weights = cut.general * cut.loss * system.losses[cut.area, trips]
        weights = weights - gone @ system.membership.T * cut.weights
        matrix, rest = self._terms(cut, hours, weights, -gone * cut.reserve)
        matrix += self._ones(np.array([self._sums[number, hour] for hour in hours]))
        matrix -= ROW_SCALE * self._ones(self.slack[hours])
        moved = np.array([self.moved.get((number, hour), 0.0) for hour in hours])
        rows = master.add_rows(
            matrix, np.full(len(rest), -np.inf), ROW_SCALE * (cut.bound + moved) - rest
        )
        keys = ((number, h, t) for h, t in zip(hours.tolist(), trips.tolist(), strict=True))
        self.rows.update(zip(keys, rows.tolist(), strict=True))

    def _terms(
        self, cut: Cut, hours: Indices, weights: Floats, reserve: Floats
    ) -> tuple[csr_array, Floats]:
        """Weights·state − reserve·useful reserve, as rows of the master and their constants."""
        count, width = len(hours), self.constant.shape[1]
        row, quantity = np.nonzero(weights)
        places = row, hours[row] * width + quantity
        picked = csr_array((weights[row, quantity], places), (count, self.matrix.shape[0]))
        matrix = csr_array(picked @ self.matrix)
        matrix.resize(count, len(self.master.low))
        if cut.response:
            columns, units = self._reserves[cut.response][hours], cut.response.units
            places = np.arange(count).repeat(len(units)), columns.ravel()
            matrix -= csr_array((reserve[:, units].ravel(), places), matrix.shape)
        return ROW_SCALE * matrix, ROW_SCALE * (weights * self.constant[hours]).sum(axis=1)

    def _ones(self, columns: Indices) -> csr_array:
        count = len(columns)
        return csr_array(
            (np.ones(count), (np.arange(count), columns)), (count, len(self.master.low))
        )

    def move(self, number: int, hour: int, amount: float) -> None:
        """Move a cut outwards in one hour, by this share of its limit."""
        self.moved[number, hour] = self.moved.get((number, hour), 0.0) + amount
        keys = ((number, hour, trip) for trip in range(len(self.system.trips)))
        rows = np.array([self.rows[key] for key in keys if key in self.rows], np.intp)
        self.master.set_row_high(rows, self.master.row_high[rows] + ROW_SCALE * amount)

"""Simulate only the trips that could bind, and all of them before a schedule is called secure."""

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Mask
from freqbound.constraint import truth
from freqbound.optimize.units.system import FALL, RISE, UNIT_AIM, UnitSystem

#: In each hour, this many trips are simulated for each reason: the largest losses of each area,
#: each way, and those that the cuts rate worst.
_SCREENED = 2
#: A trip that loses fewer MW than this is not screened for its size.
_NO_LOSS_MW = 1e-3
#: A state that differs by less than this share has not changed.
_SAME = 1e-9
#: A missed trip is sought among the infeeds that are within this share of the largest ones.
_WIDE_TIE = 0.2
#: An hour that fails only in the full simulation is moved by this share of its nearest limit.
_AWAY = 0.002


class Screening:
    def __init__(self, system: UnitSystem, hours: int) -> None:
        self.system = system
        criteria = len(truth.active_limits(system.problem.config))
        #: (hour, trip, criterion) at the latest states: 0 if not simulated, NaN if no answer.
        self.ratios = np.zeros((hours, len(system.trips), criteria))
        self._states = np.full((hours, len(system.owner)), np.nan)
        #: The trips that are always simulated. On a grid, where a unit is matters as
        #: much as its size; and a load step has no size to rank it by.
        always = ~system.plain
        self._always = always
        #: (hour, trip): those that the screening once missed.
        self._watched = np.zeros((hours, len(system.trips)), bool)
        #: The latest full simulation of each hour, and its state.
        self._confirmed: pd.DataFrame | None = None
        self._confirmed_at = self._states.copy()

    def margins(self, states: Floats, rated: Floats) -> Floats:
        """Each hour's margin under the screened trips; infinite if one has no answer.

        `rated` (hour, trip) is the margin that the cuts expect, or −∞.
        """
        system, changed = self.system, _differ(states, self._states)
        required = system.required(states)
        chosen = (self._always & required) | (self._watched & system.required(states, 1.0))
        sizes = [way * states @ losses.T for losses in system.losses for way in (FALL, RISE)]
        hours = np.arange(len(states))[:, None]
        for score in (*(np.where(size > _NO_LOSS_MW, size, -np.inf) for size in sizes), rated):
            score = np.where(required, score, -np.inf)
            worst = np.argsort(-score, axis=1)[:, :_SCREENED]
            chosen[hours, worst] |= np.isfinite(score[hours, worst])
        # An hour with nothing to lose must still have a frequency, and so some inertia.
        chosen[~chosen.any(axis=1), 0] = True
        self.ratios[changed], self._states = 0, states
        self._simulate(chosen & changed[:, None])
        return self._worst().max(axis=1) - 1

    def _simulate(self, chosen: Mask) -> None:
        for trip in np.flatnonzero(chosen.any(axis=0)).tolist():
            hours = chosen[:, trip]
            self.ratios[hours, trip] = self.system.ratios(self._states[hours], trip)

    def _worst(self) -> Floats:
        """(hour, trip)"""
        return np.nan_to_num(self.ratios, nan=np.inf).max(axis=2)

    def table(self, threads: int) -> pd.DataFrame:
        """For the latest states, the row of each hour's worst screened trip."""
        worst, parts = self._worst().argmax(axis=1), []
        for trip in np.unique(worst).tolist():
            hours = np.flatnonzero(worst == trip)
            parts.append(self.system.table(self._states[hours], trip, threads).set_axis(hours))
        return pd.concat(parts).sort_index()

    def confirm(self, threads: int) -> pd.DataFrame:
        """The latest states under all the user's contingencies. A trip that was missed is kept."""
        states = self._states
        hours = np.flatnonzero(_differ(states, self._confirmed_at))
        parts = [] if self._confirmed is None else [self._confirmed.drop(hours)]
        if hours.size:
            parts.append(self.system.table(states[hours], None, threads).set_axis(hours))
        table = self._confirmed = pd.concat([part for part in parts if len(part)]).sort_index()
        self._confirmed_at[hours] = states[hours]
        unsafe = ~truth.is_safe(table)
        self._simulate(unsafe[:, None] & self.system.required(states, _WIDE_TIE))
        self._watched |= unsafe[:, None] & (self._worst() > 1 - UNIT_AIM)
        # A row can be uncertain, as at a relay's threshold, though no ratio is beyond its limit.
        for hour in np.flatnonzero(unsafe & (self._worst().max(axis=1) <= 1)):
            self.ratios[hour].flat[self.ratios[hour].argmax()] = 1 + _AWAY
        return table


def _differ(states: Floats, others: Floats) -> Mask:
    return ~np.logical_and.reduce(abs(states - others) <= _SAME * (1 + abs(states)), axis=1)

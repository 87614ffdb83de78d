"""An operating point as an engineer reads it: what each unit holds, and what each trip takes."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from freqbound.arrays import Floats, Indices
from freqbound.grids.tabled import Trip, UnitRow
from freqbound.sampling.dispatch import Dispatch, dispatch_of
from freqbound.simulation.problem import Problem

#: Numbers are in single precision here.
Array = NDArray[Any]

#: Of a point's trips, so many are looked at in each area: those that take most.
_LARGEST_TRIPS = 3
#: A unit's response is tabulated for what its droop asks at these shares of the limit on the
#: deviation. With three in place of five, a fleet's nadir was 40% further off.
DEPTHS = (0.1, 0.25, 0.45, 0.7, 1.0)
#: The droop that shapes those curves for a unit whose own is unknown.
_USUAL_DROOP = 0.05
#: A unit's curves: 1, its output, that squared, and its response at each depth.
CURVES = 3 + len(DEPTHS)
#: A criterion can be zero, which has no logarithm. This far below its limit it decides nothing.
_LEAST_RATIO = 0.02


def logarithms(margins: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """log(value/limit) and its gradients, from value/limit − 1 and those of that."""
    ratios = margins + 1
    known = np.where(ratios > _LEAST_RATIO, ratios, np.nan)
    return np.log(np.maximum(ratios, _LEAST_RATIO)), slopes / known[..., None]


class Reading(NamedTuple):
    """Some points, unit by unit. One more unit than the model has stands for none."""

    #: (point, unit): the share that is online, and the MW if all of it were.
    on: Array
    mw: Array
    #: (point, curve, unit), for a unit of size 1 that is wholly on, and their slopes by its MW.
    curves: Array
    curve_slopes: Array
    #: (point, trip, place): the units that each of the point's trips takes out.
    tripped: Array
    #: (point, trip, unit): whether it is one of those, and how much of it stays in their area.
    lost: Array
    stays: Array
    #: (point, trip): the MW lost, and whether it happens at all.
    loss: Array
    happens: Array
    #: (point, parameter that is no unit's `on_` or `mw_`), from its centre in units of its spread.
    others: Array


class Units:
    """The units of a grid or a fleet, and where they stand among its sampled parameters."""

    def __init__(
        self,
        problem: Problem,
        rows: Sequence[UnitRow],
        trips: Sequence[Trip],
        grid: Dispatch | None,
    ) -> None:
        self.names, self.trips, self._grid = list(problem.sampled), trips, grid
        places = {name: place for place, name in enumerate(self.names)}
        self.centre, self.spread = np.array(
            [(entry.centre, entry.spread) for entry in problem.sampled.values()]
        ).T

        def column(name: str) -> Floats:
            return np.array([*(getattr(row, name) for row in rows), 0], float)

        #: (on or mw, unit): its place among the parameters or −1, and its value if it has none.
        self.places, self._held = np.full((2, len(rows) + 1), -1), np.zeros((2, len(rows) + 1))
        for unit, row in enumerate(rows):
            names = f"on_{row.label}", f"mw_{row.label}"
            self.places[:, unit] = [places.get(name, -1) for name in names]
            self._held[:, unit] = [*map(problem.fixed.get, names, (row.on, row.mw))]
        self.other_places = np.setdiff1d(np.arange(len(self.names)), self.places)
        self.area, self._most = column("area").astype(np.intp), column("max_mw")
        self.kinetic_mws, self.gain_mw_hz = column("kinetic_mws"), column("gain_mw_hz")
        #: In MW.
        self.size = np.maximum(np.maximum(abs(self._most), abs(column("min_mw"))), 1e-3)
        self.services = [*(row.service for row in rows), "none"]
        assert problem.tables is not None
        nominal_hz, limits = problem.tables.nominal_hz, problem.config.limits
        usual = self.size / (_USUAL_DROOP * nominal_hz)
        deviation = limits.nadir_hz or limits.under_hz or limits.steady_state_hz or nominal_hz / 100
        #: (depth, unit): the MW that its droop asks for.
        self.called = np.outer(DEPTHS, np.where(self.gain_mw_hz > 0, self.gain_mw_hz, usual))
        self.called *= deviation

    def read(self, points: Floats) -> Reading:
        """`points` is (point, sampled parameter), in physical units."""
        on, mw = (
            np.where(places >= 0, points[:, places], held).astype(np.float32)
            for places, held in zip(self.places, self._held, strict=True)
        )
        size, called = self.size.astype("f"), self.called.astype("f")
        curves, slopes = np.zeros((2, len(on), CURVES, len(size)), "f")
        curves[:, 0], curves[:, 1], curves[:, 2] = 1, mw / size, (mw / size) ** 2
        slopes[:, 1], slopes[:, 2] = 1 / size, 2 * mw / size**2
        # The smaller of the headroom and the droop's call, with its corner rounded.
        room = np.maximum(self._most.astype("f") - mw, 0)
        short = np.maximum(1 - room[:, None] / called, 0)
        curves[:, 3:], slopes[:, 3:] = 1 - short * short, -2 * short / called
        tripped, area, loss, happens = self._largest_trips(on, mw)
        lost = np.zeros((*loss.shape, len(size)), bool)
        np.put_along_axis(lost, tripped, True, axis=2)
        # Of a plant of several modules, only one trips.
        stays = (self.area == area[..., None]) * (1 - lost / np.maximum(on, 1)[:, None])
        others = ((points - self.centre) / self.spread)[:, self.other_places].astype("f")
        return Reading(
            on, mw, curves, slopes, tripped, lost, stays, loss.astype("f"), happens, others
        )

    def normals(self, points: Floats) -> Floats:
        """(point, any number, sampled parameter): directions in which no two dispatches differ."""
        if not self._grid:
            return np.zeros((len(points), 0, len(self.names)))
        return np.nan_to_num(self._grid.normals(points.T), posinf=0, neginf=0)

    def _largest_trips(self, on: Array, mw: Array) -> list[Array]:
        """Events that trip no unit, such as a load step, share one place after the others."""
        none, count = len(self.size) - 1, len(on)
        trips = [trip for trip in self.trips if trip.units or trip.rank is not None]
        width = max((len(trip.units) for trip in trips), default=1) or 1
        infeed = np.where(on > 0, np.minimum(on, 1) * mw, -np.inf)

        @functools.cache
        def ranked(candidates: tuple[int, ...]) -> Indices:
            order = np.argsort(-infeed[:, candidates].round(3), axis=1, kind="stable")
            return np.array(candidates)[order]

        tripped = np.full((count, len(trips), width), none)
        for place, trip in enumerate(trips):
            units = trip.units if trip.rank is None else ranked(trip.candidates)[:, trip.rank, None]
            tripped[:, place, : np.shape(units)[-1]] = units
        rows = np.arange(count)[:, None, None]
        area, running = self.area[tripped[..., 0]], on[rows, tripped] > 0
        loss = np.where(running, abs(infeed[rows, tripped]), 0).sum(axis=2)
        tripped, parts = np.where(running, tripped, none), list[tuple[Array, ...]]()
        for here in np.unique(self.area):
            sizes = np.where((area == here) & running.any(axis=2), loss, -1)
            order = np.argsort(-sizes, axis=1, kind="stable")[:, :_LARGEST_TRIPS]
            kept = rows[..., 0], order
            parts.append((tripped[kept], np.full(order.shape, here), loss[kept], sizes[kept] >= 0))
        if len(trips) < len(self.trips) or not trips:
            nothing = np.zeros((count, 1), np.intp)
            parts.append((np.full((count, 1, width), none), nothing, 0.0 * nothing, nothing == 0))
        return [np.concatenate(each, axis=1) for each in zip(*parts, strict=True)]

    @functools.cached_property
    def totals(self) -> Floats:
        """(curve, unit, total): inertia, output, headroom, and the response at each depth."""
        weights, governed = np.zeros((CURVES, len(self.size), CURVES)), self.gain_mw_hz > 0
        weights[0, :, 0], weights[1, :, 1] = self.kinetic_mws, self.size
        weights[0, :, 2], weights[1, :, 2] = self._most * governed, -self.size * governed
        for depth, called in enumerate(self.called, 3):
            weights[depth, :, depth] = called * governed
        return weights

    def engineers_inputs(self, points: Floats) -> tuple[Floats, Floats]:
        """Two arrays of (point, input), for a learner that knows nothing of units.

        The first has the logarithms of the largest losses, and of the totals that each leaves. The
        second has the other parameters, and each unit's commitment and infeed by its size.
        """
        seen, whole = self.read(points), np.linalg.norm(self.size)
        each = (seen.on[:, None] * seen.curves).transpose(2, 0, 1) @ self.totals.transpose(1, 0, 2)
        floor = 1e-3 * abs(self.totals).sum(axis=(0, 1)) + 1e-9
        left = np.log(np.maximum(seen.stays @ each.transpose(1, 0, 2), 0) + floor)
        loss = np.log(seen.loss * seen.happens + 1e-3 * self.size.max())[..., None]
        # Trees cannot form a difference, so they get the loss over each total as well.
        totals = np.hstack([loss[:, 0], left[:, 0], (loss - left).reshape(len(points), -1)])
        return totals, np.hstack(
            [seen.others, seen.on * self.size / whole, seen.on * seen.mw / whole]
        )


@functools.lru_cache(maxsize=8)
def sampled_units(problem: Problem) -> Units | None:
    """None unless the model is a grid or a fleet, and some unit's output or commitment varies."""
    if not problem.tables:
        return None
    from freqbound.grids.unit_table import trips_of, units_of  # Other models need not load these.

    trips = [trip for case, trip in trips_of(problem.tables).items() if case in problem.cases]
    units = Units(problem, units_of(problem.tables), trips, dispatch_of(problem))
    return units if (units.places >= 0).any() else None

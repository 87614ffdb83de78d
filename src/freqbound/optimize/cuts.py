"""A pool of tangent planes, and the rows that they have become."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.optimize.hours import Hours
from freqbound.optimize.tangents import AIM, Boundary, Plane

_MOST_WALKS = 256
#: A stable point counts as excluded if it lies this far beyond a plane, as a share of the limit.
_SPARE = 1e-3
_PROBES = 1024
#: Rows are scaled up, so that the solver's tolerance is far below AIM.
_ROW_SCALE = 10.0


class Cuts:
    """A shared plane holds in every hour, but becomes a row only in those that come near it."""

    def __init__(self, hours: Hours) -> None:
        self.hours, self.boundary = hours, Boundary(hours.problem)
        self.planes: list[Plane] = []
        #: The hour that each plane was made for, and whether it holds in the others too.
        self.origins: list[int] = []
        self.shared: list[bool] = []
        #: The solver's row for each (plane, hour); −1 once it has been withdrawn.
        self.rows: dict[tuple[int, int], int] = {}
        #: Stable points seen beyond a plane, each followed by its margin.
        self._excluded: list[Floats] = []

    def excess(self, points: Floats) -> Floats:
        """(plane, point): positive where the plane shuts the point out."""
        normals = np.reshape([plane.normal for plane in self.planes], (-1, points.shape[1]))
        return normals @ points.T - np.array([plane.bound for plane in self.planes])[:, None]

    def tighten(self, points: Floats, unsafe: Mask, nearest: int) -> bool:
        """Shut out the `unsafe` hours' points. Returns False if one of them cannot be."""
        hours, before = np.flatnonzero(unsafe), len(self.rows)
        if not hours.size:
            return True
        reading = self.boundary.read(points[hours])
        which, checks = np.nonzero(reading.ratios > 1 - 0.75 * AIM)
        worst = np.argsort(-reading.ratios[which, checks], kind="stable")[:_MOST_WALKS]
        lost = hours[np.isnan(reading.margin)][:_MOST_WALKS].tolist()
        if worst.size:
            lost += self._walk(points, hours[which[worst]], checks[worst])
        for hour in dict.fromkeys(lost):
            point = points[hour]
            if self._most_excess(point, hour) > AIM / 2:
                continue
            plane = self.boundary.by_bisection(point, self.hours.low[hour], self.hours.high[hour])
            if plane is None:
                plane = self._last_resort(point)
                if plane is None:
                    return False
                self._keep(plane, hour, False)
            else:
                self._keep(plane, hour, plane.check >= 0)
        self.enforce(points, nearest)
        return len(self.rows) > before

    def _walk(self, points: Floats, hours: Indices, checks: Indices) -> list[int]:
        """Add the planes that gradients lead to. Returns the hours that they leave without one."""
        ends = self.hours.low[hours], self.hours.high[hours]
        planes, arrived = self.boundary.tangents(points[hours], checks, *ends)
        for at in np.flatnonzero(arrived):
            plane, hour = planes[at], int(hours[at])
            point = points[hour]
            depth = plane.normal @ point - plane.bound
            if depth < AIM / 8:
                # The boundary curves away from the point, so the set is not convex here.
                self._keep(self.boundary.local(point, plane.check), hour, False)
            elif not self._has_twin(plane, point, hour):
                self._keep(plane, hour, True)
        return hours[~arrived].tolist()

    def _last_resort(self, point: Floats) -> Plane | None:
        """Where no stable point is known, the slope still shows which way is less bad."""
        ratios = self.boundary.read(point[None]).ratios[0]
        plane = self.boundary.local(point, int(ratios.argmax()))
        return plane if ratios.max() > 1 else None

    def _open(self, hour: int) -> Mask:
        """Which planes hold in this hour."""
        pairs = enumerate(zip(self.shared, self.origins, strict=True))
        holds = [(s or o == hour) and self.rows.get((n, hour)) != -1 for n, (s, o) in pairs]
        return np.array(holds, bool)

    def _most_excess(self, point: Floats, hour: int) -> float:
        return float(self.excess(point[None])[self._open(hour)].max(initial=-np.inf))

    def _has_twin(self, plane: Plane, point: Floats, hour: int) -> bool:
        """Whether the pool has a plane that touches where this one does, and cuts as deep."""
        at_foot, at_point = self.excess(np.array([plane.foot, point]))[self._open(hour)].T
        depth = plane.normal @ point - plane.bound
        return bool(((abs(at_foot) < AIM / 2) & (at_point > 0.9 * depth)).any())

    def _keep(self, plane: Plane, hour: int, shared: bool) -> None:
        self.planes.append(plane)
        self.origins.append(hour)
        self.shared.append(bool(shared))

    def enforce(self, points: Floats, nearest: int) -> None:
        """Give each hour a row for the `nearest` planes: those it breaks most or clears least."""
        if not self.planes:
            return
        excess = self.excess(points)
        own = np.array(self.origins)[:, None] == np.arange(len(points))
        excess[~(own | np.array(self.shared)[:, None])] = -np.inf
        for (plane, hour), row in self.rows.items():
            if row < 0:
                excess[plane, hour] = -np.inf
        ranks = np.argsort(-excess, axis=0, kind="stable")[:nearest]
        pairs = [(int(plane), hour) for row in ranks for hour, plane in enumerate(row)]
        pairs = [pair for pair in pairs if pair not in self.rows and excess[pair] > -np.inf]
        if pairs:
            self._add_rows(pairs)

    def _add_rows(self, pairs: list[tuple[int, int]]) -> None:
        planes, hours = np.array(pairs).T
        normals = np.array([self.planes[number].normal for number in planes]) * self.hours.unit
        weights = _ROW_SCALE * np.column_stack([normals, -np.ones(len(pairs))])
        columns = np.column_stack([self.hours.columns[hours], self.hours.slack[hours]])
        starts = np.arange(len(pairs) + 1) * weights.shape[1]
        bounds = _ROW_SCALE * np.array([self.planes[number].bound for number in planes])
        matrix = csr_array((weights.ravel(), columns.ravel(), starts))
        rows = self.hours.highs.add_rows(matrix, np.full(len(pairs), -np.inf), bounds)
        self.rows.update(zip(pairs, rows.tolist(), strict=True))

    def loosen(self, points: Floats, stable: Mask, spare: float) -> bool:
        """Move the planes that hold back a `stable` hour although its margin is `spare` or more.

        That happens only where the stable set is not convex. Returns whether there were any.
        """
        excess = self.excess(points)
        pairs = [
            (plane, hour)
            for (plane, hour), row in self.rows.items()
            if row >= 0 and stable[hour] and excess[plane, hour] > -AIM / 10
        ]
        if not pairs:
            return False
        planes, hours = np.array(pairs).T
        checks = np.array([self.planes[number].check for number in planes])
        ratios = self.boundary.read(points[hours]).ratios[np.arange(len(hours)), checks]
        loose = np.flatnonzero((checks >= 0) & (ratios < 1 - AIM - spare))
        if not loose.size:
            return False
        planes, hours, checks = planes[loose], hours[loose], checks[loose]
        self._probe(self._just_beyond(points[hours], planes, hours), planes)
        ends = self.hours.low[hours], self.hours.high[hours]
        better, arrived = self.boundary.tangents(points[hours], checks, *ends)
        wider = [p.normal @ points[h] < p.bound for p, h in zip(better, hours, strict=True)]
        for at in np.flatnonzero(arrived & wider):
            self._replace(int(planes[at]), int(hours[at]), better[at])
        return bool((arrived & wider).any())

    def admit(self, points: Floats, stable: Mask) -> bool:
        """Move each plane that shuts out a `stable` hour's point, until it passes through it."""
        excess, before = self.excess(points), len(self.planes)
        for (number, hour), row in list(self.rows.items()):
            if row >= 0 and stable[hour] and excess[number, hour] > 0:
                plane, point = self.planes[number], points[hour]
                self._probe(point[None], np.array([number]))
                self._replace(number, hour, replace(plane, bound=float(plane.normal @ point)))
        return len(self.planes) > before

    def _replace(self, number: int, hour: int, plane: Plane) -> None:
        self.hours.highs.set_row_high(np.array([self.rows[number, hour]]), np.array([np.inf]))
        self.rows[number, hour] = -1
        self._keep(plane, hour, False)
        self._add_rows([(len(self.planes) - 1, hour)])

    def _just_beyond(self, points: Floats, planes: Indices, hours: Indices) -> Floats:
        """Each point, moved across its plane by the inputs that are decisions in its hour."""
        low, high = self.hours.low[hours], self.hours.high[hours]
        normals = np.array([self.planes[number].normal for number in planes])
        way = normals * np.minimum(self.hours.spread, high - low) ** 2
        short = np.maximum(1.2 * _SPARE - self.excess(points)[planes, np.arange(len(points))], 0)
        step = short / np.maximum((way * normals).sum(axis=1), 1e-300)
        return (points + way * np.minimum(step, 1e12)[:, None]).clip(low, high)

    def _probe(self, points: Floats, planes: Indices) -> None:
        """Note the points that are stable although their plane shuts them out."""
        points = np.where(self.hours.whole, points.round(), points)
        points = points[self.excess(points)[planes, np.arange(len(points))] > _SPARE]
        if len(points):
            margins = self.boundary.read(points).margin
            self._excluded += list(np.column_stack([points, margins])[margins <= 0])

    def excluded(self, points: Floats) -> pd.DataFrame:
        """Stable points that a cut shuts out, of those seen and of probes around `points`."""
        if self.rows:
            rng, pairs = np.random.default_rng(0), np.array(list(self.rows))
            planes, hours = pairs[rng.integers(len(pairs), size=_PROBES)].T
            low, high = self.hours.low[hours], self.hours.high[hours]
            # Around the line from where the plane touches the boundary to the hour's own point.
            feet = np.array([self.planes[number].foot for number in planes])
            centres = points[hours] + rng.random((_PROBES, 1)) * (feet - points[hours])
            radii = self.hours.spread * 10 ** rng.uniform(-2, 0, (_PROBES, 1))
            probes = centres + radii * rng.normal(size=centres.shape)
            # The config's ranges say what the inputs can be, where the program's bounds do not.
            ranges = np.array([entry.bounds for entry in self.hours.problem.sampled.values()]).T
            least, most = np.minimum(ranges[0], centres), np.maximum(ranges[1], centres)
            probes = self._just_beyond(probes.clip(least, most).clip(low, high), planes, hours)
            inside = ((least <= probes) & (probes <= most)) | (low == high)
            self._probe(probes[inside.all(axis=1)], planes[inside.all(axis=1)])
        columns = [*self.hours.problem.sampled, "margin"]
        return pd.DataFrame(np.reshape(self._excluded, (-1, len(columns))), columns=columns)

    def table(self) -> pd.DataFrame:
        """A row for each plane: its weight on each input, its bound, criterion and origin."""
        names = list(self.hours.problem.sampled)
        normals = np.reshape([plane.normal for plane in self.planes], (-1, len(names)))
        about = {
            "bound": [plane.bound for plane in self.planes],
            "criterion": [self.boundary.criterion(plane.check) for plane in self.planes],
            "found_at": list(self.hours.labels[self.origins]),
            "shared": self.shared,
        }
        return pd.concat([pd.DataFrame(normals, columns=names), pd.DataFrame(about)], axis=1)

    def in_force(self) -> list[tuple[int, dict[str, float], float]]:
        """The hour, the weights and the bound of each row."""
        names = self.hours.problem.sampled
        planes = [(hour, self.planes[n]) for (n, hour), row in self.rows.items() if row >= 0]
        return [(h, dict(zip(names, p.normal.tolist(), strict=True)), p.bound) for h, p in planes]

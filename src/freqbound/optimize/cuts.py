"""A pool of tangent planes, and the rows that they have become."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.optimize.hours import Hours
from freqbound.optimize.tangents import AIM, BEYOND, CUT_ABOVE, Boundary, Plane

#: The most walks in a round. The planes that they find serve the other hours too.
_MOST_WALKS = 256
#: Probes are put a fifth further out than BEYOND, so that rounding does not bring them back.
_PROBED_AT = 1.2 * BEYOND
_PROBES = 1024
#: Probes lie from a hundredth of a scale to one scale away from where a plane is in use.
_PROBE_DECADES = (-2, 0)
#: The depths, as shares of the limit, at which an excluded point is tried again further out.
_DEPTHS = BEYOND * 2.0 ** np.arange(1, 10)
#: Rows are scaled up, so that the solver's tolerance is far below AIM.
_ROW_SCALE = 10.0
#: A plane must cut a point off by this much, which is still far above the solver's tolerance.
_LEAST_DEPTH = AIM / 8
#: A plane is active at a point that is no further inside it than this.
_ACTIVE = AIM / 10
#: A new plane is dropped if an old one touches at the same place, and cuts this share as deep.
_AS_DEEP = 0.9
#: In a linear programme, an hour that is further than this inside a plane gets no row for it.
_NEAR = 0.02
#: How many planes of an earlier search each hour starts with.
_STARTING_ROWS = 20
#: The planes around a final solution are sought about this many scales away from it.
_SURROUNDING = 0.5
#: The origin of a plane that came from an earlier search.
_INHERITED = -1


class Cuts:
    """A shared plane holds in every hour, but becomes a row only in those that come near it."""

    def __init__(self, hours: Hours, known: list[Plane]) -> None:
        """`known` has the shared planes of earlier searches, and gets those of this one."""
        self.hours, self.boundary, self._known = hours, Boundary(hours.problem), known
        self.planes: list[Plane] = []
        self._normals, self._bounds = np.zeros((0, len(hours.unit))), np.zeros(0)
        #: The hour that each plane was made for, and whether it holds in the others too.
        self._origins, self._shared = np.zeros(0, np.intp), np.zeros(0, bool)
        #: The solver's row for each (plane, hour), and the planes withdrawn from each hour.
        self.rows: dict[tuple[int, int], int] = {}
        self._withdrawn: dict[int, list[int]] = {}
        #: Stable points seen beyond a plane: the plane, the hour, the point and its margin.
        self._excluded: list[tuple[int, int, Floats, float]] = []

    def start(self) -> None:
        """Give each hour the known planes that touch nearest to it in the inputs that it fixes."""
        for plane in self._known:
            self._append(plane, _INHERITED, True)
        if self.planes:
            hours, contacts = self.hours, np.array([plane.contact for plane in self.planes])
            apart = [
                (((contacts.clip(low, high) - contacts) / hours.scale) ** 2).sum(axis=1)
                for low, high in zip(hours.low, hours.high, strict=True)
            ]
            # Of planes that are equally near, the latest touch closest to the last optimum.
            ranks = len(contacts) - 1 - np.argsort(np.fliplr(apart), axis=1, kind="stable")
            first = ranks[:, :_STARTING_ROWS].tolist()
            self._add_rows([(plane, hour) for hour, row in enumerate(first) for plane in row])

    def excess(self, points: Floats) -> Floats:
        """(plane, point): positive where the plane cuts the point off."""
        return self._normals @ points.T - self._bounds[:, None]

    def _excess_of(self, planes: Indices, points: Floats) -> Floats:
        """Of each plane at its own point."""
        return (self._normals[planes] * points).sum(axis=1) - self._bounds[planes]

    def tighten(self, points: Floats, unsafe: Mask, nearest: int) -> bool:
        """Cut off the `unsafe` hours' points. Returns False if one of them cannot be."""
        hours, before = np.flatnonzero(unsafe), len(self.rows)
        if not hours.size:
            return True
        found = self.boundary.evaluate(points[hours])
        which, checks = np.nonzero(found.ratios > CUT_ABOVE)
        # The worst hours tend to be alike, so the walks are spread from the worst to the least bad.
        order = np.argsort(-found.ratios[which, checks], kind="stable")
        chosen = order[:: max(-(-len(order) // _MOST_WALKS), 1)]
        lost = hours[np.isnan(found.margin)][:_MOST_WALKS].tolist()
        if chosen.size:
            lost += self._walk(points, hours[which[chosen]], checks[chosen])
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
            if depth < _LEAST_DEPTH:
                # The boundary curves away from the point, so the set is not convex here.
                self._keep(self.boundary.local(point, plane.check), hour, False)
            elif not self._is_duplicate(plane, point, hour):
                self._keep(plane, hour, True)
        return hours[~arrived].tolist()

    def _last_resort(self, point: Floats) -> Plane | None:
        """Where no stable point is known, the slope still shows which way is less bad."""
        ratios = self.boundary.evaluate(point[None]).ratios[0]
        plane = self.boundary.local(point, int(ratios.argmax()))
        return plane if ratios.max() > 1 else None

    def _holding(self, hour: int) -> Mask:
        """Which planes hold in this hour."""
        holds = self._shared | (self._origins == hour)
        holds[self._withdrawn.get(hour, [])] = False
        return holds

    def _most_excess(self, point: Floats, hour: int) -> float:
        return float(self.excess(point[None])[self._holding(hour)].max(initial=-np.inf))

    def _is_duplicate(self, plane: Plane, point: Floats, hour: int) -> bool:
        """Whether the pool has a plane that touches where this one does, and cuts as deep."""
        at_contact, at_point = self.excess(np.array([plane.contact, point]))[self._holding(hour)].T
        depth = float(plane.normal @ point - plane.bound)
        # Far from the boundary, the next solution will move too much for small differences to tell.
        alike = abs(at_contact) < max(AIM / 2, (1 - _AS_DEEP) * min(depth, _NEAR))
        return bool((alike & (at_point > _AS_DEEP * depth)).any())

    def _keep(self, plane: Plane, hour: int, shared: bool) -> None:
        self._append(plane, hour, shared)
        if shared:
            self._known.append(plane)

    def _append(self, plane: Plane, hour: int, shared: bool) -> None:
        self.planes.append(plane)
        self._normals = np.vstack([self._normals, plane.normal])
        self._bounds = np.append(self._bounds, plane.bound)
        self._origins = np.append(self._origins, hour)
        self._shared = np.append(self._shared, shared)

    def enforce(self, points: Floats, nearest: int) -> None:
        """Give each hour a row for the `nearest` planes: those it breaks most or clears least."""
        if not self.planes:
            return
        excess = self.excess(points)
        own = self._origins[:, None] == np.arange(len(points))
        excess[~(own | self._shared[:, None])] = -np.inf
        for hour, planes in self._withdrawn.items():
            excess[planes, hour] = -np.inf
        floor = -np.inf if self.hours.master.whole.any() else -_NEAR
        ranks = np.argsort(-excess, axis=0, kind="stable")[:nearest]
        pairs = [(plane, hour) for row in ranks.tolist() for hour, plane in enumerate(row)]
        pairs = [pair for pair in pairs if pair not in self.rows and excess[pair] > floor]
        if pairs:
            self._add_rows(pairs)

    def _add_rows(self, pairs: list[tuple[int, int]]) -> None:
        planes, hours = np.array(pairs).T
        normals = self._normals[planes] * self.hours.unit
        weights = _ROW_SCALE * np.column_stack([normals, -np.ones(len(pairs))])
        columns = np.column_stack([self.hours.columns[hours], self.hours.slack[hours]])
        starts = np.arange(len(pairs) + 1) * weights.shape[1]
        matrix = csr_array((weights.ravel(), columns.ravel(), starts))
        bounds = np.full(len(pairs), -np.inf), _ROW_SCALE * self._bounds[planes]
        rows = self.hours.master.add_rows(matrix, *bounds)
        self.rows.update(zip(pairs, rows.tolist(), strict=True))

    def surround(self, points: Floats) -> None:
        """Add planes around a final solution, for a user who solves the model again.

        Another choice of integers lies some way off, where the search may have left no plane.
        """
        rng, hours = np.random.default_rng(0), np.arange(_MOST_WALKS) % len(points)
        low, high = self.hours.low[hours], self.hours.high[hours]
        moves = _SURROUNDING * self.hours.scale * rng.normal(size=low.shape)
        starts = (points[hours] + moves).clip(low, high)
        ratios = self.boundary.evaluate(starts).ratios
        rows = np.flatnonzero(ratios.max(axis=1) > 1)
        if not rows.size:
            return
        checks = ratios[rows].argmax(axis=1)
        planes, arrived = self.boundary.tangents(starts[rows], checks, low[rows], high[rows])
        for plane, hour, good in zip(planes, hours[rows].tolist(), arrived, strict=True):
            admits = plane.normal @ points[hour] <= plane.bound
            if good and admits and self._most_excess(plane.contact, hour) < -AIM:
                self._append(plane, hour, False)
                self._add_rows([(len(self.planes) - 1, hour)])

    def _pairs(self) -> tuple[Indices, Indices]:
        """The plane and the hour of each row."""
        planes, hours = np.array(list(self.rows), np.intp).reshape(-1, 2).T
        return planes, hours

    def loosen(self, points: Floats, stable: Mask, backoff: Floats, spare: float) -> bool:
        """Move the planes that hold back a `stable` hour although its margin is `spare` or more.

        That happens only where the stable set is not convex. Returns whether there were any.
        """
        planes, hours = self._pairs()
        active = stable[hours] & (
            self._excess_of(planes, points[hours]) + backoff[hours] > -_ACTIVE
        )
        planes, hours = planes[active], hours[active]
        if not planes.size:
            return False
        checks = np.array([self.planes[number].check for number in planes])
        ratios = self.boundary.evaluate(points[hours]).ratios[np.arange(len(hours)), checks]
        loose = np.flatnonzero((checks >= 0) & (ratios < 1 - AIM - backoff[hours] - spare))
        if not loose.size:
            return False
        planes, hours, checks = planes[loose], hours[loose], checks[loose]
        self._probe(self._beyond(points[hours], planes, hours, _PROBED_AT), planes, hours)
        ends = self.hours.low[hours], self.hours.high[hours]
        better, arrived = self.boundary.tangents(points[hours], checks, *ends)
        wider = [p.normal @ points[h] < p.bound for p, h in zip(better, hours, strict=True)]
        for at in np.flatnonzero(arrived & wider):
            self._replace(int(planes[at]), int(hours[at]), better[at])
        return bool((arrived & wider).any())

    def admit(self, points: Floats, stable: Mask) -> bool:
        """Move each plane that cuts off a `stable` hour's point, until it passes through it."""
        excess, before = self.excess(points), len(self.planes)
        for number, hour in list(self.rows):
            if stable[hour] and excess[number, hour] > 0:
                plane, point = self.planes[number], points[hour]
                self._probe(point[None], np.array([number]), np.array([hour]))
                self._replace(number, hour, replace(plane, bound=float(plane.normal @ point)))
        return len(self.planes) > before

    def _replace(self, number: int, hour: int, plane: Plane) -> None:
        self.hours.master.set_row_high(np.array([self.rows.pop((number, hour))]), np.inf)
        self._withdrawn.setdefault(hour, []).append(number)
        self._keep(plane, hour, False)
        self._add_rows([(len(self.planes) - 1, hour)])

    def _beyond(self, points: Floats, planes: Indices, hours: Indices, depth: float) -> Floats:
        """Each point, moved `depth` across its plane by those inputs that its hour decides."""
        low, high, normals = self.hours.low[hours], self.hours.high[hours], self._normals[planes]
        way = normals * np.minimum(self.hours.scale, high - low) ** 2
        short, rate = np.maximum(depth - self._excess_of(planes, points), 0), (way * normals).sum(1)
        step = np.divide(short, rate, out=np.zeros(len(short)), where=rate > 0)
        return (points + way * step[:, None]).clip(low, high)

    def _probe(self, points: Floats, planes: Indices, hours: Indices) -> None:
        """Note the points that are stable although their plane cuts them off."""
        points = np.where(self.hours.whole, points.round(), points)
        rows = np.flatnonzero(self._excess_of(planes, points) > BEYOND)
        if rows.size:
            margins = self.boundary.evaluate(points[rows]).margin
            found = zip(planes[rows], hours[rows], points[rows], margins, strict=True)
            self._excluded += [entry for entry in found if entry[3] <= 0]

    def excluded(self, points: Floats) -> pd.DataFrame:
        """Stable points that a cut excludes, of those seen and of probes around `points`."""
        if self.rows:
            rng = np.random.default_rng(0)
            chosen = rng.integers(len(self.rows), size=_PROBES)
            planes, hours = (each[chosen] for each in self._pairs())
            low, high = self.hours.low[hours], self.hours.high[hours]
            # Around the line from where the plane touches the boundary to the hour's own point.
            contacts = np.array([self.planes[number].contact for number in planes])
            centres = points[hours] + rng.random((_PROBES, 1)) * (contacts - points[hours])
            radii = self.hours.scale * 10 ** rng.uniform(*_PROBE_DECADES, (_PROBES, 1))
            probes = centres + radii * rng.normal(size=centres.shape)
            # The config's ranges say what the inputs can be, where the model's bounds do not.
            ranges = np.array([entry.bounds for entry in self.hours.problem.sampled.values()]).T
            least, most = np.minimum(ranges[0], centres), np.maximum(ranges[1], centres)
            probes = probes.clip(least, most).clip(low, high)
            probes = self._beyond(probes, planes, hours, _PROBED_AT)
            inside = (((least <= probes) & (probes <= most)) | (low == high)).all(axis=1)
            self._probe(probes[inside], planes[inside], hours[inside])
        columns = [*self.hours.problem.sampled, "margin"]
        rows = [[*point, margin] for _, _, point, margin in self._excluded]
        return pd.DataFrame(np.reshape(rows, (-1, len(columns))), columns=columns)

    def exclusion_cost(self, duals: Floats) -> float:
        """Each row's dual, times the depth at which the stable points beyond its plane end."""
        if not self._excluded:
            return 0.0
        planes, hours, points, _ = map(np.array, zip(*self._excluded, strict=True))
        deepest = np.zeros(len(self.planes))
        for depth in _DEPTHS:
            points = self._beyond(points, planes, hours, depth)
            np.maximum.at(deepest, planes, self._excess_of(planes, points))
            stable = self.boundary.evaluate(points).margin <= 0
            planes, hours, points = planes[stable], hours[stable], points[stable]
            if not stable.any():
                break
        return float(_ROW_SCALE * abs(duals[list(self.rows.values())]) @ deepest[self._pairs()[0]])

    def table(self) -> pd.DataFrame:
        """A row for each plane: its weight on each input, its bound, criterion and origin."""
        labels = [*self.hours.labels, None]
        about = {
            "bound": self._bounds,
            "criterion": [self.boundary.criterion(plane.check) for plane in self.planes],
            "found_at": [labels[origin] for origin in self._origins],
            "shared": self._shared,
        }
        weights = pd.DataFrame(self._normals, columns=list(self.hours.problem.sampled))
        return pd.concat([weights, pd.DataFrame(about)], axis=1)

    def in_force(self, slack: Floats) -> list[tuple[int, dict[str, float], float]]:
        """The hour, the weights and the bound of each row."""
        names = self.hours.problem.sampled
        weights = [dict(zip(names, normal, strict=True)) for normal in self._normals.tolist()]
        return [(h, weights[n], float(self._bounds[n] + slack[h])) for n, h in self.rows]

"""A grid's units as its sampled parameters set them, and the balance of power between them.

Arrays by unit have the shape (point, unit). A sum along their rows is the same in any batch.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.simulation.problem import Problem

if TYPE_CHECKING:  # Jobs of other models need not load the grid's simulator.
    from freqbound.grids.model import GridModel

#: A unit is kept this many MW inside its limits. At a limit itself, rounding would decide whether
#: the power flow lets it move, and so whether its gradient is zero.
INSIDE = 1e-3
#: A mismatch of fewer MW than this is left to the power flow to share out.
_BALANCED = 1e-4
#: Each round leaves only the change in the losses, a few per cent of the mismatch before it.
_MOST_ROUNDS = 8


class State(NamedTuple):
    """What each unit gives if it is wholly on, the share of it that is on, and who has a flow."""

    mw: Floats
    on: Floats
    solved: Mask


def total(values: Floats) -> Floats:
    return np.ascontiguousarray(values).sum(axis=-1)


class Dispatch:
    """Its arrays have an entry for each of the grid's units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, cast("GridModel", problem.tables)
        grid, flow = self.model.grid, self.model.flow
        self.labels = [unit.label for unit in grid.units]
        rows, entries = {name: n for n, name in enumerate(problem.sampled)}, problem.sampled
        #: Where its `mw_` and its `on_` lie among the sampled parameters, or −1.
        self.mw_rows, self.on_rows = (
            np.array([rows.get(f"{kind}_{label}", -1) for label in self.labels])
            for kind in ("mw", "on")
        )
        #: Its output in the case, and its output and share online unless they are sampled.
        self.case_mw = flow.outputs(self.model.base)[:, 0]
        self.case_on = np.array([float(unit.generator.in_service) for unit in grid.units])
        self._held = [
            np.array([problem.fixed.get(f"{kind}_{u}", x) for u, x in zip(self.labels, own)])  # noqa: B905
            for kind, own in (("mw", self.case_mw), ("on", self.case_on))
        ]
        has_order = np.array([f"mw_{label}" in problem.parameters for label in self.labels])
        #: Whether it takes up the balance, for want of an `mw_` of its own.
        self.free: Mask = (flow.balance.weights() > 0) & ~has_order
        #: The least and the most that it may be asked for.
        self.low, self.high = (np.where(self.free, limit, self._held[0]) for limit in flow.limits)
        for unit in np.flatnonzero(self.mw_rows >= 0):
            bounds = entries[f"mw_{self.labels[unit]}"].bounds
            least, most = np.clip(bounds, flow.limits[0][unit], flow.limits[1][unit])
            inside = min(INSIDE, (most - least) / 2)
            self.low[unit], self.high[unit] = least + inside, most - inside
        self.kinetic_mws = np.array([unit.kinetic_mws for unit in grid.units])
        self.renewable = np.array(
            [unit.generator.renewable or "converter" in unit.devices for unit in grid.units]
        )
        references, self.island = np.unique(flow.balance.references, return_inverse=True)
        self.islands = [self.island == n for n in range(len(references))]
        buses = [grid.case.buses[grid.places[unit.generator.bus]] for unit in grid.units]
        places = [(n, bus.area, bus.zone) for n, bus in zip(self.island, buses, strict=True)]
        self.region: Indices = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        first = grid.islands()
        numbers = {first[grid.case.buses[place].number]: n for n, place in enumerate(references)}
        #: For each area, each island's MW of load in the case.
        self._loads: dict[int, Floats] = {}
        for load in (load for load in grid.case.loads if first[load.bus] in numbers):
            here = self._loads.setdefault(load.area, np.zeros(len(references)))
            here[numbers[first[load.bus]]] += (load.power + load.current + load.impedance).real
        self.load_names = ["load_scale", *(f"load_scale_area_{area}" for area in self._loads)]
        self._rows = rows
        #: Whether a search may move any unit's output or commitment.
        own = {*self.mw_rows.tolist(), *self.on_rows.tolist()}
        self.is_steered = any(entry.steer and rows[n] in own for n, entry in entries.items())

    def _value(self, points: Floats, name: str) -> Floats:
        if name in self._rows:
            return points[self._rows[name]]
        return np.full(points.shape[1], self.problem.fixed.get(name, 1.0))

    def demand(self, points: Floats) -> Floats:
        """(point, island): the MW to generate, if the losses go with the load."""
        load, own = np.zeros((points.shape[1], len(self.islands))), np.zeros(len(self.islands))
        for area, mw in self._loads.items():
            scale = self._value(points, "load_scale")
            load += (scale * self._value(points, f"load_scale_area_{area}"))[:, None] * mw
            own += mw
        return np.bincount(self.island, self.case_mw * self.case_on) + load - own

    def orders(self, points: Floats) -> tuple[Floats, Floats]:
        """The MW that each unit is asked for, and the share of it that is on."""
        mw, on = (
            np.where(rows >= 0, points[rows].T, held)
            for rows, held in zip((self.mw_rows, self.on_rows), self._held, strict=True)
        )
        return mw, on

    def written(self, points: Floats, mw: Floats, on: Floats | None = None) -> Floats:
        """`points` with these outputs and shares, as far as they are sampled."""
        result = points.copy()
        for rows, values in ((self.mw_rows, mw), (self.on_rows, on)):
            if values is not None:
                result[rows[rows >= 0]] = values.T[rows >= 0]
        return result

    def state(self, points: Floats) -> State:
        """By each point's power flow."""
        from freqbound.simulation.table_solver import values_of

        flows = self.model.flows(values_of(self.problem, points))
        return State(flows.mw.T.copy(), flows.online.T.copy(), flows.cause == 0)

    def normals(self, points: Floats) -> Floats:
        """(point, island, sampled parameter): the directions that break the balance of power.

        They include the change in the losses. An island with a free unit cannot be out of balance,
        and is left out.
        """
        from freqbound.simulation.table_solver import values_of

        references = list(dict.fromkeys(self.model.flow.balance.references.tolist()))
        loose = self.model.flow.balance.references[self.free]
        if not (bound := [n for n, bus in enumerate(references) if bus not in loose]):
            return np.zeros((points.shape[1], 0, len(points)))
        rows = {name: row for row, name in enumerate(self.problem.parameters)}
        found = self.model.imbalance_gradients(values_of(self.problem, points))
        return found[np.ix_(bound, [rows[name] for name in self._rows])].transpose(2, 0, 1)

    def balanced(self, points: Floats, low: Floats, high: Floats) -> tuple[Floats, State]:
        """Make the outputs meet the load and the losses, so that each `mw_` is what its unit gives.

        Running units move between `low` and `high`, and least where they are near either. A point
        that they cannot balance counts as having no power flow.
        """
        points, state = points.copy(), self.state(points)
        low, high = (np.broadcast_to(limit, state.mw.shape) for limit in (low, high))
        ordered, rows = self.mw_rows >= 0, np.flatnonzero(state.solved)
        for attempt in range(_MOST_ROUNDS + 1):
            mw, on = self.orders(points[:, rows])
            lacking = (state.mw[rows] - mw) * on * ~self.free
            moving = abs(lacking).max(axis=1, initial=0) > _BALANCED
            rows, mw, on, lacking = rows[moving], mw[moving], on[moving], lacking[moving]
            if not rows.size or attempt == _MOST_ROUNDS:
                break
            up, down = (np.maximum(gap, 0) * ordered for gap in (high[rows] - mw, mw - low[rows]))
            for island in self.islands:
                need = total(lacking * island)[:, None]
                room = np.where(need > 0, up, down) * island * (on > 0)
                for weights in (np.minimum(room, np.minimum(up, down)), room):
                    share = np.clip(need / np.maximum(total(weights * on), 1e-12)[:, None], -1, 1)
                    mw += share * weights
                    need -= total(share * weights * on)[:, None]
                    room -= abs(share) * weights
            points[:, rows] = self.written(points[:, rows], mw)
            for mine, theirs in zip(state, self.state(points[:, rows]), strict=True):
                mine[rows] = theirs
            rows = rows[state.solved[rows]]
        state.solved[rows] = False
        return points, state

    def as_given(self, points: Floats) -> Floats:
        """The same operating points, with each `mw_` what its unit gives.

        Where every running unit has an `mw_`, the power flow shares out what they leave of the
        balance. A point with no power flow stays as it is.
        """
        shared = sum(island for island in self.islands if not self.free[island].any())
        if not np.any(shared):
            return points
        (mw, on), state = self.orders(points), self.state(points)
        running = (on > 0) & (self.mw_rows >= 0) & (shared > 0)
        least, most = self.model.flow.limits
        inside = np.minimum(INSIDE, (most - least) / 2)
        true = np.where(running, np.clip(state.mw, least + inside, most - inside), mw)
        rows = np.flatnonzero(state.solved & (abs(true - mw) > 2 * _BALANCED).any(axis=1))
        result = points.copy()
        if rows.size:
            low, high = np.minimum(self.low, true[rows]), np.maximum(self.high, true[rows])
            moved, after = self.balanced(self.written(points[:, rows], true[rows]), low, high)
            exact = self.written(points[:, rows], np.where(running, state.mw, mw)[rows])
            result[:, rows] = np.where(after.solved, moved, exact)
        return result


@functools.lru_cache(maxsize=16)
def dispatch_of(problem: Problem) -> Dispatch | None:
    """None unless the model is a grid from raw and dyr files."""
    return Dispatch(problem) if problem.tables and problem.config.model.grid else None

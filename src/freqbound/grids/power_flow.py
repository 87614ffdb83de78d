"""Each point's power flow, by Newton's method in polar form, and its derivatives.

Every bus keeps its two equations and its two unknowns, so the Jacobian has one pattern whichever
units are on, or at a reactive limit. A unit holds its voltage by a very stiff droop, and at each
island's reference bus the unknown angle gives way to the island's imbalance.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Pass, Slots, body_of
from freqbound.compiler.tables.machine import Schedule, addresses, memory
from freqbound.compiler.tables.newton import Newton
from freqbound.grids.balance import Balance
from freqbound.grids.description import Description
from freqbound.grids.engine.circuit import Cause
from freqbound.grids.tabled import Start
from freqbound.symbolic.graph import Expr, apply, detach, where

#: Reactive power, on the unit's base, for each p.u. that its voltage is off. It leaves an error of
#: 1e-6 in the voltage, and rounding of 1e-10 in the power.
_STIFFNESS = 1e6
#: A step smaller than this ends the iteration, and one smaller than the next tests the limits.
_CONVERGED, _NEAR = 1e-10, 1e-2
#: The longest step in an angle, a voltage or an imbalance, which keeps a poor start from running
#: off.
_LONGEST_STEP = 0.3
#: After the first number of iterations no unit leaves a reactive limit, so that none cycles.
_LAST_RELEASE, _MOST_ITERATIONS = 25, 50
#: A solution with a voltage below this lies on the lower half of the nose curve.
_LOWEST_VOLTAGE = 0.5
FIXED, UNIFORM = Bank.FIXED, Bank.UNIFORM


@body_of
def _branch(row: Body) -> None:
    [near], [far] = row.read(FIXED, "voltage"), row.read(FIXED, "far voltage")
    across = row.read(FIXED, "angle")[0] - row.read(FIXED, "far angle")[0]
    cos, sin, y = apply("cos", across), apply("sin", across), row.read(UNIFORM, "branch", 8)
    for column, own, (g, b), (g2, b2), turn in (
        ("balance", near, y[:2], y[2:4], sin),
        ("far balance", far, y[6:], y[4:6], -sin),
    ):
        active = own * own * g + near * far * (g2 * cos + b2 * turn)
        reactive = near * far * (g2 * turn - b2 * cos) - own * own * b
        row.add(FIXED, column, [-active, -reactive])


def _drawn(row: Body) -> list[Expr]:
    [voltage], parts = row.read(FIXED, "voltage"), row.read(UNIFORM, "load", 8)
    scale = row.read(FIXED, "scale")[0] * row.read(FIXED, "area scale")[0]
    return [
        scale * (power + voltage * (current + voltage * impedance)) - generation
        for power, current, impedance, generation in (parts[:4], parts[4:])
    ]


@body_of
def _load(row: Body) -> None:
    row.add(FIXED, "balance", [-part for part in _drawn(row)])


@body_of
def _load_result(row: Body) -> None:
    row.write(FIXED, "result", _drawn(row))


def _generated(row: Body) -> tuple[Expr, Expr, Expr]:
    """Its share that is on, and its MW and Mvar if all of it were."""
    [on], [order], [imbalance] = (row.read(FIXED, name) for name in ("on", "order", "imbalance"))
    [voltage], limited = row.read(FIXED, "voltage"), detach(row.read(FIXED, "limited")[0])
    weight, low, high = row.read(UNIFORM, "active", 3)
    stored, gain, setpoint, least, most = row.read(UNIFORM, "reactive", 5)
    asked, free = order + weight * imbalance, stored + gain * (setpoint - voltage)
    reactive = where(limited > 0, most, where(limited < 0, least, free))
    return (
        on,
        where(asked > high, high, where(asked < low, low, asked)),
        where(on > 0, reactive, 0.0),
    )


@body_of
def _unit(row: Body) -> None:
    (on, *powers), [base] = _generated(row), row.read(UNIFORM, "base")
    row.add(FIXED, "balance", [on * power / base for power in powers])


@body_of
def _unit_result(row: Body) -> None:
    (_, *powers), [mva] = _generated(row), row.read(UNIFORM, "mva")
    row.write(FIXED, "result", [power / mva for power in powers])


@body_of
def _bus_result(row: Body) -> None:
    [voltage], [angle] = row.read(FIXED, "voltage"), row.read(FIXED, "angle")
    row.write(FIXED, "result", [voltage * apply("cos", angle), voltage * apply("sin", angle)])


@dataclass(eq=False)
class Flow(Start):
    """Its inputs are the parameters, and then pairs for each bus, unit and load.

    A bus has its voltage, a unit its powers on its own base, and a load its powers on the system's.
    """

    solver: "PowerFlow"
    fixed: Floats

    def _derived(self, slots: Indices, values: Floats, passes: Pass) -> Floats:
        changes, solver = memory(len(self.fixed)), self.solver
        changes[slots] = values
        banks = {UNIFORM: solver.uniform, FIXED: self.fixed, Bank.D_FIXED: changes}
        solver.results.run(addresses(1, banks), passes)
        return changes

    def forward(self, changes: Floats) -> Floats:
        return self._derived(self.solver.given, changes, Pass.TANGENTS)[self.solver.inputs]

    def reverse(self, weights: Floats) -> Floats:
        return self._derived(self.solver.inputs, weights, Pass.ADJOINTS)[self.solver.given]

    def imbalance_gradients(self) -> Floats:
        """(island, parameter, lane): the gradient of what each island's units must make up."""
        given, one = self.solver.given, np.ones(1)
        return np.stack(
            [self._derived(at, one, Pass.ADJOINTS)[given] for at in self.solver.imbalances[:, None]]
        )


class PowerFlow:
    """It first solves the case as it is given, and starts every point from there."""

    #: A unit may be this far beyond a limit, in MW or Mvar, through rounding.
    SLACK = 1e-4

    def __init__(self, grid: Description) -> None:
        self._grid, case, fixed, uniform = grid, grid.case, Slots(), Slots()
        self.balance, count = Balance(grid), len(case.buses)
        self.given = fixed.take(len(grid.parameters))
        named = dict(zip(grid.parameters, self.given.tolist(), strict=True))
        results = [fixed.take(n, 2) for n in (count, len(grid.units), len(case.loads))]
        self.inputs = np.arange(fixed.size)
        #: Where each one's pair lies among the inputs.
        self.buses, self.units, self.loads = results
        unknowns, self._balances = fixed.take(count, 2), fixed.take(count, 2)
        self._angles, self._voltages = unknowns.copy(), unknowns + 1
        references = list(dict.fromkeys(self.balance.references.tolist()))
        self._angles[references] = fixed.take(len(references))
        fixed.fill(self._angles, np.radians([bus.angle_deg for bus in case.buses]))
        fixed.fill(self._voltages, [bus.voltage if bus.voltage > 0 else 1.0 for bus in case.buses])
        self._table = units = self._unit_table(fixed, uniform, named, unknowns)
        loads = self._load_table(fixed, uniform, named)
        loops = [self._branches(uniform), _load().over(loads), _unit().over(units)]
        unknown = "voltage", "far voltage", "angle", "far angle", "imbalance"
        self._newton = Newton(fixed, unknowns, self._balances, loops, unknown, references)
        buses = {"voltage": self._voltages, "angle": self._angles, "result": self.buses}
        loads = {name: slots[: len(case.loads)] for name, slots in loads.items()}
        self.results = Schedule(
            [
                *self._newton.derivative_rule,
                _bus_result().over(buses),
                _unit_result().over(units | {"result": self.units}),
                _load_result().over(loads | {"result": self.loads}),
            ]
        )
        self.uniform, self._template = uniform.values(), fixed.values()
        #: The slot of each island's imbalance.
        self.imbalances = unknowns[references]

    def _at(self, buses: list[int]) -> Indices:
        return np.array([self._grid.places[bus] for bus in buses], np.intp)

    def _branches(self, uniform: Slots) -> Loop:
        branches = self._grid.case.branches
        near, far = self._at([b.start for b in branches]), self._at([b.end for b in branches])
        y = np.array([(b.from_from, b.from_to, b.to_from, b.to_to) for b in branches], complex)
        table = {"branch": uniform.holding(*y.reshape(-1, 4).view(float).T)}
        for side, at in (("", near), ("far ", far)):
            slots = {"voltage": self._voltages, "angle": self._angles, "balance": self._balances}
            table |= {side + name: column[at] for name, column in slots.items()}
        return _branch().over(table)

    def _load_table(self, fixed: Slots, uniform: Slots, named: Mapping[str, int]) -> dict:
        """The loads, and after them the shunts and the links, which are never scaled."""
        case, one = self._grid.case, fixed.constant(1.0)
        rows = [(x.bus, x.power, x.current, x.impedance, x.generation) for x in case.loads]
        rows += [(x.bus, 0, 0, x.admittance.conjugate() * case.mva, 0) for x in case.shunts]
        rows += [(bus, 0, 0, 0, power) for link in case.links for bus, power in link.injections]
        at, others = self._at([row[0] for row in rows]), [one] * (len(rows) - len(case.loads))
        parts = np.array([row[1:] for row in rows], complex).reshape(-1, 4) / case.mva
        areas = [named.get(f"load_scale_area_{load.area}", one) for load in case.loads]
        return {
            "load": uniform.holding(*parts.real.T, *parts.imag.T),
            "scale": [named["load_scale"]] * len(case.loads) + others,
            "area scale": areas + others,
            "voltage": self._voltages[at],
            "balance": self._balances[at],
        }

    def _unit_table(
        self, fixed: Slots, uniform: Slots, named: Mapping[str, int], unknowns: Indices
    ) -> dict:
        grid, balance = self._grid, self.balance
        generators = [unit.generator for unit in grid.units]
        own = fixed.holding([g.mw for g in generators], [g.in_service for g in generators], 0.0)
        self._regulation = reactive = balance.regulation(_STIFFNESS)
        return {
            "order": np.array(
                [named.get(f"mw_{g.label}", at) for g, at in zip(generators, own, strict=True)]
            ),
            "on": np.array(
                [named.get(f"on_{g.label}", at + 1) for g, at in zip(generators, own, strict=True)]
            ),
            "limited": own + 2,
            "imbalance": unknowns[balance.references],
            "voltage": self._voltages[self._at(balance.regulated)],
            "balance": self._balances[self._at([unit.terminal for unit in grid.units])],
            "active": uniform.take(len(generators), 3),
            "reactive": uniform.holding(*reactive),
            "base": uniform.constant(grid.case.mva),
            "mva": uniform.holding([g.mva for g in generators]),
        }

    def _share(self, weights: Floats, low: Floats, high: Floats) -> None:
        self._sharing = weights[:, None], low[:, None], high[:, None]
        self.uniform[self._table["active"][:, None] + range(3)] = np.column_stack(
            [weights, low, high]
        )

    def settle(self) -> Flow:
        """Solve the case as it is given, with the swing bus taking the mismatch as in PSS/E."""
        defaults = np.array([parameter.default for parameter in self._grid.parameters.values()])
        unbounded, table = np.full(len(self.units), np.inf), self._table
        self._share(self.balance.ratings * self.balance.swings, -unbounded, unbounded)
        stored, _, _, least, most = self._regulation
        self._template[table["limited"]] = 1.0 * (stored >= most - self.SLACK) - (
            stored <= least + self.SLACK
        )
        self.limits = -unbounded, unbounded
        flow = self.solve(defaults[:, None])
        if flow.cause[0]:  # The stored voltages may be no solution at all.
            self._template[self._voltages], self._template[self._angles] = 1.0, 0.0
            flow = self.solve(defaults[:, None])
        solved, outputs = flow.fixed[:, 0], self.outputs(flow)[:, 0]
        for slots in (self._voltages, self._angles, table["limited"]):
            self._template[slots] = solved[slots]
        self._template[table["order"]] = outputs
        self.limits = low, high = self.balance.limits(outputs)
        weights, held = self.balance.weights(), self._grid.settings.balance == "shared"
        # The swing bus alone takes whatever is asked of it, and is judged afterwards.
        free = (weights > 0) & (not held)
        self._share(weights, np.where(free, -np.inf, low), np.where(free, np.inf, high))
        return flow

    def outputs(self, flow: Flow) -> Floats:
        """(unit, lane): each one's MW if it were wholly on."""
        return flow.inputs[self.units] * self.uniform[self._table["mva"], None]

    def online(self, flow: Flow) -> Floats:
        return flow.fixed[self._table["on"]]

    def _switch_limits(self, fixed: Floats, lanes: Mask, may_release: bool) -> Mask:
        """Put units on and off their reactive limits in these lanes. Returns where any changed."""
        table, (stored, gain, setpoint, least, most) = self._table, self._regulation[:, :, None]
        wanted, old = stored + gain * (setpoint - fixed[table["voltage"]]), fixed[table["limited"]]
        new = np.where(
            wanted > most + self.SLACK, 1.0, np.where(wanted < least - self.SLACK, -1.0, 0.0)
        )
        # A unit at a limit sees its voltage far off, so it comes back free and not at the other.
        new = np.where(old == 0, new, np.where((new == old) | (not may_release), old, 0.0))
        changed = (new != old) & lanes & (fixed[table["on"]] > 0)
        fixed[table["limited"]] = np.where(changed, new, old)
        return changed.any(axis=0)

    def _reactive_step(self, fixed: Floats, step: Floats) -> Floats:
        """A step in a held voltage moves far more reactive power than its size shows."""
        table = self._table
        holds = (
            (fixed[table["limited"]] == 0)
            & (fixed[table["on"]] > 0)
            & (self._regulation[1, :, None] > 0)
        )
        held = abs(step[table["voltage"] - self._newton.unknowns.start]) * holds
        return _STIFFNESS / 100 * held.max(axis=0)

    def _exhausted(self, fixed: Floats) -> Mask:
        """Whether some island has no running unit left that could follow its imbalance."""
        table, (weights, low, high) = self._table, self._sharing
        asked = fixed[table["order"]] + weights * fixed[table["imbalance"]]
        able = (weights > 0) & (fixed[table["on"]] > 0) & (low <= asked) & (asked <= high)
        stuck = [~able[table["imbalance"] == slot].any(axis=0) for slot in self.imbalances]
        return np.logical_or.reduce(stuck)

    def solve(self, values: Floats) -> Flow:
        """(parameter, lane). No lane's result depends on how long the others take."""
        fixed = memory(len(self._template))
        fixed[:] = self._template[:, None]
        fixed[self.given] = values
        banks = addresses(1, {UNIFORM: self.uniform, FIXED: fixed})
        going, cause = np.ones(fixed.shape[1], bool), np.zeros(fixed.shape[1], np.int8)
        with np.errstate(all="ignore"):
            for iteration in range(_MOST_ITERATIONS):
                step = self._newton.step(fixed, banks)
                size = abs(step).max(axis=0)
                exhausted = self._exhausted(fixed)
                lost = going & (exhausted | ~np.isfinite(size))
                cause[lost] = np.where(exhausted, Cause.BEYOND_UNIT_LIMITS, Cause.NO_POWER_FLOW)[
                    lost
                ]
                moves = (
                    going
                    & ~lost
                    & (np.maximum(size, self._reactive_step(fixed, step)) > _CONVERGED)
                )
                scaled = step * np.minimum(1, _LONGEST_STEP / size)
                fixed[self._newton.unknowns] += np.where(moves, scaled, 0)
                near = going & ~lost & (size < _NEAR)
                going = moves | self._switch_limits(fixed, near, iteration < _LAST_RELEASE)
                if not going.any():
                    break
            self.results.run(banks)
            flow = Flow(fixed[self.inputs], cause, self, fixed)
            (low, high), outputs = self.limits, self.outputs(flow)
            asked = np.array([outputs, fixed[self._table["order"]]])
            beyond = (asked < low[:, None] - self.SLACK) | (asked > high[:, None] + self.SLACK)
            sagged = ~(fixed[self._voltages].min(axis=0) > _LOWEST_VOLTAGE)
        cause[(cause == 0) & (going | sagged)] = Cause.NO_POWER_FLOW
        beyond[0] &= cause == 0
        cause[(beyond & (self.online(flow) > 0)).any(axis=(0, 1))] = Cause.BEYOND_UNIT_LIMITS
        return flow

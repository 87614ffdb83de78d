"""Simulate one point in ANDES, with every nonlinearity of the case."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from freqbound.grids.andes import governors
from freqbound.grids.andes.accuracy import times
from freqbound.grids.andes.case import bus_of, initialise, open_case, quietly, solve_flow
from freqbound.grids.andes.devices import Devices, Running
from freqbound.grids.andes.inventory import Unit
from freqbound.grids.andes.scenario import Floats, Point, Scenario, Step

#: ANDES passes over an event at time zero.
_EVENT_S = 0.01
#: The Jacobian is averaged with a weight that fades in this time, as its effect on a nadir does.
_MEMORY_S = 4.0


@dataclass(frozen=True)
class Jacobian:
    """diag(`lags`) ẋ = `matrix` x over all of ANDES's variables, and where some of them are."""

    matrix: Any
    lags: Floats
    angles: Any
    speeds: Any
    #: The machines' mechanical powers, and the variables of the governors that stay nonlinear.
    turbines: Any
    governors: Any
    #: The balance of active power at each port.
    ports: Any


@dataclass(frozen=True)
class Run:
    """Changes since the event at `accuracy.times`, as (time, machine or port)."""

    angles: Floats
    speeds_hz: Floats
    #: The power that accelerates each machine, but for what a nonlinear governor adds.
    powers: Floats
    injections: Floats
    lowest_voltage: float
    #: Processor time of the simulation itself.
    seconds: float
    jacobian: Jacobian | None


@dataclass(frozen=True)
class Failure:
    reason: str


class _Stop(Exception):
    pass


def _prepare(scenario: Scenario, point: Point) -> tuple[Any, list[int]]:
    """An initialised system with its event, and the positions of the ports among its loads."""
    system, event = open_case(scenario.grid), scenario.event
    ports = list(range(system.PQ.n, system.PQ.n + len(scenario.ports)))
    for name in scenario.ports:
        bus = bus_of(system, name)
        load = {"bus": bus, "Vn": system.Bus.get("Vn", bus), "p0": 0.0, "q0": 0.0}
        is_step = isinstance(event, Step) and system.PQ.n == ports[-1]
        size = {"u": 0, "p0": -scenario.size(point), "vmin": 0.1, "vmax": 10.0}
        last = system.add("PQ", load | size if is_step else load)
    if isinstance(event, Unit):
        target = {"model": event.model, "dev": system.models[event.model].idx.v[event.position]}
    else:
        target = {"model": "PQ", "dev": last}
    system.add("Toggle", target | {"t": _EVENT_S})
    solve_flow(system, scenario.grid)
    for machine, inertia in zip(scenario.machines, scenario.inertias(point), strict=True):
        system.models[machine.model].M.v[machine.position] = inertia
        if machine.governor:
            governors.tune(system, machine.governor, scenario.tuning(point, machine))
    settings = system.TDS.config
    # ANDES's own test of synchronism would count the machine that has tripped.
    settings.tf, settings.criteria = _EVENT_S + scenario.horizon_s, 0
    settings.no_tqdm, settings.save_every = 1, 0
    initialise(system, scenario.grid)
    if scenario.resources:
        # ANDES has one mix of load types. With both in it, each load can be all of either.
        loads, power = system.PQ, scenario.grid.loads == "power"
        (loads.Req if power else loads.Ppf).v[:] = 0
        loads.config.p2p = loads.config.p2z = 1.0
        loads.refresh_inputs()
        loads.refresh_inputs_arg()
    return system, ports


class _Watcher:
    """Called before each of ANDES's steps: records the last one, and drives the resources."""

    def __init__(self, scenario: Scenario, point: Point, linearise: bool, lowest: float) -> None:
        self.system, self.ports = _prepare(scenario, point)
        self._scenario, self._lowest_allowed = scenario, lowest
        self._angles, self._speeds, self._turbines = (
            np.array([self._address(m, name) for m in scenario.machines])
            for name in ("delta", "omega", "tm")
        )
        dae, buses = self.system.dae, self.system.Bus
        self._kept = np.array([machine.governor is not None for machine in scenario.machines])
        self._start = dae.x[self._angles], dae.y[self._turbines]
        self._buses = np.flatnonzero(buses.v.v > scenario.grid.min_voltage_pu)
        self.lowest, self.clock = math.inf, [0.0]
        self.rows: list[Floats] = []
        self._injected = [0.0] * len(scenario.resources)
        self._resources = self._trial = Running(Devices(scenario, turbines=False), point)
        self._next_jacobian = 0.05 if linearise else math.inf
        self._jacobians: dict[float, Any] = {}

    def _address(self, machine: Unit, name: str) -> int:
        return getattr(self.system.models[machine.model], name).a[machine.position]

    def __call__(self, ahead: Any, system: Any) -> None:
        step = system.TDS.h
        now = float(ahead) - step - _EVENT_S
        if now > self.clock[-1] + 1e-9:  # It is not when a step is tried again.
            self.record(now)
        if now > -1e-9 and self._injected:
            dae, nominal = system.dae, self._scenario.inventory.nominal_hz
            rates = dae.f[self._speeds] / dae.Tf[self._speeds]
            expected = nominal * (dae.x[self._speeds] - 1 + step * rates)
            self._trial = self._resources.copy()
            self._injected = self._trial.advance(now + step, expected.tolist())
            system.PQ.Ppf.v[self.ports[: len(self._injected)]] = np.negative(self._injected)

    def record(self, now: float) -> None:
        dae, buses = self.system.dae, self.system.Bus
        angles = dae.x[self._angles] - self._start[0]
        speeds = (dae.x[self._speeds] - 1) * self._scenario.inventory.nominal_hz
        powers = dae.f[self._speeds] - self._kept * (dae.y[self._turbines] - self._start[1])
        relative = angles - self._scenario.shares @ angles
        self.rows.append(np.concatenate([relative, speeds, powers, self._injected]))
        self.clock.append(now)
        self._resources = self._trial
        voltages = dae.y[buses.v.a[self._buses]]
        self.lowest = min(self.lowest, float(voltages.min()))
        if np.ptp(angles) > math.pi:
            raise _Stop(f"the machines lose synchronism after {now:.1f} s")
        if self.lowest < self._lowest_allowed:
            raise _Stop(
                f"the voltage at bus {buses.idx.v[self._buses[voltages.argmin()]]} falls below "
                f"model.grid.min_voltage_pu = {self._lowest_allowed:g} after {now:.1f} s"
            )
        if now >= self._next_jacobian:
            self._jacobians[now], self._next_jacobian = self._jacobian_now(), 1.08 * now + 0.1

    def _jacobian_now(self) -> Any:
        system, dae = self.system, self.system.dae
        system.j_update(system.exist.pflow_tds)
        system.TDS.solver.worker.factorize = True  # KLU crashes on a pattern that has changed.
        blocks = [[_sparse(dae.fx), _sparse(dae.fy)], [_sparse(dae.gx), _sparse(dae.gy)]]
        matrix = sparse.block_array(blocks, format="csr")
        # ANDES's Jacobian does not show that a state on its limit ignores its inputs.
        held = np.zeros(matrix.shape[0])
        for limiter in system.antiwindups:
            for addresses, _, _ in limiter.x_set:
                held[addresses] = 1
        return sparse.diags_array(1 - held) @ matrix + sparse.diags_array(held * matrix.diagonal())

    def jacobian(self) -> Jacobian | None:
        """The mean along the path, in which a limiter passes as much as it did on average."""
        if not self._jacobians:
            return None
        system, dae, when = self.system, self.system.dae, np.array(list(self._jacobians))
        weights = np.diff(when, prepend=0) * np.exp(-when / _MEMORY_S)
        pairs = zip(weights / weights.sum(), self._jacobians.values(), strict=True)
        own = []
        for governor in filter(None, (machine.governor for machine in self._scenario.machines)):
            model = system.models[governor.model]
            own += [state.a[governor.position] for state in model.states.values()]
            own += [dae.n + value.a[governor.position] for value in model.algebs.values()]
        return Jacobian(
            matrix=sum(weight * matrix for weight, matrix in pairs),
            lags=np.concatenate([dae.Tf, np.zeros(dae.m)]),
            angles=self._angles,
            speeds=self._speeds,
            turbines=dae.n + self._turbines,
            governors=np.array(own, int),
            ports=dae.n + system.PQ.a.a[self.ports],
        )


def _sparse(matrix: Any) -> Any:
    places = np.ravel(matrix.I).astype(int), np.ravel(matrix.J).astype(int)
    return sparse.csr_array((np.ravel(matrix.V), places), shape=matrix.size)


def simulate(
    scenario: Scenario, point: Point, *, linearise: bool = False, lowest_voltage: float = 0.0
) -> Run | Failure:
    """Run ANDES at its default step of 1/30 s. It is stopped below `lowest_voltage`."""
    with quietly():
        watcher = _Watcher(scenario, point, linearise, lowest_voltage)
        routine, started = watcher.system.TDS, time.process_time()
        routine.callpert = watcher
        try:
            if not routine.run(no_summary=True):
                return Failure(f"ANDES finds no solution after {watcher.clock[-1]:.1f} s")
            watcher.record(scenario.horizon_s)
        except _Stop as stop:
            return Failure(str(stop))
    seconds, count = time.process_time() - started, len(scenario.machines)
    clock, rows = np.array(watcher.clock[1:]), np.array(watcher.rows)
    # A spline would swing wildly between samples that lie close together.
    apart = np.diff(clock, append=math.inf) > 1e-3
    apart[0] = True
    path = CubicSpline(clock[apart], rows[apart])(times(scenario.horizon_s))
    angles, speeds, powers, injected = np.split(path, [count, 2 * count, 3 * count], axis=1)
    step = np.tile(scenario.step_injection(point), (len(path), 1))
    injections = np.hstack([injected, step])
    return Run(angles, speeds, powers, injections, watcher.lowest, seconds, watcher.jacobian())

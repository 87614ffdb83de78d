"""Fit the linear part and the remainder to ANDES's runs, and simulate the fit without compiling."""

from collections.abc import Hashable

import numpy as np
from scipy import linalg, signal

from freqbound.grids.andes import accuracy, linear
from freqbound.grids.andes.devices import Devices, Running
from freqbound.grids.andes.full import Jacobian, Run
from freqbound.grids.andes.governors import behaviour
from freqbound.grids.andes.interpolation import Interpolation
from freqbound.grids.andes.linear import Linear
from freqbound.grids.andes.reduced import TERMS, Remainder, series
from freqbound.grids.andes.reduction import Loop, shrink
from freqbound.grids.andes.rotors import Rotors
from freqbound.grids.andes.scenario import Floats, Point, Scenario
from freqbound.grids.parameters import MACHINE_PARAMETERS

#: Patterns over the rotors in which the remainder may change, by `model.grid.frequency`.
_PATTERNS = {"centre": 5, "machines": 12}


def _whole_loop(
    scenario: Scenario, jacobian: Jacobian, push: Floats, extremes: tuple[Point, Point]
) -> Loop:
    nominal, shares, count = scenario.inventory.nominal_hz, scenario.shares, len(push)
    rotors = Rotors(np.eye(count), shares)
    grid = linear.network(jacobian, shares, nominal)
    governors = linear.turbines(jacobian, nominal)
    if not scenario.each_machine:
        # The blocks read the centre's speed. What a governor does about the rest is linear.
        A, B, C, D = governors.A, governors.B, governors.C, governors.D
        own = np.zeros((count, grid.B.shape[1]))
        own[:, count : 2 * count] = rotors.relative
        parts = np.vstack([grid.B, B @ own]), np.hstack([grid.C, C]), grid.D + D @ own
        grid = Linear(linalg.block_diag(grid.A, A), *parts)
        mean = np.tile(shares, (count, 1))
        governors = Linear(A, B @ mean, C, D @ mean)
    high, low = (np.array(scenario.inertias(point)) / nominal for point in extremes)
    return Loop(grid, rotors, governors, (high, low), push, scenario.each_machine)


class Fit:
    """The linear part about the run `central`, good for inertias between two points."""

    def __init__(
        self,
        scenario: Scenario,
        devices: Devices,
        central: tuple[Point, Run],
        extremes: tuple[Point, Point],
    ) -> None:
        point, run = central
        assert run.jacobian is not None
        self._scenario, self._devices = scenario, devices
        self._clock = accuracy.times(scenario.horizon_s)
        self._step = self._clock[1]
        self._terms = np.transpose(series(self._clock, scenario.horizon_s))
        nadir = max(np.abs(scenario.frequencies(point, run.speeds_hz)).max(), 1e-3)
        loop, self.growing_hz = shrink(
            _whole_loop(scenario, run.jacobian, run.powers[0], extremes),
            [at for at, m in enumerate(scenario.machines) if scenario.has_own("inertia_scale", m)],
            nadir,
            0.5 * accuracy.allowed(np.full(3, nadir))[0],
        )
        self.rotors, grid = loop.rotors, loop.grid
        # The solver weighs all states' errors alike, so these are made as large as the speeds.
        sizes = np.abs(linear.respond(grid.A, grid.B, self._inputs(point, run), self._step))
        sizes = (sizes.max(axis=0) + 0.1 * sizes.max(initial=1e-12)) / nadir
        self.grid = Linear(
            grid.A * sizes / sizes[:, None], grid.B / sizes[:, None], grid.C * sizes, grid.D
        )

    def merged(self, most: Point, least: Point, speed_hz: float) -> tuple[list[int], Floats]:
        """`Reduced.governed` and `Reduced.matrix`, for parameters and a speed within these."""
        scenario, first = self._scenario, 2 * len(self.rotors)
        matrix = np.block([[self.grid.D, self.grid.C], [self.grid.B, self.grid.A]])
        leaders: dict[Hashable, tuple[int, float]] = {}
        for at, machine in enumerate(scenario.machines):
            if governor := machine.governor:
                tunings = scenario.tuning(least, machine), scenario.tuning(most, machine)
                key = behaviour(governor, *tunings, speed_hz / scenario.inventory.nominal_hz)
                tuned = any(scenario.has_own(name, machine) for name in MACHINE_PARAMETERS)
                key = at if tuned or scenario.each_machine else key
                leader, rating = leaders.setdefault(key, (at, governor.arguments["rating"]))
                if leader != at:
                    share = governor.arguments["rating"] / rating
                    matrix[:, first + leader] += share * matrix[:, first + at]
        governed = [at for at, _ in leaders.values()]
        idle = np.setdiff1d(np.arange(len(scenario.machines)), governed).astype(int)
        return governed, np.delete(matrix, first + idle, axis=1)

    def _measured(self, point: Point) -> Floats:
        """(machine, machine): the speed that each governor's block reads."""
        inertias = np.array(self._scenario.inertias(point))
        if self._scenario.each_machine:
            return np.eye(len(inertias))
        return np.tile(inertias / inertias.sum(), (len(inertias), 1))

    def _turbines(self, point: Point, speeds: Floats) -> Floats:
        running = Running(self._devices, point)
        powers = [running.advance(*at) for at in zip(self._clock, speeds.tolist(), strict=True)]
        return np.array(powers)[:, : speeds.shape[1]]

    def _inputs(self, point: Point, run: Run) -> Floats:
        turbines = self._turbines(point, run.speeds_hz @ self._measured(point).T)
        rotors = [part @ self.rotors.reading.T for part in (run.angles, run.speeds_hz)]
        return np.hstack([*rotors, turbines, run.injections])

    def missed(self, point: Point, run: Run) -> Floats:
        """(coordinate, term): the remainder of one run, for an event of unit size."""

        def felt(powers: Floats) -> Floats:
            # A rotor integrates power, so a lasting error counts for more than a brief one.
            fading = np.exp(-self._step)
            ends = (powers[1:] + powers[:-1]) * (self._step / 2)
            return np.vstack([signal.lfilter([1], [1, -fading], ends, axis=0), 0.05 * powers])

        powers = (run.powers + self._turbines(point, run.speeds_hz)) @ self.rotors.shapes
        powers -= self.grid.output(self._inputs(point, run), self._step)
        return linalg.lstsq(felt(self._terms), felt(powers))[0].T / self._scenario.size(point)

    def remainder(self, interpolation: Interpolation, missed: list[Floats]) -> Remainder:
        rotors, changes = self.rotors, np.array(missed) - missed[0]
        if len(missed) == 1:
            nothing = np.zeros((len(rotors), 0)), np.zeros((0, TERMS, 1))
            return Remainder(interpolation, missed[0], *nothing)
        # The first pattern carries the whole change in net power, which moves the centre.
        net, roots = rotors.together[None] @ changes, np.sqrt(rotors.masses)[:, None]
        rest = (changes - rotors.shares[:, None] * net) / roots
        paths = np.hstack(list(rest @ self._terms[:: len(self._terms) // 200 + 1].T))
        count = min(_PATTERNS[self._scenario.grid.frequency], len(rotors)) - 1
        shapes = linalg.eigh(paths @ paths.T)[1][:, ::-1][:, :count]
        return Remainder(
            interpolation,
            central=missed[0],
            patterns=np.column_stack([rotors.shares, roots * shapes]),
            changes=interpolation.weights(np.concatenate([net, shapes.T @ rest], axis=1)),
        )

    def simulate(self, point: Point, missed: Floats) -> tuple[Floats, Floats]:
        """The angles and the speeds, as (time, machine), with the remainder `missed`."""
        scenario, rotors, count = self._scenario, self.rotors, len(missed)
        gains = scenario.inventory.nominal_hz / np.array(rotors.inertias(scenario.inertias(point)))
        A, B = linear.with_rotors(self.grid, gains, rotors)
        free, first, last = linear.discretise(A, B, self._step)
        driven, measured = count + self._devices.outputs, self._measured(point) @ rotors.shapes
        inputs = np.zeros((len(self._clock), B.shape[1]))
        inputs[:, :count] = self._terms @ missed.T * scenario.size(point)
        inputs[:, driven:] = scenario.step_injection(point)
        pushes = inputs[:-1] @ first.T + inputs[1:] @ last.T
        first, last = first[:, count:driven], last[:, count:driven]
        running, states = Running(self._devices, point), np.zeros((len(inputs), len(A)))
        before = now = np.zeros(self._devices.outputs)
        with np.errstate(all="ignore"):
            for at, push in enumerate(pushes, 1):
                known = free @ states[at - 1] + push + first @ now
                expected = measured @ (known + last @ (2 * now - before))[count : 2 * count]
                before, now = now, np.array(running.advance(self._clock[at], expected.tolist()))
                states[at] = known + last @ now
        return states[:, :count] @ rotors.shapes.T, states[:, count : 2 * count] @ rotors.shapes.T

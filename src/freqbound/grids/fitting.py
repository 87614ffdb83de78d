"""Fit the linear part and the remainder to ANDES's runs, and simulate the fit without compiling."""

import numpy as np
from scipy import linalg, signal

from freqbound.grids import accuracy, linear
from freqbound.grids.devices import Devices, Running
from freqbound.grids.full import Run
from freqbound.grids.interpolation import Interpolation
from freqbound.grids.reduced import TERMS, Remainder, series
from freqbound.grids.reduction import Loop, shrink
from freqbound.grids.scenario import Floats, Point, Scenario

#: Patterns over the machines in which the remainder may change, by `model.grid.frequency`.
_PATTERNS = {"centre": 5, "machines": 12}


class Fit:
    """The linear part about the run `central`, good for inertias between two points."""

    def __init__(
        self, scenario: Scenario, devices: Devices, central: Run, extremes: tuple[Point, Point]
    ) -> None:
        assert central.jacobian is not None
        self._scenario, self._devices = scenario, devices
        self._clock = accuracy.times(scenario.horizon_s)
        self._step, nominal = self._clock[1], scenario.inventory.nominal_hz
        self._terms = np.transpose(series(self._clock, scenario.horizon_s))
        each, shares = scenario.grid.frequency == "machines", scenario.shares
        nadir = np.abs(central.speeds_hz if each else central.speeds_hz @ shares).max()
        loop = Loop(
            governors=linear.turbines(central.jacobian, nominal),
            shares=shares,
            gains=(self._gains(extremes[0]), self._gains(extremes[1])),
            pushes=central.powers[:1].T,
            each_machine=each,
            nadir_hz=max(nadir, 1e-3),
            tolerance_hz=0.5 * accuracy.allowed(np.full(3, nadir))[0],
        )
        grid, self.growing_hz = shrink(linear.network(central.jacobian, shares, nominal), loop)
        # The solver weighs all states' errors alike, so these are made as large as the speeds.
        sizes = np.abs(linear.respond(grid.A, grid.B, self._inputs(central), self._step))
        sizes = (sizes.max(axis=0) + 0.1 * sizes.max(initial=1e-12)) / loop.nadir_hz
        self.grid = linear.Linear(
            grid.A * sizes / sizes[:, None], grid.B / sizes[:, None], grid.C * sizes, grid.D
        )

    @property
    def matrix(self) -> Floats:
        return np.block([[self.grid.D, self.grid.C], [self.grid.B, self.grid.A]])

    def _gains(self, point: Point) -> Floats:
        return self._scenario.inventory.nominal_hz / np.array(self._scenario.inertias(point))

    @staticmethod
    def _inputs(run: Run) -> Floats:
        return np.hstack([run.angles, run.speeds_hz, run.injections])

    def missed(self, run: Run, point: Point) -> Floats:
        """(machine, term): the remainder of one run, for an event of unit size."""

        def felt(powers: Floats) -> Floats:
            # A rotor integrates power, so a lasting error counts for more than a brief one.
            fading = np.exp(-self._step)
            ends = (powers[1:] + powers[:-1]) * (self._step / 2)
            return np.vstack([signal.lfilter([1], [1, -fading], ends, axis=0), 0.05 * powers])

        powers = run.powers - self.grid.output(self._inputs(run), self._step)
        return linalg.lstsq(felt(self._terms), felt(powers))[0].T / self._scenario.size(point)

    def remainder(self, interpolation: Interpolation, missed: list[Floats]) -> Remainder:
        shares, changes = self._scenario.shares, np.array(missed) - missed[0]
        if len(missed) == 1:
            nothing = np.zeros((len(shares), 0)), np.zeros((0, TERMS, 1))
            return Remainder(interpolation, missed[0], *nothing)
        # The first pattern carries the whole change in net power, which moves the centre.
        net = changes.sum(axis=1, keepdims=True)
        rest = (changes - shares[:, None] * net) / np.sqrt(shares)[:, None]
        paths = np.hstack(list(rest @ self._terms[:: len(self._terms) // 200 + 1].T))
        count = min(_PATTERNS[self._scenario.grid.frequency], len(shares)) - 1
        shapes = linalg.eigh(paths @ paths.T)[1][:, ::-1][:, :count]
        return Remainder(
            interpolation,
            central=missed[0],
            patterns=np.column_stack([shares, np.sqrt(shares)[:, None] * shapes]),
            changes=interpolation.weights(np.concatenate([net, shapes.T @ rest], axis=1)),
        )

    def simulate(self, point: Point, missed: Floats) -> tuple[Floats, Floats]:
        """The angles and the speeds, as (time, machine), with the remainder `missed`."""
        scenario, count = self._scenario, len(missed)
        A, B = linear.with_rotors(self.grid, self._gains(point), scenario.shares)
        free, first, last = linear.discretise(A, B, self._step)
        inputs = np.zeros((len(self._clock), B.shape[1]))
        inputs[:, :count] = self._terms @ missed.T * scenario.size(point)
        inputs[:, self._devices.outputs :] = scenario.step_injection(point)
        pushes = inputs[:-1] @ first.T + inputs[1:] @ last.T
        first, last = first[:, : self._devices.outputs], last[:, : self._devices.outputs]
        running, states = Running(self._devices, point), np.zeros((len(inputs), len(A)))
        before = now = np.zeros(self._devices.outputs)
        with np.errstate(all="ignore"):
            for at, push in enumerate(pushes, 1):
                known = free @ states[at - 1] + push + first @ now
                expected = (known + last @ (2 * now - before))[count : 2 * count].tolist()
                before, now = now, np.array(running.advance(self._clock[at], expected))
                states[at] = known + last @ now
        return states[:, :count], states[:, count : 2 * count]

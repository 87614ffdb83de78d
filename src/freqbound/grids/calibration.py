"""Choose where to run ANDES, and learn from those runs how far the reduced model can be trusted.

The first run is in the middle of the sampled ranges. Each further one goes where the model is
least sure, and tests the model before it joins the fit.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from freqbound.grids import accuracy
from freqbound.grids.devices import Devices
from freqbound.grids.fitting import Fit
from freqbound.grids.full import Failure, Run
from freqbound.grids.interpolation import Interpolation, Range
from freqbound.grids.reduced import Reduced, Trust, conditions
from freqbound.grids.scenario import Floats, Point, Scenario, Step

#: Runs stop once no point's expected error is above this share of `accuracy.allowed`.
_AIM = 0.5
#: How much further than in any of ANDES's runs the frequency and the angles may go.
_REACH = 1.5
_FEWEST_RUNS, _RECENT_TESTS, _BISECTIONS, _EFFECTS = 3, 4, 3, 4
#: Runs ANDES at a point, and says whether the Jacobian is wanted.
Simulate = Callable[[Point, bool], Run | Failure]


@dataclass
class _Box:
    """The sampled ranges, less those parts in which ANDES failed."""

    scenario: Scenario
    devices: Devices
    fixed: Point
    ranges: list[Range]

    @property
    def step(self) -> Range | None:
        event = self.scenario.event
        return next(
            (r for r in self.ranges if isinstance(event, Step) and r.name == event.size), None
        )

    def point(self, coordinates: Floats) -> Point:
        pairs = zip(self.ranges, coordinates, strict=True)
        point = self.fixed | {span.name: span.value(at) for span, at in pairs}
        if step := self.step:
            # A step of nothing would teach nothing.
            least, size = 0.02 * max(-step.low, step.high), point[step.name]
            point[step.name] = math.copysign(max(abs(size), least), size or step.low + step.high)
        return point

    def points(self) -> list[Point]:
        """Feasible points, always the same: the middle, the corners, and a scatter."""
        count, random = len(self.ranges), np.random.default_rng(0)
        corners = random.choice([-1.0, 1.0], (64, count))
        if count <= 6:
            corners = np.array(list(itertools.product([-1.0, 1.0], repeat=count)))
        places = np.vstack([np.zeros(count), corners, random.integers(-8, 9, (200, count)) / 8])
        points = (self.point(np.array(row)) for row in dict.fromkeys(map(tuple, places)))
        return [point for point in points if not self.devices.at_fault(point)]

    def cut(self, name: str, inside: float, outside: float) -> None:
        """End a range at `inside`, on the side where `outside` lies."""
        side = {"high" if outside > inside else "low": inside} if outside != inside else {}
        self.ranges = [replace(r, **side) if r.name == name else r for r in self.ranges]  # type: ignore[arg-type]

    def ends(self) -> tuple[Point, Point]:
        """Every parameter at its highest, and at its lowest."""
        return self.point(np.ones(len(self.ranges))), self.point(-np.ones(len(self.ranges)))


class _Calibration:
    def __init__(self, box: _Box, simulate: Simulate, window_s: float) -> None:
        self._box, self._simulate, self._window_s = box, simulate, window_s
        self._scenario, self._asked = box.scenario, list(box.ranges)
        self._sample = box.points()
        self._failures: list[str] = []
        self._runs: list[tuple[Point, Run]] = []

    def _first_run(self) -> Failure | None:
        while True:
            point = self._box.points()[0]
            run, step = self._simulate(point, True), self._box.step
            if isinstance(run, Run):
                self._runs.append((point, run))
                return None
            if step is None or step.low * step.high < 0 or len(self._failures) == _BISECTIONS:
                return run
            self._failures.append(run.reason)
            self._box.cut(step.name, point[step.name], 2 * point[step.name])

    def _edge(self, failed: Point) -> tuple[Point, Run] | None:
        """Cut the ranges short of a point that failed. Return the furthest run that did not."""
        middle, everything = self._runs[0][0], [span.name for span in self._box.ranges]
        step, found = self._box.step, None
        # It is nearly always the size of a step that is to blame.
        for names in ([step.name], everything) if step and len(everything) > 1 else (everything,):
            good, bad = failed | {name: middle[name] for name in names}, failed
            for _ in range(_BISECTIONS):
                point = {name: (good[name] + bad[name]) / 2 for name in good}
                run = None if self._box.devices.at_fault(point) else self._simulate(point, False)
                if isinstance(run, Run):
                    good, found = point, (point, run)
                else:
                    bad = point
            if found or names is everything:
                break
        for name in names:
            self._box.cut(name, good[name], failed[name])
        return found

    def _criteria(self, point: Point, speeds: Floats) -> Floats:
        frequencies = self._scenario.frequencies(point, speeds)
        return accuracy.criteria(frequencies, self._scenario.horizon_s, self._window_s)

    def _error(self, point: Point, run: Run, fit: Fit, missed: Floats) -> Floats:
        truth = self._criteria(point, run.speeds_hz)
        found = self._criteria(point, fit.simulate(point, missed)[1])
        return np.nan_to_num((found - truth) / accuracy.allowed(truth), nan=1e3).clip(-1e3, 1e3)

    def _effects(self, fit: Fit, missed: Floats) -> Floats:
        """(effect, parameter): how each parameter moves the paths, scaled to one at a corner."""
        (middle, run), ranges, shares = self._runs[0], self._box.ranges, self._scenario.shares
        if len(ranges) < 2:
            return np.ones((len(ranges), len(ranges)))
        fading = np.exp(-accuracy.times(self._scenario.horizon_s) / 8)[:, None]
        speed = np.abs(run.speeds_hz @ shares).max() + 1e-6
        angle = np.linalg.norm(run.angles, axis=1).max() + 1e-6

        def path(point: Point) -> Floats:
            angles, speeds = fit.simulate(
                middle if self._box.devices.at_fault(point) else point, missed
            )
            both = np.column_stack([speeds @ shares / speed, angles / angle])
            return np.nan_to_num(both * fading).clip(-10, 10).ravel()

        changes = np.array(
            [path(middle | {r.name: r.high}) - path(middle | {r.name: r.low}) for r in ranges]
        )
        metric = changes @ changes.T
        # A parameter that does nothing in the middle, as a limit may, can still act elsewhere.
        metric += (0.02 * metric.diagonal().max() + 1e-12) * np.eye(len(ranges))
        values, vectors = np.linalg.eigh(metric)
        effects = (vectors * np.sqrt(values.clip(0))).T[::-1][:_EFFECTS]
        places = [effects @ [r.coordinate(p[r.name]) for r in ranges] for p in self._box.points()]
        return effects / (np.linalg.norm(places, axis=1).max() or 1.0)

    def result(self) -> Reduced | Failure:
        if failure := self._first_run():
            return failure
        box, (middle, central) = self._box, self._runs[0]
        fit = Fit(self._scenario, box.devices, self._runs[0], box.ends())
        missed, surprises = [fit.missed(middle, central)], list[float]()
        effects = self._effects(fit, missed[0])
        known = Interpolation(list(box.ranges), effects, np.zeros((0, len(effects))))
        known = known.including(middle)
        remainder = fit.remainder(known, missed)
        errors = [self._error(middle, central, fit, missed[0])]
        for _ in range(self._scenario.grid.runs - 1):
            point = max(box.points(), key=known.variance)
            doubt = math.sqrt(max(known.variance(point), 0))
            enough = len(missed) >= _FEWEST_RUNS
            if doubt < 0.01 or (enough and doubt * max(surprises[-_RECENT_TESTS:]) < _AIM):
                break
            run = self._simulate(point, False)
            if isinstance(run, Failure):
                self._failures.append(run.reason)
                if (edge := self._edge(point)) is None:
                    continue
                point, run = edge
                doubt = math.sqrt(max(known.variance(point), 1e-4))
            before = self._error(point, run, fit, remainder.at(point))
            self._runs.append((point, run))
            missed.append(fit.missed(point, run))
            known = known.including(point)
            remainder = fit.remainder(known, missed)
            errors.append(self._error(point, run, fit, remainder.at(point)))
            surprises.append(float(np.abs(before - errors[-1]).max() / doubt))
        trust = self._trust(fit, np.abs(errors).max(axis=1), surprises[-_RECENT_TESTS:])
        coverage = np.mean([all(conditions(self._scenario, known, trust, p)) for p in self._sample])
        if trust.errors.min() > 1:
            return Failure(
                f"the reduced model cannot follow ANDES, and is off by {trust.errors.min():.1f} "
                "times the error that is allowed"
            )
        governed, matrix = fit.merged(*box.ends(), trust.speed_hz)
        notes = self._notes(fit)
        return Reduced(fit.rotors, governed, matrix, remainder, trust, float(coverage), notes)

    def _trust(self, fit: Fit, errors: Floats, surprises: list[float]) -> Trust:
        runs, rotors = [run for _, run in self._runs], fit.rotors
        speeds = [self._scenario.centre(point, list(run.speeds_hz.T)) for point, run in self._runs]
        spreads = [np.square(run.angles @ rotors.reading.T) @ rotors.masses for run in runs]
        return Trust(
            ranges=self._box.ranges,
            surprise=max(surprises, default=100.0),
            errors=errors,
            voltages=np.array([run.lowest_voltage for run in runs]),
            speed_hz=float(_REACH * np.abs(speeds).max() + 0.01),
            spread=float(_REACH**2 * np.max(spreads) + 0.05**2),
        )

    def _notes(self, fit: Fit) -> list[str]:
        pairs = zip(self._box.ranges, self._asked, strict=True)
        cut = [f"{r.name} from {r.low:.4g} to {r.high:.4g}" for r, asked in pairs if r != asked]
        notes = []
        if cut:
            notes.append(f"It is trusted only for {', '.join(cut)}. Beyond, {self._failures[0]}.")
        if fit.growing_hz:
            notes.append(
                f"A swing at {fit.growing_hz[0]:.1f} Hz grows until limiters hold it, at least at "
                "some inertias. The reduced model damps it."
            )
        return notes


def calibrate(
    scenario: Scenario, fixed: Point, ranges: list[Range], window_s: float, simulate: Simulate
) -> Reduced | Failure:
    """The reduced model for the sampled `ranges`, or why there is none."""
    box = _Box(scenario, Devices(scenario, turbines=True), fixed, ranges)
    if not box.points():
        middle = box.point(np.zeros(len(ranges)))
        values = (f"{name} = {middle[name]:g}" for name in box.devices.at_fault(middle))
        return Failure(f"{', '.join(values)} cannot be simulated. Correct the value or the range")
    return _Calibration(box, simulate, window_s).result()

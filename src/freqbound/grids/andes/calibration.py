"""Choose where to run ANDES, and learn from those runs how far the reduced model can be trusted.

The first run is in the middle of the sampled ranges. Each further one goes where the model is
least sure, and tests the model before it joins the fit. Those runs lie at the ends of the ranges,
and would miss a limiter that lets go in between. So the last ones go half way to the runs that
differ most from the first, and only test the model.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from freqbound.grids.andes import accuracy
from freqbound.grids.andes.devices import Devices
from freqbound.grids.andes.fitting import Fit
from freqbound.grids.andes.full import Failure, Run
from freqbound.grids.andes.interpolation import Interpolation, Range
from freqbound.grids.andes.reduced import Reduced, Trust, conditions
from freqbound.grids.andes.scenario import Floats, Point, Scenario, Step

#: Runs stop once no point's expected error is above this share of `accuracy.allowed`.
_AIM, _LEAST_DOUBT = 0.5, 0.01
#: How much further than in any of ANDES's runs the frequency and the angles may go.
_REACH = 1.5
#: The most tests half way, and how many times their error an untested point may have.
_HALF_WAYS, _UNTESTED = 2, 1.5
_ABRUPT = (
    "It fails its test between those runs, as when a limiter acts in only a part of the sampled "
    "ranges, so its rows are uncertain."
)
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


def _first_run(box: _Box, simulate: Simulate, failures: list[str]) -> tuple[Point, Run] | Failure:
    """In the middle of the box. While a step is too large for ANDES, its range is halved."""
    while True:
        point = box.points()[0]
        run, step = simulate(point, True), box.step
        if isinstance(run, Run):
            return point, run
        if step is None or step.low * step.high < 0 or len(failures) == _BISECTIONS:
            return run
        failures.append(run.reason)
        box.cut(step.name, point[step.name], 2 * point[step.name])


class _Calibration:
    """It starts from the `first` run. Why any other fails is added to `failures`."""

    def __init__(
        self,
        box: _Box,
        simulate: Simulate,
        window_s: float,
        first: tuple[Point, Run],
        failures: list[str],
    ) -> None:
        self._box, self._simulate, self._window_s = box, simulate, window_s
        self._scenario, self._runs, self._failures = box.scenario, [first], failures
        self._fit = fit = Fit(box.scenario, box.devices, first, box.ends())
        self._missed = [fit.missed(*first)]
        effects = self._effects(self._missed[0])
        known = Interpolation(list(box.ranges), effects, np.zeros((0, len(effects))))
        self._known = known.including(first[0])
        self._remainder = fit.remainder(self._known, self._missed)
        self._errors = [self._error(*first, self._missed[0])]
        self._surprises: list[float] = []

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

    def _error(self, point: Point, run: Run, missed: Floats) -> Floats:
        truth = self._criteria(point, run.speeds_hz)
        found = self._criteria(point, self._fit.simulate(point, missed)[1])
        return np.nan_to_num((found - truth) / accuracy.allowed(truth), nan=1e3).clip(-1e3, 1e3)

    def _effects(self, missed: Floats) -> Floats:
        """(effect, parameter): how each parameter moves the paths, scaled to one at a corner."""
        (middle, run), ranges, shares = self._runs[0], self._box.ranges, self._scenario.shares
        if len(ranges) < 2:
            return np.ones((len(ranges), len(ranges)))
        fading = np.exp(-accuracy.times(self._scenario.horizon_s) / 8)[:, None]
        speed = np.abs(run.speeds_hz @ shares).max() + 1e-6
        angle = np.linalg.norm(run.angles, axis=1).max() + 1e-6

        def path(point: Point) -> Floats:
            angles, speeds = self._fit.simulate(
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

    def _doubt(self, point: Point) -> float:
        return math.sqrt(max(self._known.variance(point), 0))

    def _learn(self, point: Point) -> None:
        run, fit = self._simulate(point, False), self._fit
        if isinstance(run, Failure):
            self._failures.append(run.reason)
            if (edge := self._edge(point)) is None:
                return
            point, run = edge
        doubt = max(self._doubt(point), _LEAST_DOUBT)
        before = self._error(point, run, self._remainder.at(point))
        self._runs.append((point, run))
        self._missed.append(fit.missed(point, run))
        self._known = self._known.including(point)
        self._remainder = fit.remainder(self._known, self._missed)
        self._errors.append(self._error(point, run, self._remainder.at(point)))
        self._surprises.append(float(np.abs(before - self._errors[-1]).max() / doubt))

    @property
    def _surprise(self) -> float:
        return max(self._surprises[-_RECENT_TESTS:], default=100.0)

    def _explore(self, most: int) -> None:
        """Add runs where the doubt is largest."""
        for _ in range(most):
            point = max(self._box.points(), key=self._known.variance)
            doubt, enough = self._doubt(point), len(self._runs) >= _FEWEST_RUNS
            if doubt < _LEAST_DOUBT or (enough and doubt * self._surprise < _AIM):
                break
            self._learn(point)

    def _half_ways(self) -> Iterator[Point]:
        """Towards each run whose remainder cannot stand in for the first's, the worst first."""
        (middle, central), gaps = self._runs[0], []
        for at, (point, run) in enumerate(self._runs[1:], 1):
            there = self._error(point, run, self._missed[0]) - self._errors[at]
            here = self._error(middle, central, self._missed[at]) - self._errors[0]
            gaps.append((np.abs([there, here]).max(), at))
        for gap, at in sorted(gaps, reverse=True):
            ends = middle, self._runs[at][0]
            places = [
                [span.coordinate(end[span.name]) for span in self._box.ranges] for end in ends
            ]
            point = self._box.point(np.mean(places, axis=0))
            if gap > 1 and self._doubt(point) > _LEAST_DOUBT:
                yield from [] if self._box.devices.at_fault(point) else [point]

    def _tests(self, most: int) -> Iterator[tuple[Point, float]]:
        """Each point half way, and the error to expect from it: infinite if ANDES fails there."""
        for point in itertools.islice(self._half_ways(), most):
            run = self._simulate(point, False)
            if isinstance(run, Failure):
                yield point, math.inf
                return
            error = np.abs(self._error(point, run, self._remainder.at(point))).max()
            yield point, _UNTESTED * float(error)

    def _spend(self, runs: int) -> float:
        """Use up to so many runs. Returns the error to expect anywhere, however small the doubt."""
        tests, worst = min(_HALF_WAYS, runs - _FEWEST_RUNS), 0.0
        self._explore(runs - 1 - tests)
        # Along a line, more runs close in on a kink. Across several parameters they would only
        # bend the fit, and make it surer of itself.
        mendable = len(self._box.ranges) == 1 and len(self._runs) + tests < runs
        for made, (point, error) in enumerate(self._tests(tests), 1):
            worst = max(worst, error)
            if mendable and _AIM < worst < math.inf:
                left = runs - len(self._runs) - made
                self._learn(point)
                self._explore(left)
                return 0.0
            if worst < _AIM / 2:
                break
        return worst

    def result(self, asked: _Box) -> Reduced | Failure:
        """`asked` has the ranges before any was cut."""
        box, fit, between = self._box, self._fit, self._spend(self._scenario.grid.runs)
        known, remainder = self._known, self._remainder
        errors = np.abs(self._errors).max(axis=1)
        # A test that passes leaves the error to the doubt, which would otherwise count it twice.
        floor = min(between, 1e3) if between > 1 else 0.0
        trust = self._trust(np.maximum(errors, floor))
        coverage = np.mean(
            [all(conditions(self._scenario, known, trust, p)) for p in asked.points()]
        )
        if errors.min() > 1:
            return Failure(
                f"the reduced model cannot follow ANDES, and is off by {errors.min():.1f} "
                "times the error that is allowed"
            )
        governed, matrix = fit.merged(*box.ends(), trust.speed_hz)
        notes = self._notes(asked) + [_ABRUPT] * (between > 1)
        return Reduced(fit.rotors, governed, matrix, remainder, trust, float(coverage), notes)

    def _trust(self, errors: Floats) -> Trust:
        runs, rotors = [run for _, run in self._runs], self._fit.rotors
        speeds = [self._scenario.centre(point, list(run.speeds_hz.T)) for point, run in self._runs]
        spreads = [np.square(run.angles @ rotors.reading.T) @ rotors.masses for run in runs]
        return Trust(
            ranges=self._box.ranges,
            surprise=self._surprise,
            errors=errors,
            voltages=np.array([run.lowest_voltage for run in runs]),
            speed_hz=float(_REACH * np.abs(speeds).max() + 0.01),
            spread=float(_REACH**2 * np.max(spreads) + 0.05**2),
        )

    def _notes(self, asked: _Box) -> list[str]:
        fit, pairs = self._fit, zip(self._box.ranges, asked.ranges, strict=True)
        cut = [f"{r.name} from {r.low:.4g} to {r.high:.4g}" for r, whole in pairs if r != whole]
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
    asked = replace(box)
    failures: list[str] = []
    if isinstance(first := _first_run(box, simulate, failures), Failure):
        return first
    return _Calibration(box, simulate, window_s, first, failures).result(asked)

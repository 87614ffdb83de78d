"""A contingency's reduced model: what is stored of it, and the Model that it makes.

    angle′ = 2π (speed − mean speed)
    2H speed′ / nominal = turbine + linear part + remainder(t)

The remainder is the power on each rotor that the linear part missed in ANDES's runs. It is a
series in time, whose coefficients are interpolated between those runs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.grids.andes.interpolation import Interpolation, Range, dot
from freqbound.grids.andes.rotors import Rotors
from freqbound.grids.andes.scenario import Floats, Point, Scenario
from freqbound.models.definition import Model
from freqbound.models.ops import matvec

TERMS = 18


def series(time: Any, horizon_s: float) -> list[Any]:
    """Chebyshev polynomials on a clock that runs fastest just after the event.

    Being smooth, they cost the solver no events, as the knots of a table would.
    """
    knee = math.sqrt(horizon_s / 5)
    clock = time / (time + knee) * (2 * (horizon_s + knee) / horizon_s) - 1
    terms = [0 * time + 1, clock]
    while len(terms) < TERMS:
        terms.append(2 * clock * terms[-1] - terms[-2])
    return terms


@dataclass(frozen=True)
class Remainder:
    """For an event of unit `Scenario.size`."""

    interpolation: Interpolation
    #: (coordinate, term) in the first run.
    central: Floats
    #: The others differ from it by (coordinate, pattern) times (pattern, term, feature).
    patterns: Floats
    changes: Floats

    def at(self, point: Point) -> Floats:
        return self.central + self.patterns @ (self.changes @ self.interpolation.features(point))


@dataclass(frozen=True)
class Trust:
    """Errors are in units of `accuracy.allowed`."""

    ranges: list[Range]
    #: The error that a run had before it was fitted, for each unit of the process's deviation.
    surprise: float
    #: At each run: the error that the fit leaves or a failed test showed, and the lowest voltage.
    errors: Floats
    voltages: Floats
    #: How far the centre's speed and the mean square of the angles may go.
    speed_hz: float
    spread: float


@dataclass(frozen=True)
class Reduced:
    rotors: Rotors
    #: The machines whose governors are simulated. Each stands for all that behave as it does.
    governed: list[int]
    #: From the angles, speeds, turbines, ports and own states, to the powers and own rates.
    matrix: Floats
    remainder: Remainder
    trust: Trust
    #: The share of the sampled ranges that is trusted.
    coverage: float
    notes: list[str]


def conditions(scenario: Scenario, fit: Interpolation, trust: Trust, p: Any) -> list[Any]:
    """What the parameters must meet for the model to be trusted."""
    tests = []
    for span in trust.ranges:
        slack = 1e-9 * (abs(span.low) + abs(span.high))
        tests += [p[span.name] >= span.low - slack, p[span.name] <= span.high + slack]
    if not fit.ranges:
        return [*tests, bool(trust.errors[0] <= 1)]
    error, voltage = (
        dot(fit.weights(values - values[0]), fit.features(p)) + float(values[0])
        for values in (trust.errors, trust.voltages)
    )
    expected = error * error + fit.variance(p) * trust.surprise**2
    return [*tests, expected <= 1, voltage >= scenario.grid.min_voltage_pu]


def as_model(scenario: Scenario, reduced: Reduced) -> Model:
    rotors, remainder, trust = reduced.rotors, reduced.remainder, reduced.trust
    count, machines = len(rotors), scenario.machines
    labels = [m.label for m in machines] if scenario.each_machine else range(1, count + 1)
    own = [f"network_{at + 1}" for at in range(len(reduced.matrix) - count)]
    forcing = np.hstack([remainder.central, remainder.patterns])

    def missed(t: Any, p: Any) -> list[Any]:
        terms, amounts = series(t, scenario.horizon_s), []
        if remainder.changes.size:
            changes = remainder.changes.reshape(-1, remainder.changes.shape[-1])
            weights = matvec(changes, remainder.interpolation.features(p))
            for first in range(0, len(weights), TERMS):
                pairs = zip(weights[first : first + TERMS], terms, strict=True)
                amounts.append(sum(weight * term for weight, term in pairs))
        return [power * scenario.size(p) for power in matvec(forcing, [*terms, *amounts])]

    def centre(x: Any, p: Any) -> Any:
        inertias = rotors.inertias(scenario.relative_inertias(p))
        parts = zip(rotors.together, inertias, x[count : 2 * count], strict=True)
        moving = [(inertia, speed) for together, inertia, speed in parts if together]
        whole = sum(inertia for inertia, _ in moving)
        return sum(speed * (inertia / whole) for inertia, speed in moving)

    def rhs(t: Any, x: Any, p: Any) -> list[Any]:
        angles, speeds = x[:count], x[count : 2 * count]
        turbines = [
            scenario.turbine(p, machines[at], speeds[at] if scenario.each_machine else centre(x, p))
            for at in reduced.governed
        ]
        ports = scenario.injections(centre(x, p)) + scenario.step_injection(p)
        linear = matvec(reduced.matrix, [*angles, *speeds, *turbines, *ports, *x[2 * count :]])
        parts = linear[:count], missed(t, p), rotors.inertias(scenario.inertias(p))
        mean, together = dot(rotors.shares, speeds), rotors.together.tolist()
        return [
            *(
                (speed - mean * u) * (2 * math.pi)
                for speed, u in zip(speeds, together, strict=True)
            ),
            *((a + b) * (p.nominal_hz / inertia) for a, b, inertia in zip(*parts, strict=True)),
            *linear[count:],
        ]

    def frequency(x: Any, p: Any) -> Any:
        if not scenario.each_machine:
            return centre(x, p)
        # Every contingency has the same outputs. The centre is never the worst of them.
        return {
            f"machine_{m.label}": x[f"speed_{m.label}"] if m in machines else centre(x, p)
            for m in scenario.inventory.machines
        }

    def trusted(x: Any, p: Any) -> list[Any]:
        spread = dot(rotors.masses, [angle * angle for angle in x[:count]])
        return [
            *conditions(scenario, remainder.interpolation, trust, p),
            abs(centre(x, p)) <= trust.speed_hz,
            spread <= trust.spread,
        ]

    return Model(
        states=[*(f"{kind}_{label}" for kind in ("angle", "speed") for label in labels), *own],
        parameters=scenario.parameters,
        rhs=rhs,
        frequency=frequency,
        feasible=scenario.feasible,
        trusted=trusted,
    )

"""Integrate some scenarios side by side, from the event to the horizon.

They share their steps, so that the difference between two is smooth in what tells them apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from freqbound.arrays import Floats, Mask
from freqbound.grids.check.events import INSTANT_S, Delays, Limits, Switches
from freqbound.grids.check.flow import NoAnswerError
from freqbound.grids.check.radau import NODES, Factors, Step, cubic
from freqbound.grids.check.scenario import Key, Scenario
from freqbound.grids.check.system import System
from freqbound.reference import curves
from freqbound.reference.lowering import UnsolvedError

#: Of a step's error estimate, which is of third order and so far above the true error.
TOLERANCE = 1e-5
#: A frequency is measured against this, per unit, where other unknowns are against 1.
_FREQUENCY_SCALE = 3e-3
_FIRST_STEP_S, _LONGEST_STEP_S, _SHORTEST_STEP_S = 1e-3, 0.25, 1e-7
#: A solve of a public case tries 200 to 3,000 steps.
_MOST_STEPS = 20_000
#: The manual's figure: a load whose voltage ends below this has collapsed.
_COLLAPSED = 0.5
_AT_CHEBYSHEV = cubic(curves.nodes(np.array([0.0, 1.0]))[0])


@dataclass
class Work:
    """A count that goes with the time taken, and is the same on every machine."""

    units: int = 0


@dataclass(frozen=True)
class Recorded:
    """One frequency in Hz, at the nodes of each step: (step, node)."""

    name: str
    edges: Floats
    deviation: Floats
    rate: Floats

    def curves(self) -> list[curves.Curve]:
        return [
            curves.Curve(self.edges, curves.fit(values @ _AT_CHEBYSHEV.T))
            for values in (self.deviation, self.rate)
        ]


class _Run:
    def __init__(self, system: System, judged: list[int], tolerance: float, work: Work) -> None:
        self._system, self._tolerance, self._work = system, tolerance, work
        self.inputs, self.now = system.first.copy(), 0.0
        self._unknowns = self.inputs[: system.size]
        self._judged = [column for column in judged if column < system.size]
        self._limits, self._delays = Limits(system), Delays(system)
        self._switches, self._factor = Switches(system, self.inputs), Factors(system.pattern())
        self._length, self._tries = _FIRST_STEP_S, 0
        self._step: Step | None = None
        self._jacobian: sparse.csr_array | None = None
        #: The last step's nodes, its length, and the share of it that was kept.
        self._last: tuple[Floats, float, float] | None = None
        self._restart(np.zeros(0, bool))

    def _here(self) -> Floats:
        """The results just after the present time."""
        self.inputs[self._system.time] = self.now
        self._delays.read(self.inputs[None], np.array([self.now]), False)
        return self._system.results(self.inputs[None])[0]

    def _settle(self, elsewhere: bool = False) -> None:
        """Solve for the algebraic unknowns with the states held, or for another solution of them.

        Beyond the nose of the curve the voltages jump: down to where loads are impedances, or back.
        """
        first, voltages = self._unknowns.copy(), self._system.voltages
        for scale in (1, 0.5, 1.3, 0.2)[elsewhere:]:
            self._unknowns[voltages] *= scale
            if self._newton() and (
                not elsewhere or (abs(self._unknowns - first)[voltages] > 0.01).any()
            ):
                return
            self._unknowns[:] = first
        raise UnsolvedError(f"it finds no way on from {self.now:.3f} s")

    def _newton(self) -> bool:
        mass = self._limits.mass
        for _ in range(25):
            residual = self._limits.rates(self._here()[None], self._unknowns[None])[0] * (1 - mass)
            slopes = self._limits.jacobian(self._system.jacobian(self.inputs))
            matrix = sparse.diags_array(1 - mass) @ slopes - sparse.diags_array(mass)
            change = self._factor(sparse.csr_array(matrix))(residual)
            self._unknowns -= change
            self._work.units += 4 * self._system.size
            if (abs(change) < 1e-7 * (1 + abs(self._unknowns))).all():
                return True
        return False

    def _restart(self, crossed: Mask) -> None:
        """After the event or a jump, follow all that it sets off at once."""
        before = self._unknowns.copy()
        for _ in range(20):
            self._settle()
            results = self._here()
            overtaken = self._switches.overtaken(results)
            overtaken[np.flatnonzero(crossed)] = False
            self._switches.flip(overtaken, self.now)
            if not (overtaken.any() or self._switches.time_relays(results, self.now)):
                break
        self._delays.jumped(self.now, before, self._unknowns)
        self._first, self._last, self._step, self._jacobian = self._here(), None, None, None

    def _stages(self, nodes: Floats, length: float) -> Floats:
        inputs, times = np.tile(self.inputs, (3, 1)), self.now + length * NODES[1:]
        inputs[:, : self._system.size], inputs[:, self._system.time] = nodes[1:], times
        self._delays.write(self.now, length, nodes)
        self._delays.read(inputs, times, True)
        self._work.units += self._system.size
        return self._system.results(inputs)

    def _norm(self, change: Floats, among: Floats | float = 1.0) -> float:
        """Against the tolerance: the root mean square of all, or the worst judged frequency."""
        scaled = among * change / (1 + abs(self._unknowns))
        worst = abs(change[..., self._judged]) / (
            _FREQUENCY_SCALE + abs(self._unknowns[self._judged])
        )
        return max(float(np.sqrt(np.mean(scaled**2))), worst.max(initial=0)) / self._tolerance

    def _try(self, length: float) -> tuple[Floats, float] | None:
        """A step's nodes and its error, or None if Newton's method fails on a new Jacobian."""
        limits, fresh = self._limits, self._jacobian is None
        nodes = np.tile(self._unknowns, (4, 1))
        if self._last:
            old, span, kept = self._last
            guess = cubic(kept + NODES * length / span) @ old
            nodes += guess - guess[0]
        if self._jacobian is None:
            # The middle of the step speaks best for all of it, above all just beyond a corner.
            middle = self.inputs.copy()
            middle[: self._system.size] = nodes[2]
            self._jacobian, self._step = self._system.jacobian(middle), None
        if self._step is None or self._step.length != length:
            self._step = Step(length, limits.mass, limits.jacobian(self._jacobian), self._factor)
            self._work.units += 6 * self._system.size
        iterations = self._step.solve(
            lambda z: limits.rates(self._stages(z, length), z[1:]), nodes, self._norm
        )
        if not 0 < iterations <= 4:
            self._jacobian = None
        if not iterations:
            return None if fresh else self._try(length)
        error = self._step.error(nodes, self._first[: self._system.size])
        return nodes, self._norm(error, limits.mass)

    def advance(self, horizon_s: float) -> Floats:
        """Take one step, up to the next event at most. Returns the inputs at its nodes."""
        due = min(self._switches.next_due, self._delays.next_due)
        while True:
            self._tries += 1
            if self._tries > _MOST_STEPS:
                raise UnsolvedError(
                    f"it needs over {_MOST_STEPS:,} steps to reach {self.now:.3f} s"
                )
            if self._length < _SHORTEST_STEP_S:
                self._settle(elsewhere=True)
                self._restart(np.zeros(0, bool))
                self._length = _FIRST_STEP_S
            length = min(self._length, min(due, horizon_s) - self.now)
            nodes, error = self._try(length) or (None, 10.0)
            growth = min(max(0.85 * max(error, 1e-6) ** -0.25, 0.2), 4)
            if nodes is not None and error <= 1:
                break
            self._length = length * min(growth, 0.7)
        # A new length needs new factors, so a small gain is not worth it.
        if length == self._length and not 0.9 < growth < 1.3:
            self._length = min(length * growth, _LONGEST_STEP_S)

        results = np.vstack([self._first, self._stages(nodes, length)])
        share, crossed = self._switches.stop(results, self.now, length)
        if (limited := self._limits.stop(nodes, results, length)) < share:
            share, crossed = limited, np.zeros_like(crossed)
        kept = np.tile(self.inputs, (4, 1))
        kept[:, : self._system.size] = cubic(share * NODES) @ nodes
        self._delays.write(self.now, length, nodes, final=True)
        self.now, self._unknowns[:] = self.now + share * length, kept[-1, : self._system.size]
        self._last = nodes, length, share
        if switched := self._limits.update(nodes, results, length, share, self._unknowns):
            self._step = None
        if crossed.any() or self.now >= due - INSTANT_S:
            self._switches.flip(crossed, self.now)
            self._restart(crossed)
        else:
            self._first = self._here() if switched or share < 1 else results[-1]
        return kept


def _watched(scenario: Scenario, rates: bool) -> list[Key]:
    keys = [(f.deviation, f.rate if rates else None, f.counts) for f in scenario.frequencies]
    return [*(key for own in keys for key in own if key), *scenario.rotors]


def simulate(
    scenarios: Sequence[Scenario],
    horizon_s: float,
    rates: bool,
    tolerance: float = TOLERANCE,
    work: Work | None = None,
) -> list[list[Recorded]]:
    """The judged frequencies of each scenario. Their rates are zero unless `rates` are asked for.

    Raises NoAnswerError if any of them diverges, and UnsolvedError if this solver cannot tell.
    """
    system = System(scenarios, [_watched(scenario, rates) for scenario in scenarios])
    column, each = system.column, list(enumerate(scenarios))
    judged = [
        (n, f)
        for n, scenario in each
        for f in scenario.frequencies
        if f.counts is None or system.first[column(n, f.counts)] > 0
    ]
    columns = [
        [column(n, key) for key in (f.deviation, f.rate if rates else f.deviation)]
        for n, f in judged
    ]
    rotors = [column(n, key) for n, scenario in each for key in scenario.rotors]
    edges, path = [0.0], []
    try:
        run = _Run(system, [own[0] for own in columns], tolerance, work or Work())
        while run.now < horizon_s - INSTANT_S:
            nodes = run.advance(horizon_s)
            if (abs(nodes[:, rotors] - system.first[rotors]) > np.pi).any():
                raise NoAnswerError(f"a machine loses synchronism at {run.now:.2f} s")
            if run.now > edges[-1]:
                edges.append(run.now)
                path.append(nodes[:, columns])
    except RuntimeError as error:
        raise UnsolvedError("its equations became singular") from error
    for n, bus in ((n, bus) for n, scenario in each for bus in scenario.loaded):
        if (
            np.hypot(*(run.inputs[column(n, (f"terminal_{part}", bus))] for part in ("re", "im")))
            < _COLLAPSED
        ):
            raise NoAnswerError(f"the voltage collapses at bus {bus}")
    found: list[list[Recorded]] = [[] for _ in scenarios]
    for (n, f), values in zip(judged, np.transpose(path, (2, 3, 0, 1)), strict=True):
        deviation, rate = values * f.nominal_hz
        found[n].append(Recorded(f.name, np.array(edges), deviation, rate * rates))
    return found

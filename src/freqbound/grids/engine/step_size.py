"""Find the longest step at which a circuit's fast modes do not grow."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from freqbound.arrays import Floats
from freqbound.grids.engine.assembly import Part, Table
from freqbound.grids.engine.circuit import Circuit
from freqbound.grids.engine.stepper import FIRST, MOVING, STEP
from freqbound.grids.engine.time_loop import TimeLoop, padded
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import ONE, ZERO, Expr, var, walk

#: About 60 steps to a swing of 2 Hz, which leaves an error near 1e-4 in the criteria.
USUAL_S = 1 / 120
#: The step is halved at most so many times, and a device takes at most so many in one.
_HALVINGS, _MOST_SUBSTEPS = 5, 16
#: A device must be stable at a step this many times as long. One that is only just stable rings on
#: where it should settle.
_TO_SPARE = 1.3
#: A nudge to every state is followed for so long. If it ends this many times as large as it does
#: at half the step, the stepper is feeding it. Slower growth is left to each point's own check.
_NUDGE, FOLLOWED_S, _FED = 1e-9, 2.0, 10


def undisturbed(circuit: Circuit, inputs: Floats, step_s: float, seconds: float) -> TimeLoop:
    """Ready to run from (input, lane) with no switch on."""
    loop = TimeLoop(circuit.plan(step_s), round(seconds / step_s), circuit.settling)
    loop.start(padded(inputs), padded(np.full((1, 1), -1)))
    return loop


def growth(circuit: Circuit, inputs: Floats, step_s: float) -> float:
    """By how much a nudge to the steady state (input, 1) grows in FOLLOWED_S."""
    loop, states = (
        undisturbed(circuit, inputs[:, :1], step_s, FOLLOWED_S),
        circuit.assembly.states(),
    )
    loop.frame[states, 1] += _NUDGE * np.random.default_rng(0).normal(size=len(states))
    loop.run()
    with np.errstate(all="ignore"):
        gap = abs(loop.frame[states, 1] - loop.frame[states, 0]).max(initial=0)
    return max(gap / _NUDGE, 1.0) if np.isfinite(gap) else np.inf


def stable_step(circuit: Circuit, inputs: Floats, longest: float = USUAL_S) -> float:
    """`longest`, halved as often as the steady state (input, 1) needs."""
    step, coarse = longest, growth(circuit, inputs, longest)
    for _ in range(_HALVINGS):
        if coarse < _FED or coarse < _FED * (finer := growth(circuit, inputs, step / 2)) < np.inf:
            break
        step, coarse = step / 2, finer
    return step


def _spectral_radius(table: Table, entries: list[Expr], fixed: Floats, step_s: float) -> Floats:
    """For each part, of the square matrix `entries` at the start."""
    given, size = {STEP: step_s, MOVING: 1.0, FIRST: 0.0}, math.isqrt(len(entries))
    matrices = np.nan_to_num(np.array(table.evaluate(entries, given, fixed)).T)
    return abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1)


def stiff_parts(circuit: Circuit, fixed: Floats, step_s: float) -> Iterator[tuple[Part, int]]:
    """The parts with a fast mode of their own, and how many steps each needs in one.

    One exciter's inner loop would otherwise set the step of a whole grid. `fixed` is one lane.
    """
    for table in circuit.assembly.tables:
        stages, traced = table.stages, table.stages.traced
        if traced.source or stages.lowered.relays or stages.lowered.delays or not traced.states:
            continue
        states = [x for state in traced.states for x in (state, var(f"{state.data} before"))]
        following = [stages.step_map[state] for state in states]
        entries = [slope for state in states for slope in jvp(following, {state: ONE})]
        initial = {n: ZERO for n in walk(entries) if n.op == "var" and n.data.startswith("x.")}
        entries = traced.at_start(
            entries, initial | {x: pair[0] for x, pair in traced.states.items()}
        )
        radius = functools.partial(_spectral_radius, table, entries, fixed)

        counts, count = np.ones(len(table.parts), int), 1
        # Growth that is the device's own shows at any step.
        own = np.maximum(radius(step_s / 256) ** 256, 1.0) ** _TO_SPARE
        while (
            count < _MOST_SUBSTEPS
            and (grows := radius(_TO_SPARE * step_s / count) ** count > own * 1.001).any()
        ):
            count *= 2
            counts[grows] = count
        yield from ((table.parts[row], int(counts[row])) for row in np.flatnonzero(counts > 1))

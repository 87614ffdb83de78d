"""Build the program that integrates a system and keeps the running peaks of its signals."""

import functools
from dataclasses import dataclass

from freqbound.errors import ModelError
from freqbound.models.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    dependants,
    detach,
    every,
    flag,
    substitute,
    total,
    var,
    walk,
    where,
)
from freqbound.models.tracing import TIME, Equations
from freqbound.simulation.hermite import Cubic
from freqbound.simulation.problem import Problem
from freqbound.simulation.program import Program
from freqbound.simulation.stepper import Stepper
from freqbound.simulation.switches import CUT, JUMPED, LANDING, Switches
from freqbound.simulation.system import WINDOW, System, build_system

DT, STEPS = var("dt"), var("steps")
MAX_OPERATIONS = 100_000
_INDEX, _ALIVE = var("index"), flag("alive")
_RUNNING = _ALIVE & (_INDEX < STEPS)
_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class _Step:
    """One step, with the substitutions that evaluate a signal at its two ends."""

    begin: dict[Expr, Expr]
    end: dict[Expr, Expr]
    h: Expr
    start: dict[Expr, Expr]
    registers: dict[Expr, Expr]
    rare: list[Expr]
    stands: Expr = TRUE
    jumped: Expr = FALSE
    landing: Expr = FALSE
    delay: Expr = ZERO


@functools.lru_cache(maxsize=64)
def build_program(problem: Problem, method: str) -> Program:
    """Outputs: each frequency output's nadir, then RoCoFs, then steady states, then the rate at
    which each deviation grows at the horizon, then the steps survived (−1 if infeasible).
    """
    windowed = problem.config.limits.rocof_window_s > 0
    sampled = tuple(problem.sampled)
    return _build(problem.equations, sampled, every(problem.domain), method, windowed)


@functools.lru_cache(maxsize=64)
def _build(
    equations: Equations, sampled: tuple[str, ...], feasible: Expr, method: str, windowed: bool
) -> Program:
    varying = [equations.parameters[name] for name in sampled]
    uniform = [node for name, node in equations.parameters.items() if name not in sampled]
    system = build_system(equations, windowed)
    _check_size(system, len(varying))
    switches = Switches(system, varying, DT)
    system = switches.system
    stepper = Stepper(system, method, varying)
    step = _kinked_step(stepper, switches) if switches else _smooth_step(stepper)
    start = {_ALIVE: feasible, _INDEX: where(feasible, 0.0, -1.0), **step.start}
    registers, rare = dict(step.registers), list(step.rare)

    signals = system.deviations + system.rocofs
    peaks = [var(f"peak {index}") for index in range(len(signals))]
    for peak, signal in zip(peaks, signals, strict=True):
        [first] = substitute([system.size(signal)], start)
        start[peak] = _positive(first)
        registers[peak] = _next_peak(system, step, signal, peak, method == "rk4", rare)

    finals = [_positive(system.size(deviation)) for deviation in system.deviations]
    outputs = substitute([*peaks, *finals, *system.rates(finals), _INDEX], {TIME: STEPS * DT})
    return Program(
        varying=varying,
        uniform=[*uniform, DT, STEPS, WINDOW],
        start={register: start[register] for register in registers},
        step=registers,
        running=_RUNNING,
        outputs=outputs,
        rare=frozenset(rare),
        shortcuts=stepper.shortcuts,
        observed=substitute([TIME, *signals], step.begin),
    )


def _check_size(system: System, directions: int) -> None:
    size = sum(bool(node.args) for node in walk(system.rhs)) * (directions + 1)
    if size > MAX_OPERATIONS:
        raise ModelError(
            f"The model's operations times its sampled parameters come to {size:,}, above the "
            f"limit of {MAX_OPERATIONS:,}. Sample fewer parameters or aggregate states."
        )


def _positive(value: Expr) -> Expr:
    return where(value > 0, value, 0.0)


def _smooth_step(stepper: Stepper) -> _Step:
    system = stepper.system
    time, later = _INDEX * DT, (_INDEX + 1) * DT
    start = system.at(ZERO, system.initial)
    if stepper.method == "euler":
        carried = {}
        state = stepper.advance(time, DT, stepper.rates(time, system.states))
        stepper.check(later, state)
        registers = {}
    else:
        # The rates at a step's end give the peaks' slopes, and are kept as the next first stage.
        moving = dependants(system.rhs, [TIME, *system.states])
        carried = {f: var(f"rate {i}") for i, f in enumerate(system.rhs) if f.args and f in moving}
        state = stepper.advance(time, DT, substitute(system.rhs, {TIME: time, **carried}))
        rates = dict(zip(system.rhs, stepper.rates(later, state), strict=True))
        registers = {register: rates[rate] for rate, register in carried.items()}
        start |= dict(zip(carried.values(), substitute(carried, start), strict=True))
    end = system.at(later, state)
    finite = every(abs(y) < _HUGE for y in substitute(system.deviations, end))
    alive = _ALIVE & stepper.valid & finite
    registers = dict(zip(system.states, state, strict=True)) | registers
    registers |= {_ALIVE: alive, _INDEX: where(alive, _INDEX + 1, _INDEX)}
    return _Step({TIME: time, **carried}, end, DT, start, registers, [])


def _kinked_step(stepper: Stepper, switches: Switches) -> _Step:
    system = stepper.system
    target = (_INDEX + 1) * DT
    h = where(LANDING, CUT, target - TIME)
    state = stepper.advance(TIME, h, stepper.rates(TIME, system.states))
    end = system.at(TIME + h, state)
    stepper.check(end[TIME], state)
    finite = abs(total(state)) < _HUGE
    stands, on_grid, modes, rare = switches.step(end, h, target, _RUNNING, finite)
    alive = _ALIVE & (~stands | (stepper.valid & finite))
    registers = {x: where(stands, new, x) for x, new in end.items()} | modes
    registers |= {_ALIVE: alive, _INDEX: where(on_grid & alive, _INDEX + ONE, _INDEX)}
    start = system.at(ZERO, system.initial) | switches.start()
    return _Step({}, end, h, start, registers, rare, stands, JUMPED, LANDING, switches.delay(end))


def _next_peak(
    system: System, step: _Step, signal: Expr, peak: Expr, interpolate: bool, rare: list[Expr]
) -> Expr:
    """The running peak of `signal` after the step. Adds the conditions it uses to `rare`."""
    pair = [signal, *system.rates([signal])]
    a, slope_a = substitute(pair, step.begin)
    b, slope_b = substitute(pair, step.end)

    after_jump = step.jumped & step.stands & (system.size(a) > peak)
    peak = where(after_jump, system.size(a), peak)

    # A peak on a kink moves with the kink. It wins a tie, since it carries that derivative.
    at_end = system.size(b + detach(slope_b) * step.delay)
    reach = system.size(b)
    higher = (reach > peak) | (step.landing & (reach * (1 + 1e-12) > peak))
    if interpolate:
        cubic = Cubic.through(a, slope_a, b, slope_b, step.h)
        inside = system.size(cubic(cubic.turning_point()))
        turns = slope_a * slope_b < 0
        best = where(higher, at_end, peak)
        at_end = where(turns, where(inside > best, inside, best), best)
        higher = (reach + step.h * abs(slope_b) > peak) | step.landing
        rare.append(turns)
    higher &= step.stands
    rare += [after_jump, higher]
    return where(higher, at_end, peak)

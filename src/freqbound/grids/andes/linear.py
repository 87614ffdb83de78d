"""Linear systems: from ANDES's Jacobian to state space, closed round the rotors, and simulated."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from freqbound.grids.andes.full import Jacobian
from freqbound.grids.andes.rotors import Rotors
from freqbound.grids.andes.scenario import Floats

#: In rad/s: modes faster than this are taken as instant from the start.
_INSTANT = 120.0
#: Any rate that is not a mode.
_SHIFT = 2.3


@dataclass(frozen=True)
class Linear:
    """ż = A z + B u, and y = C z + D u."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def output(self, inputs: Floats, step: float) -> Floats:
        """(time, output) from rest, for inputs that are straight between their samples."""
        return respond(self.A, self.B, inputs, step) @ self.C.T + inputs @ self.D.T


def discretise(A: Floats, B: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """What multiplies the state, the input at a step's start and that at its end. It is exact."""
    order, count = B.shape
    whole = np.zeros((order + 2 * count, order + 2 * count))
    whole[:order, : order + count] = np.hstack([A, B]) * step
    whole[order : order + count, order + count :] = np.eye(count)
    free, held, ramped = np.split(linalg.expm(whole)[:order], [order, order + count], axis=1)
    return free, held - ramped, ramped


def respond(A: Floats, B: Floats, inputs: Floats, step: float) -> Floats:
    """(time, state) from rest."""
    free, first, last = discretise(A, B, step)
    states = np.zeros((len(inputs), len(A)))
    for at, push in enumerate(inputs[:-1] @ first.T + inputs[1:] @ last.T):
        states[at + 1] = free @ states[at] + push
    return states


def _reached(links: Any, starts: Any) -> Any:
    order = len(links)
    graph = sparse.csr_array(np.block([[links, np.zeros((order, 1))], [starts, 0]]))
    return csgraph.breadth_first_order(graph, order, return_predecessors=False)[1:]


def _slow_part(lags: Floats, system: tuple[Any, ...], fastest: float) -> tuple[Linear, Floats]:
    """The slow modes of diag(lags) ẋ = J x + B u, y = C x + D u, and what the rest add per u̇.

    Time constants of zero can leave the algebraic equations singular, so they are not eliminated.
    With N = (σE − J)⁻¹E, a mode λ is an eigenvalue 1 / (σ − λ) of N, and they all are zeros.
    """
    J, B, C, D = system
    moving = np.flatnonzero(lags)
    if not len(lags):
        return Linear(np.zeros((0, 0)), B, C.toarray(), D), 0 * D
    solve = splu(sparse.csc_array(sparse.diags_array(_SHIFT * lags) - J)).solve
    spread, static = solve(sparse.diags_array(lags).tocsc()[:, moving].toarray()), solve(B)
    N, B, C, D = spread[moving], static[moving], C @ spread, D + C @ static
    # Drop what no input moves or no output sees, such as the controls of a lost machine.
    links, driven, seen = np.abs(N) > 1e-13, np.abs(B) > 1e-13, np.abs(C) > 1e-13
    used = np.intersect1d(_reached(links.T, driven.any(axis=1)), _reached(links, seen.any(axis=0)))
    N, B, C = N[np.ix_(used, used)], B[used], C[:, used]
    if not len(used):
        return Linear(N, B, C, D), 0 * D
    N, (scales, _) = linalg.matrix_balance(N, permute=False, separate=True)
    # Equal time constants give nearly equal modes, which cannot be parted. So cut at a gap.
    inverses = linalg.eigvals(N)
    rates = np.abs(_SHIFT * inverses - 1) / np.abs(inverses).clip(1e-12)
    rates = np.sort(np.append(rates / fastest, [0.8, 1.3]).clip(0.8, 1.3))
    cut = fastest * rates[np.diff(rates).argmax() :][:2].mean()

    def is_slow(real: float, imaginary: float) -> bool:
        return abs(_SHIFT * complex(real, imaginary) - 1) < cut * math.hypot(real, imaginary)

    T, Z, k = linalg.schur(N, sort=is_slow)
    B, C = Z.T @ (B / scales[:, None]), (C * scales) @ Z
    mixing = np.zeros((k, len(T) - k))
    if mixing.size:
        mixing = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    inverse, settled = linalg.inv(T[:k, :k]), linalg.inv(np.eye(len(T) - k) - _SHIFT * T[k:, k:])
    slow_in, fast_out = inverse @ (B[:k] - mixing @ B[k:]), (C[:, :k] @ mixing + C[:, k:]) @ settled
    direct = D - C[:, :k] @ slow_in + _SHIFT * fast_out @ B[k:]
    slow = Linear(_SHIFT * np.eye(k) - inverse, slow_in, C[:, :k] @ inverse, direct)
    return slow, -fast_out @ settled @ B[k:]


def network(jacobian: Jacobian, shares: Floats, nominal_hz: float) -> Linear:
    """All but the rotors and the nonlinear governors.

    Its inputs are the angles from their mean, the speeds in Hz, the turbines' powers and the power
    injected at each port. Its outputs are the powers that accelerate the machines.
    """
    matrix, count, ports = sparse.csr_array(jacobian.matrix), len(shares), jacobian.ports
    rotors = np.concatenate([jacobian.angles, jacobian.speeds])
    rest = np.setdiff1d(np.arange(matrix.shape[0]), [*rotors, *jacobian.governors])
    units = np.repeat([1, 1 / nominal_hz], count)
    rows, swing = matrix[rest], matrix[jacobian.speeds]
    unheard, injected = np.zeros((len(rest), count)), -1.0 * (rest[:, None] == ports)
    B = np.hstack([rows[:, rotors].toarray() * units, unheard, injected])
    D = np.hstack([swing[:, rotors].toarray() * units, np.eye(count, count + len(ports))])
    slow, per_rate = _slow_part(
        jacobian.lags[rest], (rows[:, rest], B, swing[:, rest], D), _INSTANT
    )
    B, D = slow.B.copy(), slow.D.copy()
    angles, speeds = slice(count), slice(count, 2 * count)
    # The lag of the fast modes, damper windings among them, is what damps the rotors.
    D[:, speeds] += 2 * math.pi * per_rate[:, angles]
    if len(slow.A):
        # States that follow an angle, as a PLL's do, are measured from the mean angle too.
        turning = -linalg.lstsq(slow.A, B[:, angles].sum(axis=1), cond=1e-10)[0]
        B[:, speeds] -= 2 * math.pi * np.outer(turning, shares)
    for part in (B, D):
        part[:, angles] -= np.outer(part[:, angles].sum(axis=1), shares)
    return replace(slow, B=B, D=D)


def slowed(grid: Linear, count: int, fastest: float) -> Linear:
    """The linear part for `count` rotors, with modes above about `fastest` rad/s made instant."""
    if np.abs(linalg.eigvals(grid.A)).max() < fastest:
        return grid
    system = sparse.csr_array(grid.A), grid.B, sparse.csr_array(grid.C), grid.D
    slow, per_rate = _slow_part(np.ones(len(grid.A)), system, fastest)
    slow.D[:, count : 2 * count] += 2 * math.pi * per_rate[:, :count]
    return slow


def turbines(jacobian: Jacobian, nominal_hz: float) -> Linear:
    """The nonlinear governors, linearised: from the speeds in Hz to the mechanical powers."""
    matrix, own, count = sparse.csr_array(jacobian.matrix), jacobian.governors, len(jacobian.speeds)
    B = matrix[own][:, jacobian.speeds].toarray() / nominal_hz
    system = matrix[own][:, own], B, matrix[jacobian.turbines][:, own], np.zeros((count, count))
    return _slow_part(jacobian.lags[own], system, _INSTANT)[0]


def with_rotors(
    grid: Linear, gains: Floats, rotors: Rotors, governors: Linear | None = None
) -> tuple[Floats, Floats]:
    """A and B of the whole system. `gains` are each coordinate's Hz/s for a unit of power.

    The states are the angles, the speeds, those of `grid`, and those of `governors`. The inputs
    are a power on each coordinate, and then the turbines' and the ports'.
    """
    count, order = len(rotors), len(grid.A)
    size = 2 * count + order + (len(governors.A) if governors else 0)
    speeds, own = slice(count, 2 * count), slice(2 * count, 2 * count + order)
    A, B = np.zeros((size, size)), np.zeros((size, grid.B.shape[1] - count))
    A[:count, speeds] = 2 * math.pi * rotors.relative
    A[speeds, : own.stop] = np.hstack([grid.D[:, : 2 * count], grid.C])
    A[own, : own.stop] = np.hstack([grid.B[:, : 2 * count], grid.A])
    B[speeds] = np.hstack([np.eye(count), grid.D[:, 2 * count :]])
    B[own, count:] = grid.B[:, 2 * count :]
    if governors:
        A[speeds, speeds] += rotors.shapes.T @ governors.D @ rotors.shapes
        A[speeds, own.stop :] = rotors.shapes.T @ governors.C
        A[own.stop :, speeds] = governors.B @ rotors.shapes
        A[own.stop :, own.stop :] = governors.A
    A[speeds] *= gains[:, None]
    B[speeds] *= gains[:, None]
    return A, B

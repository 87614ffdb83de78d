"""Shrink the linear part of a grid to the states that show in the frequency.

This is balanced truncation of one subsystem, with the Gramians of the closed loop at the lowest
and the highest inertia. The rotors stay as they are, so their inertias remain parameters.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from freqbound.grids.linear import FASTEST, Linear, with_rotors
from freqbound.grids.scenario import Floats

_ORDERS = (2, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128)
#: In 1/s: the growth that a mode may have, the decay given to one that has more, and how fast
#: late times are discounted.
_GROWTH, _DECAY, _DISCOUNT = 0.02, 0.05, 0.15
_STEP_S, _STEPS = 0.1, 60


@dataclass(frozen=True)
class Loop:
    """What surrounds the linear part, and what is asked of the two together."""

    governors: Linear
    shares: Floats
    #: Each machine's Hz/s for a unit of power, at the highest and at the lowest inertia.
    gains: tuple[Floats, Floats]
    #: (machine, case): powers on the rotors like the event's.
    pushes: Floats
    each_machine: bool
    nadir_hz: float
    tolerance_hz: float

    def closed(self, grid: Linear, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """A, B and C. The inputs are an even push, one at each port, and the event's."""
        count = len(self.shares)
        A, B = with_rotors(grid, gains, self.shares, self.governors)
        B = np.column_stack([B[:, :count] @ self.shares, B[:, count:], B[:, :count] @ self.pushes])
        C = np.zeros((1 + count, len(A)))
        C[:, count : 2 * count] = np.vstack([self.shares, np.eye(count)])
        return A, B, C

    def steps(self, grid: Linear) -> Floats:
        """(inertia and time, output, input): the responses to steps."""
        found = []
        for gains in self.gains:
            A, B, C = self.closed(grid, gains)
            whole = np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))])
            free, push = np.split(linalg.expm(whole * _STEP_S)[: len(A)], [len(A)], axis=1)
            states = np.zeros_like(B)
            for _ in range(_STEPS):
                states = free @ states + push
                found.append((C if self.each_machine else C[:1]) @ states)
        return np.array(found)


def calm(grid: Linear, loop: Loop, levels: int) -> tuple[Linear, list[float]]:
    """Damp the oscillations that grow at any of `levels` inertias. Also return them, in Hz.

    In the grid itself limiters hold such a swing to a small size, where a linear one has no bound.
    The damping acts on differences of speed and adds no net power, so it spares the centre.
    """
    count, found = len(loop.shares), []
    speeds, relative = slice(count, 2 * count), np.eye(count) - loop.shares
    for gains in np.geomspace(*loop.gains, levels)[::-1]:
        for _ in range(10):
            A = with_rotors(grid, gains, loop.shares, loop.governors)[0]
            modes, left, right = linalg.eig(A, left=True)
            D = grid.D.copy()
            for at in np.flatnonzero((modes.real > _GROWTH) & (modes.imag > 1)):
                row, column = left[:, at].conj(), right[:, at]
                effect = (relative @ (row[speeds] * gains)) * (relative @ column[speeds])
                effect = (effect / (row @ column)).real
                damping = effect.clip(0) / gains
                if damping @ effect > 1e-5:
                    damping *= (modes[at].real + _DECAY) / (damping @ effect)
                    D[:, speeds] -= relative.T @ (damping[:, None] * relative)
                    found.append(modes[at].imag / (2 * math.pi))
            if np.array_equal(D, grid.D):
                break
            grid = replace(grid, D=D)
    return grid, found


def _root(gramian: Floats) -> Floats:
    values, vectors = linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(values.clip(0))


def _gramians(grid: Linear, loop: Loop, sizes: Floats) -> tuple[Floats, Floats]:
    count = len(loop.shares)
    own = slice(2 * count, 2 * count + len(grid.A))
    reach, sight = np.zeros_like(grid.A), np.zeros_like(grid.A)
    for gains in loop.gains:
        A, B, C = loop.closed(grid, gains)
        A -= (_DISCOUNT + max(linalg.eigvals(A).real.max(), 0)) * np.eye(len(A))
        # A little weight on each rotor keeps some of the damping of its own swing.
        alone = 0.1 * sizes[0] * np.sqrt(loop.shares / count) * gains
        B = np.hstack([B * sizes, C[1:].T * alone])
        C[1:] *= 1.0 if loop.each_machine else 0.1 * np.sqrt(loop.shares / count)[:, None]
        reach += linalg.solve_continuous_lyapunov(A, -B @ B.T)[own, own]
        sight += linalg.solve_continuous_lyapunov(A.T, -C.T @ C)[own, own]
    return reach, sight


def _settling(grid: Linear) -> Linear:
    """With the rotors held, no mode may grow, or the remainder could not be worked out."""
    if not len(grid.A) or linalg.eigvals(grid.A).real.max() < _DISCOUNT:
        return grid
    T, Z = linalg.schur(grid.A)
    return replace(grid, A=Z @ (T - 2 * np.diag(np.diag(T).clip(0))) @ Z.T)


def shrink(grid: Linear, loop: Loop) -> tuple[Linear, list[float]]:
    """The fewest states that match the steps of `grid`, and the growing swings that it has."""
    grid, growing = calm(_settling(grid), loop, 2)
    if len(grid.A) <= _ORDERS[0]:
        return grid, growing
    truth = loop.steps(grid)
    sizes = loop.nadir_hz / np.abs(truth).max(axis=(0, 1)).clip(1e-12)
    sizes[-loop.pushes.shape[1] :] = sizes[-loop.pushes.shape[1] :].clip(max=1)
    reach, sight = map(_root, _gramians(grid, loop, sizes))
    left, values, right = linalg.svd(sight.T @ reach)
    best, least = grid, math.inf
    for order in (k for k in _ORDERS if k < len(values) and values[k - 1] > 1e-9 * values[0]):
        onto = (sight @ left[:, :order] / np.sqrt(values[:order])).T
        back = reach @ right[:order].T / np.sqrt(values[:order])
        small = Linear(onto @ grid.A @ back, onto @ grid.B, grid.C @ back, grid.D)
        modes = linalg.eigvals(small.A)
        if modes.real.max() > _GROWTH or np.abs(modes).max() > 1.5 * FASTEST:
            continue
        small = calm(small, loop, 5)[0]
        error = np.abs((loop.steps(small) - truth) * sizes).max()
        if error < least:
            best, least = small, error
        if error < loop.tolerance_hz:
            return small, growing
    return (best if len(grid.A) > _ORDERS[-1] else calm(grid, loop, 5)[0]), growing

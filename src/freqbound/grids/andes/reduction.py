"""Shrink the linear part of a grid, and the rotors' motion, to what shows in the frequency.

Both use the Gramians of the closed loop at the lowest and the highest inertia: the linear part for
a balanced truncation, and the rotors for a projection that keeps their inertias as parameters.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from freqbound.grids.andes.linear import Linear, slowed, with_rotors
from freqbound.grids.andes.rotors import Rotors
from freqbound.grids.andes.scenario import Floats

_SIZES = (0, 2, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128)
#: The remainder makes up for most of an error, so more is let by in a model larger than this.
_ROOMY = 8
#: In 1/s: the growth that a mode may have, the decay given to one that has more, and how fast
#: late times are discounted.
_GROWTH, _DECAY, _DISCOUNT = 0.02, 0.05, 0.15
#: In rad/s. The fastest mode sets an explicit solver's step, so the lower limit is tried first.
_FASTEST = (20.0, 50.0)
_STEP_S, _STEPS = 0.1, 60


@dataclass(frozen=True)
class Loop:
    """The linear part, closed by the rotors and by the linearised governors."""

    grid: Linear
    rotors: Rotors
    #: From the machines' speeds to their turbines' powers.
    governors: Linear
    #: Each machine's 2H over the nominal frequency, at its highest and at its lowest.
    inertias: tuple[Floats, Floats]
    #: The power on each machine just after the event.
    push: Floats
    #: Whether each machine's frequency is wanted, and not only the centre's.
    each_machine: bool

    def gains(self, levels: int = 2) -> list[Floats]:
        return [1 / np.array(self.rotors.inertias(m)) for m in np.geomspace(*self.inertias, levels)]

    def closed(self, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """A, B and C. The inputs are an even push, one at each port, and the event's."""
        rotors, count = self.rotors, len(self.rotors)
        A, B = with_rotors(self.grid, gains, rotors, self.governors)
        pushes, ports = B[:, :count], B[:, count + len(self.push) :]
        B = np.column_stack([pushes @ rotors.shares, ports, pushes @ rotors.shapes.T @ self.push])
        C = np.zeros((1 + len(self.push) * self.each_machine, len(A)))
        C[:, count : 2 * count] = np.vstack([rotors.shares, rotors.shapes])[: len(C)]
        return A, B, C

    def steps(self) -> Floats:
        """(inertia, time, output, input): the responses to steps."""
        found = []
        for gains in self.gains():
            A, B, C = self.closed(gains)
            whole = np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))])
            free, push = np.split(linalg.expm(whole * _STEP_S)[: len(A)], [len(A)], axis=1)
            states = np.zeros_like(B)
            found.append([C @ (states := free @ states + push) for _ in range(_STEPS)])
        return np.array(found)

    def gramians(self, sizes: Floats) -> tuple[Floats, Floats]:
        """How far inputs of these sizes reach each state, and how much each shows."""
        count, reach, sight = len(self.rotors), [], []
        for gains in self.gains():
            A, B, C = self.closed(gains)
            A -= (_DISCOUNT + max(linalg.eigvals(A).real.max(), 0)) * np.eye(len(A))
            # A little weight on each rotor keeps some of the damping of its own swing.
            alone = np.zeros((count, len(A)))
            alone[:, count : 2 * count] = 0.1 * np.diag(np.sqrt(self.rotors.masses / count))
            B = np.hstack([B * sizes, alone.T * gains * sizes[0]])
            C = np.vstack([C, alone])
            reach.append(linalg.solve_continuous_lyapunov(A, -B @ B.T))
            sight.append(linalg.solve_continuous_lyapunov(A.T, -C.T @ C))
        return np.sum(reach, axis=0), np.sum(sight, axis=0)

    def calmed(self, levels: int) -> tuple[Self, list[float]]:
        """With damping on the swings that grow at any of `levels` inertias, and these in Hz.

        In the grid itself limiters hold such a swing to a small size, where a linear one has no
        bound. The damping acts on differences of speed and adds no net power.
        """
        grid, count, found = self.grid, len(self.rotors), []
        speeds, relative = slice(count, 2 * count), self.rotors.relative
        for gains in self.gains(levels)[::-1]:
            for _ in range(10):
                A = with_rotors(grid, gains, self.rotors, self.governors)[0]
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
        return replace(self, grid=grid), found


def _root(gramian: Floats) -> Floats:
    values, vectors = linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(values.clip(0))


def _fewer_states(loop: Loop, sizes: Floats) -> Iterator[tuple[int, Loop]]:
    grid, first = loop.grid, 2 * len(loop.rotors)
    if not len(grid.A):
        return
    own = slice(first, first + len(grid.A))
    reach, sight = (_root(gramian[own, own]) for gramian in loop.gramians(sizes))
    left, values, right = linalg.svd(sight.T @ reach)
    for order in (k for k in _SIZES[1:] if k < len(values) and values[k - 1] > 1e-9 * values[0]):
        onto = (sight @ left[:, :order] / np.sqrt(values[:order])).T
        back = reach @ right[:order].T / np.sqrt(values[:order])
        small = Linear(onto @ grid.A @ back, onto @ grid.B, grid.C @ back, grid.D)
        if linalg.eigvals(small.A).real.max() < _GROWTH:
            for fastest in _FASTEST:
                yield order, replace(loop, grid=slowed(small, len(loop.rotors), fastest))


def _fewer_rotors(loop: Loop, sizes: Floats, apart: list[int]) -> Iterator[tuple[int, Loop]]:
    """`loop` has a coordinate for each machine. Those `apart` keep theirs."""
    grid, count, shares = loop.grid, len(loop.rotors), loop.rotors.machine_shares
    rest = np.setdiff1d(np.arange(count), apart)
    if len(rest) < 2:
        return
    # Scaled by these roots, shapes that are orthogonal under the inertias are plainly so.
    roots = np.sqrt(shares[rest] / shares[rest].sum())
    others, (reach, sight) = linalg.null_space(roots[None]), loop.gramians(sizes)
    moved = reach[np.ix_(rest, rest)] * np.outer(roots, roots)
    felt = sight[np.ix_(count + rest, count + rest)] / np.outer(roots, roots)
    parts = [others.T @ gramian @ others for gramian in (moved, felt)]
    swings = others @ linalg.eigh(sum(part / (np.trace(part) or 1) for part in parts))[1][:, ::-1]
    for kept in (k for k in _SIZES if k < len(rest) - 1):
        shapes = np.zeros((count, 1 + kept))
        shapes[rest] = np.column_stack([roots, swings[:, :kept]]) / roots[:, None]
        shapes = np.hstack([shapes, np.eye(count)[:, apart]])
        spread = linalg.block_diag(shapes, shapes, np.eye(grid.B.shape[1] - 2 * count))
        small = Linear(grid.A, grid.B @ spread, shapes.T @ grid.C, shapes.T @ grid.D @ spread)
        yield kept, replace(loop, grid=small, rotors=Rotors(shapes, shares))


def _settling(grid: Linear) -> Linear:
    """With the rotors held, no mode may grow, or the remainder could not be worked out."""
    if not len(grid.A) or linalg.eigvals(grid.A).real.max() < _DISCOUNT:
        return grid
    T, Z = linalg.schur(grid.A)
    return replace(grid, A=Z @ (T - 2 * np.diag(np.diag(T).clip(0))) @ Z.T)


def shrink(
    loop: Loop, apart: list[int], nadir_hz: float, tolerance_hz: float
) -> tuple[Loop, list[float]]:
    """The smallest loop that matches the steps of `loop`, and the growing swings that it has."""
    loop, growing = replace(loop, grid=_settling(loop.grid)).calmed(2)
    truth = loop.steps()
    sizes = nadir_hz / np.abs(truth).max(axis=(0, 1, 2)).clip(1e-12)
    sizes[-1] = 1

    def smallest(options: Iterable[tuple[int, Loop]], allowed: float, otherwise: Loop) -> Loop:
        best, least = otherwise, math.inf
        for size, option in options:
            with np.errstate(all="ignore"):
                option = option.calmed(5)[0]
                errors = np.nan_to_num((option.steps() - truth) * sizes, nan=1e9).clip(-1e9, 1e9)
            # The remainder holds the event's own response. What counts is how inertia changes it.
            errors[..., -1] -= errors[..., -1].mean(axis=0)
            if (error := np.abs(errors).max()) < least:
                best, least = option, error
            if least < allowed * max(1, size / _ROOMY) ** 2:
                return best
        return best if len(otherwise.grid.A) > _SIZES[-1] else otherwise.calmed(5)[0]

    if loop.each_machine:
        return smallest(_fewer_states(loop, sizes), tolerance_hz, loop), growing
    loop = smallest(_fewer_states(loop, sizes), tolerance_hz / 8, loop)
    loop = smallest(_fewer_rotors(loop, sizes, apart), 0.8 * tolerance_hz, loop)
    # The rotors may have used more than their share of the error.
    truth = loop.steps()
    return smallest(_fewer_states(loop, sizes), tolerance_hz / 2, loop), growing

"""Hold rows of a grid or a fleet to what `status: ok` promises, by the independent solver.

Its solves are dear, so the simulator says which contingencies matter most, and one difference
stands for a whole gradient. All limits on the work are counts, so that the result is repeatable.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices
from freqbound.datasets.agreement import Finding, entries
from freqbound.datasets.columns import gradient_column
from freqbound.grids.check.flow import NoAnswerError
from freqbound.grids.check.run import TOLERANCE
from freqbound.simulation.door import record, solver_for, verify
from freqbound.simulation.problem import Problem
from freqbound.simulation.reference import UnsolvedError
from freqbound.simulation.table_reference import Answer, TableReference
from freqbound.simulation.table_verification import GRADIENT_PROMISE, VALUE_PROMISE

#: A row that seems wrong is solved again at this tolerance, which tells the side of such a margin.
_CLOSELY, _RESOLUTION = TOLERANCE / 100, 1e-5
#: What the power flows' tolerances leave in a criterion, in its unit.
_NOISE = 1e-6
#: The step of each difference, in spreads, and its tolerance. The later ones are tried if the first
#: disagrees. So short a step works since the two solves share their time steps, and is needed since
#: a drawn dispatch has units within a kW of their limits.
_LONGEST_STEP = 1e-4
_TRIES = (1e-6, TOLERANCE), (1e-8, TOLERANCE), (_LONGEST_STEP, TOLERANCE), (1e-6, _CLOSELY)
#: A gradient's error is taken against at least this norm, in its criterion's unit for each spread.
_FLAT = 1e-3
#: In spreads, a move that is too small for the simulator to place a cliff within.
_BLUR = 1e-4
#: Beyond those that set its criteria, a row gets contingencies up to this many devices in all.
_DEVICES_A_ROW = 1200
#: The work allowed for each of `quality.grid_rows` on values, and again on gradients: about 30 s.
_WORK_A_ROW = 40_000_000
_CURVE_POINTS = 400


@dataclass
class _Row:
    point: Floats
    written: Floats
    #: The contingency that sets each criterion, by its place.
    worst: Indices
    finding: Finding
    #: Its entry under `grid`.
    shown: dict[str, Any]


class _Checker:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.reference = problem, TableReference(problem)
        self._rng, self._cases = np.random.default_rng(problem.config.random_seed), [*problem.cases]
        self._spreads = np.array([entry.spread for entry in problem.sampled.values()])

    def _answers(self, point: Floats, cases: list[int], tolerance: float) -> list[Answer]:
        scenarios = [self.reference.scenario(point, self._cases[case]) for case in cases]
        return self.reference.solve(scenarios, tolerance)

    def _judged(self, row: Any, written: Floats, answers: list[Answer]) -> Finding:
        limits, true = self._problem.limits, np.max([a.values for a in answers], axis=0)
        margin = float(np.max(true / limits) - 1)
        wrong = (margin > 0) != (row["label"] == 1) and abs(margin) > _RESOLUTION
        scale = np.maximum(np.where(np.isfinite(limits), limits, 0), true)
        return Finding(margin, wrong, abs(written - true) / (scale + _NOISE / VALUE_PROMISE), true)

    def _direction(self, point: Floats) -> Floats:
        """A random one of length 1, in spreads. A unit that is off stays so."""
        free = [
            not (n.startswith("on_") and x <= 0)
            for n, x in zip(self._problem.sampled, point, strict=True)
        ]
        move = self._rng.standard_normal(len(point)) * free
        return move / max(float(np.linalg.norm(move)), 1e-300)

    def _chosen(self, point: Floats, values: Floats, first: list[int]) -> list[int]:
        """By turns, the contingency that comes next in the simulator's eyes, and one at random."""
        size = len(self.reference.scenario(point, self._cases[first[0]]).members)
        nearness = np.nan_to_num(values / values.max(axis=1, keepdims=True)).max(axis=0)
        others = np.ravel([np.argsort(-nearness), self._rng.permutation(len(nearness))], "F")
        return list(dict.fromkeys([*first, *others.tolist()]))[
            : max(len(first), _DEVICES_A_ROW // size)
        ]

    def row(self, row: Any) -> _Row:
        problem, names = self._problem, self._problem.criterion_names
        point, written = row[[*problem.sampled]].to_numpy(float), row[[*names]].to_numpy(float)
        solver = solver_for(problem)
        verify(solver, point[:, None], solution := solver.solve(point[:, None], False))
        values = solution.values[:, :, 0]
        worst, binding = values.argmax(axis=1), self._cases.index(row["contingency"])
        shown: dict[str, Any] = {
            "seed_id": int(row["seed_id"]),
            "role": row["role"],
            "contingency": row["contingency"],
            "parameters": dict(zip(problem.sampled, point.tolist(), strict=True)),
            "written": dict(zip(names, written.tolist(), strict=True)),
        }
        try:
            cases = self._chosen(point, values, list(dict.fromkeys([binding, *worst.tolist()])))
            finding, answers = self._look(row, point, written, cases)
        except NoAnswerError as error:
            shown |= dict.fromkeys(("checked", "error", "output", "curves"))
            shown |= {"contingencies_checked": 0, "failure": str(error)}
            return _Row(point, written, worst, Finding(np.nan, True, written * np.nan), shown)
        true = np.max([answer.values for answer in answers], axis=0)
        shown |= {
            "contingencies_checked": len(cases),
            "failure": None,
            "checked": dict(zip(names, true.tolist(), strict=True)),
            "error": float(finding.values.max() / VALUE_PROMISE),
            "output": answers[0].output,
            "curves": self._curves(point, row["contingency"], answers[0]),
        }
        return _Row(point, written, worst, finding, shown)

    def _look(
        self, row: Any, point: Floats, written: Floats, cases: list[int]
    ) -> tuple[Finding, list[Answer]]:
        def holds(finding: Finding) -> bool:
            return not finding.label_is_wrong and bool((finding.values <= VALUE_PROMISE).all())

        for tolerance in (TOLERANCE, _CLOSELY):
            finding = self._judged(row, written, answers := self._answers(point, cases, tolerance))
            if holds(finding):
                return finding, answers
        # On the very edge of a cliff, either side's answer is right.
        move = _BLUR * self._direction(point) * self._spreads
        for moved in (point + move, point - move):
            try:
                other = self._judged(row, written, beside := self._answers(moved, cases, _CLOSELY))
            except (NoAnswerError, UnsolvedError):
                continue
            if holds(other) and abs(other.values - finding.values).max() > VALUE_PROMISE:
                other.true = None
                return other, beside
        return finding, answers

    def _curves(self, point: Floats, case: str, answer: Answer) -> dict[str, list[float]] | None:
        names, path = record(self._problem, point[:, None], case)
        path = path[:: max(1, len(path) // _CURVE_POINTS), :, 0]
        path, own = path[~np.isnan(path[:, 0])], path[~np.isnan(path[:, 0]), 1 : 1 + len(names)]
        if not len(path):
            return None
        furthest = np.nan_to_num(abs(own)).max(axis=0).argmax()
        column = names.index(answer.output) if answer.output in names else furthest
        curves = {"time_s": path[:, 0], "written_hz": own[:, column]}
        curves["checked_hz"] = answer.deviation(path[:, 0])
        return {name: np.round(curve, 8).tolist() for name, curve in curves.items()}

    def _slopes(
        self, point: Floats, case: str, move: Floats, step: float, tolerance: float
    ) -> Floats:
        """(side, criterion): differences to each side that has a power flow, or NaN."""
        sides = {}
        for side in (0.0, step, -step):
            try:
                sides[side] = self.reference.scenario(
                    point + side * move * self._spreads, case, point
                )
            except NoAnswerError:
                continue
        slopes = np.full((2, len(self._problem.criteria)), np.nan)
        try:
            centre, *moved = self.reference.solve([*sides.values()], tolerance)
        except (NoAnswerError, UnsolvedError):
            return slopes
        for row, side, answer in zip(slopes, [*sides][1:], moved, strict=False):
            row[:] = (answer.values - centre.values) / side
        return slopes

    def _room(self, point: Floats) -> np.ndarray:
        """Which parameters a difference may move either way. A share that is on may pass 1."""
        bounds = np.array([entry.bounds for entry in self._problem.sampled.values()], float).T
        room = np.minimum(point - bounds[0], bounds[1] - point) > _LONGEST_STEP * self._spreads
        shares = np.array([name.startswith("on_") for name in self._problem.sampled])
        sizes = dict(zip(self._problem.sampled, point, strict=True))
        off = [n.startswith("mw_") and sizes.get(f"on_{n[3:]}", 1) <= 0 for n in sizes]
        return np.where(shares, point > _LONGEST_STEP * self._spreads, room & ~np.array(off))

    def gradients(self, row: Any, checked: _Row, allowed: int) -> Floats | None:
        """The least relative error that each criterion's gradient must have, or NaN.

        The direction lies between the gradient's own, which shows an error in its size, and a
        random one. The true slope lies between the differences to the two sides.
        """
        problem, point, room = self._problem, checked.point, self._room(checked.point)
        columns = [
            gradient_column(c, by) for c in problem.criterion_names for by in problem.sampled
        ]
        scaled = row[columns].to_numpy(float).reshape(len(problem.criteria), -1) * self._spreads
        known, errors = ~np.isnan(scaled).any(axis=1), np.full(len(scaled), np.nan)
        sizes = np.linalg.norm(scaled, axis=1)
        for case in dict.fromkeys(checked.worst[known].tolist()):
            if self.reference.work.units > allowed or not room.any():
                break
            own = known & (checked.worst == case)
            along = (scaled[own] / np.maximum(sizes[own], 1e-300)[:, None]).mean(axis=0)
            move = (along + self._direction(point) / 2) * room
            move /= np.linalg.norm(move)
            for step, tolerance in _TRIES:
                slopes = self._slopes(point, self._cases[case], move, step, tolerance)
                low, high, found = np.fmin.reduce(slopes), np.fmax.reduce(slopes), scaled @ move
                nearest = np.clip(found, low, high)
                error = abs(found - nearest) / np.maximum(np.maximum(sizes, abs(nearest)), _FLAT)
                errors[own] = np.fmin(errors, error)[own]
                if (errors[own] <= GRADIENT_PROMISE / 2).all():
                    break
        return None if np.isnan(errors).all() else errors


def table_agreement(
    problem: Problem, rows: pd.DataFrame, progress: Callable[[str], None] = lambda text: None
) -> dict[str, dict[str, Any]]:
    """The entries of quality.json for `rows`, with `grid` among them."""
    checker, found, unsolved = _Checker(problem), dict[int, _Row](), dict[int, str]()
    work, allowance = checker.reference.work, _WORK_A_ROW * len(rows)
    for count, (index, row) in enumerate(rows.iterrows()):
        if work.units <= allowance:
            progress(f"row {count + 1} of {len(rows)} in the independent solver")
            try:
                found[index] = checker.row(row)
            except UnsolvedError as error:
                unsolved[index] = str(error)
    allowance += work.units
    if gradient_column(problem.criterion_names[0], next(iter(problem.sampled))) in rows:
        for count, (index, entry) in enumerate(found.items()):
            if entry.finding.true is not None:
                progress(f"gradients of row {count + 1} of {len(found)} by a difference")
                entry.finding.gradients = checker.gradients(rows.loc[index], entry, allowance)
    findings = {index: entry.finding for index, entry in found.items()}
    method = f"Radau IIA on NumPy and SciPy, tolerance {TOLERANCE:g}"
    checks = entries(problem, rows, findings, unsolved, method, (VALUE_PROMISE, GRADIENT_PROMISE))
    shown = [entry.shown for entry in found.values()]
    assert problem.tables is not None
    grid = {
        "reference": "scipy",
        "verdict": _verdict(problem, shown, checks),
        "notes": problem.tables.notes,
        "rows": shown,
    }
    return checks | {"grid": grid}


def _verdict(problem: Problem, rows: list[dict[str, Any]], checks: dict[str, Any]) -> str:
    if not rows:
        return "No row was simulated again."
    if failed := next((row for row in rows if row["failure"]), None):
        return f"Seed {failed['seed_id']} has no answer in this solver: {failed['failure']}."
    least, cases = min(row["contingencies_checked"] for row in rows), len(problem.cases)
    under = f", each under at least {least} of the {cases} contingencies with its worst among them,"
    values, gradients = checks["value_agreement"], checks["gradient_agreement"]
    text = (
        f"In {len(rows)} row(s){under * (least < cases)} the criteria were within "
        f"{100 * values['largest_error']:.2g}% of the independent solver's, where "
        f"{100 * VALUE_PROMISE:g}% is promised."
    )
    if gradients["checked"]:
        text += (
            f" In {gradients['checked']}, the gradients' slopes along one direction were within "
            f"{max(100 * gradients['largest_error'], 0.01):.2g}% of the range of its differences, "
            f"where {100 * GRADIENT_PROMISE:g}% is promised."
        )
    return text

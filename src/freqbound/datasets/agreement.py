"""Hold rows to what `status: ok` promises, by simulating them again with SciPy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.datasets.columns import gradient_column
from freqbound.simulation.problem import Problem
from freqbound.simulation.reference import RTOL, Effort, UnsolvedError, reference_criteria

#: The promise: of a criterion's limit, and of its gradient's norm in units of the spreads.
VALUE_TOLERANCE, GRADIENT_TOLERANCE = 1e-4, 1e-2
#: SciPy cannot tell the side of a margin smaller than this, nor a value to a finer share of the
#: largest criterion.
_RESOLUTION = 1e-10
#: In spreads: the usual step of a difference, and a move too small for SciPy to tell from none.
_STEP, _BLUR = 1e-5, 1e-8
#: This share of the rows have their gradients checked, and so does each of the first few.
_GRADIENT_SHARE, _FIRST_GRADIENTS = 0.25, 8
#: The work allowed on gradients for each of `quality.rows`, about a second's, and for at least this
#: many rows. It binds only for a large model, many contingencies or a fast oscillation.
_LINES_PER_ROW, _LEAST_ROWS = 12_000_000, 50
#: Labels and values have their own allowance, this many times as large, since they matter most.
_LABELS_SHARE = 4


def _try(problem: Problem, point: Floats, effort: Effort | None) -> Floats:
    """The criteria, or NaN wherever there are none to be had."""
    try:
        if problem.feasible(point[:, None])[0]:
            return reference_criteria(problem, point, effort=effort)
    except UnsolvedError:
        pass
    return np.full(len(problem.criteria), np.nan)


def _spreads(problem: Problem) -> Floats:
    return np.array([entry.spread for entry in problem.sampled.values()])


def value_errors(problem: Problem, values: Floats, true: Floats) -> Floats:
    """Each criterion's error, over its limit or, where that is off, over itself."""
    scale = np.where(np.isfinite(problem.limits), problem.limits, true)
    least = 10 * _RESOLUTION * max(true.max(), 1e-3) / VALUE_TOLERANCE
    return abs(values - true) / np.maximum(scale, least)


def gradient_errors(
    problem: Problem, point: Floats, gradients: Floats, true: Floats, effort: Effort | None = None
) -> Floats:
    """The least relative error that each of `gradients` (criterion, parameter) must have.

    Differences of three sizes, to either side, give a range for each entry. Beside a kink or a
    cliff, or after chatter, it is wide. Only what lies outside it counts. NaN for a null gradient.
    """
    spreads, steps = _spreads(problem), _STEP * np.array([0.1, -0.1, 1, -1, 10, -10])
    moves = np.diag(spreads)
    slopes = np.array(
        [
            [(_try(problem, point + step * move, effort) - true) / step for move in moves]
            for step in steps
        ]
    ).transpose(0, 2, 1)
    low, high = np.fmin.reduce(slopes), np.fmax.reduce(slopes)
    slack = high - low + _RESOLUTION * true.max() / _STEP
    found = gradients * spreads
    nearest = np.where(np.isnan(slack), found, np.clip(found, low - slack, high + slack))
    sizes = np.maximum(np.linalg.norm(nearest, axis=1), 1e-300)
    return np.linalg.norm(found - nearest, axis=1) / sizes


@dataclass
class Finding:
    """What SciPy made of one row."""

    margin: float
    label_is_wrong: bool
    values: Floats
    #: SciPy's criteria, if the row is far enough from a cliff for differences to mean anything.
    true: Floats | None = None
    #: None if they were not checked.
    gradients: Floats | None = None


@dataclass
class _Checker:
    problem: Problem
    rng: np.random.Generator
    effort: Effort = field(default_factory=Effort)
    unsolved: dict[int, str] = field(default_factory=dict)

    def _move(self) -> Floats:
        return self.rng.standard_normal(len(self.problem.sampled)) * _spreads(self.problem)

    def row(self, row: Any) -> Finding:
        problem, names = self.problem, self.problem.criterion_names
        point, values = row[[*problem.sampled]].to_numpy(float), row[[*names]].to_numpy(float)
        move = self._move()

        def judged(true: Floats) -> Finding:
            margin = np.max(true / problem.limits) - 1
            wrong = (not margin <= 0) != (row["label"] == 1) and not abs(margin) < _RESOLUTION
            return Finding(margin, wrong, value_errors(problem, values, true))

        true = reference_criteria(problem, point, effort=self.effort)
        finding = judged(true)
        if finding.label_is_wrong or not (finding.values <= VALUE_TOLERANCE).all():
            # On the very edge of a cliff, either side's answer is right.
            for blur in (_BLUR, -_BLUR):
                other = judged(_try(problem, point + blur * move, self.effort))
                jumps = abs(other.values - finding.values).max() > VALUE_TOLERANCE
                if jumps and not other.label_is_wrong and (other.values <= VALUE_TOLERANCE).all():
                    return other
        finding.true = true if np.isfinite(true).all() else None
        return finding

    def gradients(self, row: Any, true: Floats) -> Floats | None:
        """One difference in a random direction clears most rows. The rest get all of theirs."""
        problem, names, step, move = self.problem, self.problem.criterion_names, _STEP, self._move()
        columns = [gradient_column(name, by) for name in names for by in problem.sampled]
        gradients = row[columns].to_numpy(float).reshape(len(names), -1)
        point, known = row[[*problem.sampled]].to_numpy(float), ~np.isnan(gradients).any(axis=1)
        if not known.any():
            return None
        slope = (_try(problem, point + step * move, self.effort) - true) / step
        clear, noise = GRADIENT_TOLERANCE / 10, _RESOLUTION * true.max() / step + 1e-300
        sizes = np.linalg.norm(gradients * _spreads(problem), axis=1) + noise / clear
        errors = abs(slope - gradients @ move) / sizes
        if (errors[known] <= clear).all():
            return errors
        return gradient_errors(problem, point, gradients, true, self.effort)


def agreement(
    problem: Problem, rows: pd.DataFrame, progress: Callable[[str], None] = lambda text: None
) -> dict[str, dict[str, Any]]:
    """The entries of quality.json for `rows`, of which `_random` marks those chosen at random."""
    checker = _Checker(problem, np.random.default_rng(problem.config.random_seed))
    has_gradients = gradient_column(problem.criterion_names[0], next(iter(problem.sampled))) in rows
    found: dict[int, Finding] = {}
    allowance = _LINES_PER_ROW * max(len(rows), _LEAST_ROWS)
    # Every label comes before any gradient, as one row's differences can cost fifty solves.
    for count, (index, row) in enumerate(rows.iterrows()):
        try:
            found[index] = checker.row(row)
        except UnsolvedError as error:
            checker.unsolved[index] = str(error)
        progress(f"{count + 1} of {len(rows)} rows simulated with SciPy")
        if checker.effort.lines > _LABELS_SHARE * allowance:
            break
    if any(entry.label_is_wrong for entry in found.values()):
        # The verdict is known, so start on no row whose six differences a parameter may not fit.
        allowance -= 6 * len(problem.sampled) * checker.effort.lines // len(found)
    checker.effort = Effort()
    for count, (index, entry) in enumerate(found.items() if has_gradients else ()):
        wanted = count < _FIRST_GRADIENTS or checker.rng.random() < _GRADIENT_SHARE
        if wanted and entry.true is not None and checker.effort.lines <= allowance:
            entry.gradients = checker.gradients(rows.loc[index], entry.true)
            progress(f"gradients of row {count + 1} of {len(found)} differenced with SciPy")
    method = f"SciPy DOP853 (LSODA if stiff), rtol {RTOL:g}"
    tolerances = VALUE_TOLERANCE, GRADIENT_TOLERANCE
    return entries(problem, rows, found, checker.unsolved, method, tolerances)


def entries(
    problem: Problem,
    rows: pd.DataFrame,
    found: dict[int, Finding],
    unsolved: dict[int, str],
    method: str,
    tolerances: tuple[float, float],
) -> dict[str, dict[str, Any]]:
    """Sum up what was found of `rows`. The tolerances are those of values and of gradients."""
    wrong = pd.Series({index: entry.label_is_wrong for index, entry in found.items()}, dtype=bool)
    at_random = wrong[rows.loc[wrong.index, "_random"]] if "_random" in rows else wrong
    margins = [abs(entry.margin - rows.loc[index, "margin"]) for index, entry in found.items()]
    values = {index: np.nan_to_num(entry.values, nan=1.0) for index, entry in found.items()}
    gradients = {i: entry.gradients for i, entry in found.items() if entry.gradients is not None}
    return {
        "label_agreement": {
            "reference": method,
            "checked": len(found),
            "wrong": int(wrong.sum()),
            "rate": float(1 - wrong.mean()) if found else None,
            "rate_in_random_rows": float(1 - at_random.mean()) if at_random.size else None,
            "largest_margin_error": float(np.fmax.reduce(margins, initial=0.0)),
            "wrong_rows": sorted(wrong.index[wrong].tolist()),
            "skipped_for_time": len(rows) - len(found) - len(unsolved),
            "unsolved_rows": sorted(unsolved),
            "unsolved_reason": next(iter(unsolved.values()), None),
        },
        "value_agreement": _summary(problem, values, tolerances[0]),
        "gradient_agreement": _summary(problem, gradients, tolerances[1]),
    }


def _summary(problem: Problem, errors: dict[int, Floats], tolerance: float) -> dict[str, Any]:
    table = np.array([*errors.values()]).reshape(len(errors), len(problem.criteria))
    beyond = table > tolerance
    return {
        "checked": len(errors),
        "tolerance": tolerance,
        "wrong": int(beyond.any(axis=1).sum()),
        "largest_error": float(np.fmax.reduce(table, axis=None, initial=0.0)),
        "wrong_rows": sorted(i for i, row in zip(errors, beyond, strict=True) if row.any()),
        "wrong_criteria": np.array(problem.criterion_names)[beyond.any(axis=0)].tolist(),
    }

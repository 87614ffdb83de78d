"""Fit the study of a grid or a fleet into its time, from the model's size alone."""

import math
from dataclasses import dataclass

from freqbound.config.classifier import Classifier, Family, SetName
from freqbound.constraint.effort import plain_seconds, study_seconds
from freqbound.constraint.units.inputs import sampled_units
from freqbound.simulation.problem import Problem
from freqbound.study.results import TOO_DEAR, WITH_GRADIENTS

#: About what a row of Newton's mix costs on a grid, so that `sizes` means the same for any model.
_SIMULATIONS_A_ROW = 10
#: The test points' share of the time, unless the config gives their number.
_TEST_SHARE = 0.2
#: With less than this, a comparison says nothing.
_LEAST_BUDGET, _FEWEST_REPEATS = 100, 3

Method = tuple[SetName, Family]


@dataclass(frozen=True)
class Schedule:
    """Budgets are in plain simulations. `skipped` says why nothing is to be run."""

    methods: tuple[Method, ...]
    budgets: tuple[int, ...]
    repeats: int
    test_points: int
    skipped: str | None = None


def methods_of(problem: Problem) -> tuple[Method, ...]:
    """Every learner on drawn rows. Other rows go only to those that can use what they cost.

    Those are the networks without gradients for active learning, and with them for the rest.
    """
    settings = problem.config.classifier
    families = settings.families
    if families == Classifier().families:
        families = ("trees", "margin", "units", "sobolev")
        families = tuple(f for f in families if f != "units" or sampled_units(problem))

    def suits(name: SetName, family: Family) -> bool:
        if name in ("random", "sobol"):
            return True
        if name == "active":
            return family not in (*WITH_GRADIENTS, "trees", "svm")
        return family in WITH_GRADIENTS

    return tuple((n, f) for f in families for n in settings.training_sets if suits(n, f))


def schedule_of(problem: Problem) -> Schedule:
    """Give up repeats first, and then the size of the budgets."""
    settings, each, methods = problem.config.classifier, plain_seconds(problem), methods_of(problem)
    total = study_seconds(problem) / each
    budgets = [_SIMULATIONS_A_ROW * size for size in settings.sizes]
    fewest = min(settings.repeats, _FEWEST_REPEATS)
    test_points = min(settings.test_points or round(_TEST_SHARE * total), int(total / 2))
    for_each = (total - test_points) / len(methods)
    repeats = max(min(settings.repeats, int(for_each / sum(budgets))), fewest)
    while (shrink := min(for_each / repeats / sum(budgets), 1)) * budgets[0] < _LEAST_BUDGET:
        if len(budgets) == 1:
            share = max(test_points / total, _TEST_SHARE)
            least = math.ceil(_LEAST_BUDGET * fewest * len(methods) / (1 - share))
            note = TOO_DEAR.format(int(total), least, math.ceil(1.01 * least * each))
            return Schedule(methods, (_LEAST_BUDGET,), 1, 0, note)
        del budgets[0]
    rounded = {10 * int(shrink * budget / 10) for budget in budgets}
    return Schedule(methods, tuple(sorted(rounded)), repeats, test_points)

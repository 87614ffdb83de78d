"""How many points to simulate where the config does not say, from the model's size alone."""

from freqbound.datasets.shards import PROBLEM_KEYS
from freqbound.simulation.problem import Problem

#: The config keys that guided rows depend on.
GUIDED_KEYS = (
    *PROBLEM_KEYS,
    "sampling.gradients",
    "constraint.guided_rows",
    "classifier.margin_layers",
    "classifier.mlp_iterations",
)
#: What a solve of a grid takes, over its model's guess at the time loop alone. It was 1.5 to 4
#: on three cases of 31 to 243 buses.
_WHOLE_SOLVE = 2.5
#: What a verified solve takes, in plain ones: without gradients, and with them.
_VERIFIED, _WITH_GRADIENTS = 4, 10
#: The processor time for each of these on a grid or a fleet, and their least and most points.
_CALIBRATION_S, _CALIBRATION_POINTS = 60.0, (200, 1_000_000)
_GUIDED_S, _GUIDED_ROWS = 120.0, (100, 1000)
#: What `classifier.seconds: null` allows: so many plain simulations, and at most so long.
_STUDY_SIMULATIONS, _STUDY_S = 20_000, 150.0


def plain_seconds(problem: Problem) -> float:
    """A guess at one solve of a grid or a fleet, unverified and without gradients."""
    assert problem.tables is not None
    return _WHOLE_SOLVE * problem.tables.seconds_a_solve(problem.config.solver.horizon_s)


def study_seconds(problem: Problem) -> float:
    given = problem.config.classifier.seconds
    return given or min(_STUDY_SIMULATIONS * plain_seconds(problem), _STUDY_S)


def _within(problem: Problem, seconds: float, cost: int, least: int, most: int) -> int:
    if not problem.tables:
        return most
    return max(min(100 * int(seconds / (100 * cost * plain_seconds(problem))), most), least)


def calibration_points(problem: Problem) -> int:
    given = problem.config.constraint.calibration_points
    return given or _within(problem, _CALIBRATION_S, _VERIFIED, *_CALIBRATION_POINTS)


def guided_rows(problem: Problem) -> int:
    given = problem.config.constraint.guided_rows
    return given or _within(problem, _GUIDED_S, _WITH_GRADIENTS, *_GUIDED_ROWS)

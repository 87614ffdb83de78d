"""A learned stability constraint that a mixed-integer solver can use."""

from freqbound.learning.constraint.embedding import add_constraint
from freqbound.learning.constraint.learn import learn_constraint
from freqbound.learning.constraint.loop import NoStableSolution, StableSolution, solve_stable
from freqbound.learning.constraint.network import LearnedConstraint
from freqbound.learning.constraint.onnx_file import load_constraint, save_constraint
from freqbound.learning.constraint.optimum import nearest_stable

__all__ = [
    "LearnedConstraint",
    "NoStableSolution",
    "StableSolution",
    "add_constraint",
    "learn_constraint",
    "load_constraint",
    "nearest_stable",
    "save_constraint",
    "solve_stable",
]

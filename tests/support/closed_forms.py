"""Small models in two parameters, whose criteria are known as formulas."""

import numpy as np
import pandas as pd
import pytest
import sympy

from support.inline_models import model_of, problem_of

RANGES = {"a": (0.5, 1.5), "b": (0.5, 1.5)}
POINTS = pd.DataFrame({"a": [0.7, 1.0, 1.3], "b": [1.2, 1.0, 0.6]})
NADIR, ROCOF, FINAL = "nadir_hz", "rocof_hz_s", "steady_state_hz"


def problem(rhs, states="f", limits=None, model=None, horizon=10, **solver):
    built = model_of(rhs, states, {"a": 1, "b": 1}, **(model or {}))
    return problem_of(built, sampled=RANGES, horizon=horizon, limits=limits, solver=solver)


def slow_but(cases, *quick):
    """Each case compiles a kernel, so only some run by default."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def assert_closed_forms(table, forms, rtol=1e-5):
    assert set(table["status"]) == {"ok"}
    a, b = sympy.symbols("a b")
    for criterion, text in forms.items():
        form = sympy.sympify(text, {"a": a, "b": b})
        for column, exact in {
            criterion: form,
            f"d_{criterion}_d_a": form.diff(a),
            f"d_{criterion}_d_b": form.diff(b),
        }.items():
            true = sympy.lambdify([a, b], exact)(table["a"], table["b"])
            np.testing.assert_allclose(table[column], true, rtol, rtol, err_msg=column)

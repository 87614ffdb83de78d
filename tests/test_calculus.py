"""The derivative rules against SymPy's, and the vector functions against NumPy's."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import freqbound
from freqbound.compiler.builder import Builder
from freqbound.compiler.llvm.kernel import Kernel
from freqbound.compiler.statements import Program
from freqbound.models.symbol import Symbol
from freqbound.symbolic.calculus import gradient, jvp
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import ONE, apply, var

# Each keeps to its domain for any operand. `m` is freqbound or SymPy.
FORMS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - 2 * b,
    lambda m, a, b: -a * b,
    lambda m, a, b: a / (2 + b**2),
    lambda m, a, b: a * (1 / (2 + b**2)),
    lambda m, a, b: (1 + a**2) ** m.tanh(b),
    lambda m, a, b: m.sqrt(1 + a**2) * m.log(2 + b**2),
    lambda m, a, b: m.exp(m.sin(a)) * m.cos(b),
]
TREES = st.recursive(
    st.sampled_from([0, 1]), lambda t: st.tuples(st.sampled_from(FORMS), t, t), max_leaves=6
)


def build(tree, module, leaves):
    if isinstance(tree, int):
        return leaves[tree]
    return tree[0](module, *(build(branch, module, leaves) for branch in tree[1:]))


@given(TREES, st.floats(-2, 2), st.floats(-2, 2))
def test_both_modes_match_sympy(tree, x, y):
    symbols, inputs = sympy.symbols("x y"), [var("x"), var("y")]
    exact = sympy.sympify(build(tree, sympy, symbols))
    expected = [float(exact.diff(s).subs(zip(symbols, (x, y), strict=True))) for s in symbols]
    output = build(tree, freqbound, [Symbol(node) for node in inputs]).expr
    for slopes in (gradient(output, inputs), [jvp([output], {i: ONE})[0] for i in inputs]):
        np.testing.assert_allclose(Function(inputs, slopes)(x, y), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["exp", "tanh", "log", "sin", "cos", "arctan", "sqrt"])
def test_compiled_functions_match_numpy(name):
    b, given = Builder(), var("given")
    program = Program([given], [], b.body, [b.let(apply(name, given))])
    kernel = Kernel(name, lambda: program, 0)
    sizes = np.geomspace(1e-300, 700, 5000)
    x = np.concatenate([sizes, -sizes, np.linspace(-30, 30, 5001), [np.inf, -np.inf, np.nan, 800]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            kernel(x[None], np.empty(0), 1)[0][0], getattr(np, name)(x), rtol=1e-15
        )

"""Problems made from a model that a test holds in memory, with no file to load."""

from freqbound import Model, Parameter
from freqbound.config import Distribution, combine
from freqbound.models.loading import Loaded
from freqbound.models.tracing import trace
from freqbound.simulation.problem import Problem


def model_of(rhs, states="f", defaults=None, **options):
    """Its frequency is the state `f`, unless `options` say otherwise."""
    return Model(
        states=states.split(),
        parameters={name: Parameter(value) for name, value in (defaults or {}).items()},
        rhs=rhs,
        **{"frequency": lambda x, p: x.f} | options,
    )


def problem_of(model, fixed=None, sampled=None, horizon=10, limits=None, solver=None):
    """`sampled` gives each sampled parameter's (low, high)."""
    config = combine({"solver": {"horizon_s": horizon} | (solver or {}), "limits": limits or {}})
    equations = trace(model)
    ranges = {name: Distribution(low=a, high=b) for name, (a, b) in (sampled or {}).items()}
    values = {name: float(p.default) for name, p in equations.model.parameters.items()}
    assert set(fixed or {}) | set(ranges) <= set(values)
    values = {name: v for name, v in (values | (fixed or {})).items() if name not in ranges}
    values["nominal_hz"] = 50.0
    return Problem(config, Loaded(model, {}), equations, ranges, values, {"": {}})

"""The paper's system: error rates and the least total gain, against SciPy alone.

Run as a script, this measures the same over several random seeds and limits.
"""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import freqbound
from freqbound.datasets.parquet import read_metadata, write_frame
from freqbound.optimize.stage import write_constraint, write_optimum
from freqbound.simulation.resolve import resolve

GAINS = ["K11", "K12", "K21", "K22"]
pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


def true_margins(gains, limits):
    """The paper's equations, written out again and solved by DOP853."""
    k11, k12, k21, k22 = gains
    dp, m0, d0, droop, tau = -0.12, 6.0, 5.0, 0.06, 10.0

    def rhs(t, x):
        m, d = m0 - k11 * x[0] - k12 * x[1], d0 - k21 * x[0] - k22 * x[1]
        return x[1], dp / (m * tau) - (1 / droop + d) / (m * tau) * x[0] - (1 / tau + d / m) * x[1]

    start = 0, 2 * dp / (m0 + np.sqrt(m0**2 - 4 * k12 * dp))
    path = solve_ivp(rhs, (0, 20), start, "DOP853", events=lambda t, x: x[1], rtol=1e-9, atol=1e-13)
    values = abs(path.y_events[0][:, 0]).max(), abs(path.y[1]).max(), abs(path.y[0, -1])
    return 50 * np.array(values) / [limits.nadir_hz, limits.rocof_hz_s, limits.steady_state_hz] - 1


def true_optimum(limits, starts=1):
    """The least Σ|K| by SLSQP, with each gain split into a positive and a negative part."""
    stable = {"type": "ineq", "fun": lambda x: -100 * true_margins(x[:4] - x[4:], limits)}
    bounds = [(0, 200)] * 4 + [(0, 60)] * 4
    results = [
        minimize(np.sum, x, method="SLSQP", bounds=bounds, constraints=stable, tol=1e-7)
        for x in np.random.default_rng(0).uniform(0, 30, (starts, 8))
    ]
    return min(result.fun for result in results if result.success)


def run_stages(config, folder):
    """Returns the constraint's metrics and the optimum's row."""
    dataset, onnx = folder / "dataset.parquet", folder / "constraint.onnx"
    rows = freqbound.sample(freqbound.draw_points(config.seeds.count, config), config, threads=1)
    write_frame(rows, dataset, resolve(config))
    write_constraint(config, dataset, onnx, folder / "constraint.json", 1, lambda text: None)
    write_optimum(config, dataset, onnx, folder / "optimum.parquet", 1, lambda text: None)
    metrics = json.loads((folder / "constraint.json").read_text())
    return metrics, pd.read_parquet(folder / "optimum.parquet").iloc[0]


@pytest.mark.slow
def test_the_default_config_meets_its_targets(tmp_path):
    config = freqbound.load_config()
    metrics, optimum = run_stages(config, tmp_path)
    assert sum(metrics["training"]["hidden"]) <= 32
    assert metrics["calibration"]["guaranteed"]
    assert metrics["test"]["false_safe"]["rate"] <= 1e-4
    assert metrics["test"]["stable_given_up"]["rate"] <= 0.01

    # The same again from the file alone, on points that freqbound did not draw.
    points = np.random.default_rng(7).normal(0, 50, (600_000, 4))
    points = points[points[:, 1] > -75]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(tmp_path / "constraint.onnx", options)
    admitted = session.run(None, {"points": points})[0].max(axis=1) <= 0
    table = freqbound.evaluate(pd.DataFrame(points, columns=GAINS), config, False, threads=1)
    stable = table["label"].to_numpy(int) == 0
    assert admitted[~stable].mean() <= 1e-4
    assert (~admitted[stable]).mean() <= 0.01

    gains = optimum[GAINS].to_numpy(float)
    assert true_optimum(config.limits) == pytest.approx(16.924, abs=1e-3)
    assert true_margins(gains, config.limits).max() <= 0
    assert abs(gains).sum() <= 1.02 * 16.924
    assert list(optimum.index) == list(freqbound.evaluate(table[GAINS].head(1), config))
    assert read_metadata(tmp_path / "optimum.parquet")["units"]["nadir_hz"] == "Hz"
    # The network must have found it: the stage would fall back on the dataset's best row.
    found = freqbound.nearest_stable(freqbound.load_constraint(tmp_path / "constraint.onnx"))
    assert found.objective == pytest.approx(abs(gains).sum())


@pytest.mark.parametrize("limits", [{"nadir_hz": 0.7}, {"nadir_hz": 0.78, "rocof_hz_s": 0.7}])
@pytest.mark.slow
def test_the_optimum_is_within_five_percent_for_other_limits(limits):
    small = {"steps": 3000, "calibration_points": 10_000}
    config = freqbound.load_config({"limits": limits, "constraint": small})
    rows = freqbound.sample(freqbound.draw_points(10_000, config), config, threads=1)
    found = freqbound.nearest_stable(freqbound.learn_constraint(rows, config, threads=1))
    gains = found.points[GAINS].to_numpy()[0]
    assert true_margins(gains, config.limits).max() <= 0
    assert abs(gains).sum() <= 1.05 * true_optimum(config.limits)


def measure():
    others = [(0.7, 1), (0.75, 0.9), (0.78, 0.7), (0.82, 1)]
    print("nadir_hz rocof_hz_s seed false_safe given_up optimum truth excess true_margin")
    for (nadir, rocof), seeds in [
        ((0.8, 1), [42, *range(1, 8)]),
        *((o, [1, 2, 3]) for o in others),
    ]:
        base = freqbound.load_config({"limits": {"nadir_hz": nadir, "rocof_hz_s": rocof}})
        truth = true_optimum(base.limits, starts=5)
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                config = freqbound.load_config(base, {"random_seed": seed})
                metrics, row = run_stages(config, Path(folder))
            test, gains = metrics["test"], row[GAINS].to_numpy(float)
            total = abs(gains).sum()
            print(
                f"{nadir} {rocof} {seed} {test['false_safe']['rate']:.1e}",
                f"{test['stable_given_up']['rate']:.2%} {total:.3f} {truth:.3f}",
                f"{total / truth - 1:.2%} {true_margins(gains, base.limits).max():.1e}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    measure()

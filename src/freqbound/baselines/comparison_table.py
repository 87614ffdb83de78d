"""The benchmark as a table to read."""

import pandas as pd

from freqbound.baselines.methods import (
    COMPILED_FMAD,
    FINITE_DIFFERENCE,
    NO_GRADIENTS,
    REVERSE,
    TORCH_FMAD,
    UNROLLED,
)

_NAMES = {
    FINITE_DIFFERENCE: "Finite differences, ε = {epsilon:.0e}",
    UNROLLED: "Unrolled reverse mode",
    TORCH_FMAD: "FMAD, torch",
    COMPILED_FMAD: "FMAD, compiled",
    REVERSE: "Reverse mode, compiled",
    NO_GRADIENTS: "No gradients",
}


def _number(value: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:,.0f}" if 10 <= value < 1e7 else f"{value:.2g}"


def _reference(results: pd.DataFrame) -> str:
    run = set(results["method"][results["runs"] > 0])
    return next(name for name in (REVERSE, UNROLLED, COMPILED_FMAD) if name in run)


def readable(results: pd.DataFrame) -> pd.DataFrame:
    reference, results = _reference(results), results[results["runs"] > 0]

    def error(values: pd.Series) -> pd.Series:
        return values.map(_number).where(results["method"] != reference, "reference")

    values = [c for c in results if c.endswith("_error_pct") and "_gradient_" not in c]
    return pd.DataFrame(
        {
            "Method": [_NAMES[r.method].format(epsilon=r.epsilon) for r in results.itertuples()],
            "Time (ms)": (1e3 * results["time_s"]).map(_number),
            "Memory (MB)": results["memory_mb"].map("{:.1f}".format),
            "Value error (%)": error(results[values].max(axis=1)),
            "Nadir gradient error (%)": error(results["nadir_hz_gradient_error_pct"]),
            "RoCoF gradient error (%)": error(results["rocof_hz_s_gradient_error_pct"]),
        }
    )


def _caption_of_tables(results: pd.DataFrame, runs: str) -> str:
    first, timed = results.iloc[0], results["parameters_run"].min()
    scaled = (
        f" Forward mode (FMAD) and differences were run for the {timed} that matter most, and "
        "their times are scaled up to all."
    )
    return (
        f"Gradients of {first['points']} points under the contingency {first['contingency']} on "
        f"one thread, unverified, by {first['parameters']:,} parameter(s): mean processor time of "
        f"{runs} runs, peak memory added to a fresh process, and the largest errors against "
        "reverse mode."
    ) + scaled * int(timed < first["parameters"])


def caption(results: pd.DataFrame, points: int) -> str:
    counts, with_torch = results["runs"][results["runs"] > 0], _reference(results) == UNROLLED
    runs = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    if _reference(results) == REVERSE:
        return _caption_of_tables(results, runs)
    stepper = "Euler's method" if with_torch else "adaptive steps"
    return (
        f"Gradients of {points} points with {stepper} on one thread: mean processor time of "
        f"{runs} runs, peak memory added to a fresh process, and the largest errors against "
        f"{'unrolling' if with_torch else 'FMAD'}. "
        f"Compiling took another {results['compile_s'].max():.2f} s, once."
    ) + ("" if with_torch else " All run compiled; benchmark.torch: true gives the paper's table.")


def markdown(results: pd.DataFrame, points: int) -> str:
    table = readable(results).to_markdown(index=False, disable_numparse=True)
    return f"{table}\n\n{caption(results, points)}\n"

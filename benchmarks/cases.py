"""The raced problems: each one's config, its points, and the true answers for the first of them."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import yaml

import freqbound

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
sys.path.append(str(ROOT / "systems"))
import control_systems  # noqa: E402

CRITERIA = ("nadir_hz", "rocof_hz_s", "steady_state_hz")
EXAMPLES = ("reheat", "two_area", "own_model")
CONTROLS = ("stiff", "ufls", "tgov1", "battery")
POINTS = 32_768
_MACHINES = {f"H{i}": (3, 8) for i in range(10)} | {"loss": (0.3, 0.9)}
#: Of heyoka's solution that stands for the truth. Its tolerance is then 1e-16.
_TRUE_ORDER = 20


def _config(name: str) -> dict[str, Any]:
    if name in EXAMPLES:
        config = yaml.safe_load((ROOT / f"examples/{name}.yaml").read_text("utf-8"))
        if ".py:" in config["model"]["name"]:
            config["model"]["name"] = str(ROOT / "examples" / config["model"]["name"])
        return config
    if name in CONTROLS:
        return control_systems.config(name)
    if name == "ten_machines":
        ranges = {key: {"low": low, "high": high} for key, (low, high) in _MACHINES.items()}
        return {"model": {"name": f"{HERE}/raced_models.py:{name}", "parameters": ranges}}
    return {}


def prepare(name: str, folder: Path) -> dict[str, Any]:
    """Describe a problem for contenders.py, and write its points and truth into `folder`."""
    config = _config(name)
    loaded = freqbound.load_config(config)
    points = freqbound.draw_points(POINTS, loaded)
    case = {
        "name": name,
        "config": config,
        "names": list(points),
        "spreads": [loaded.model.parameters[key].spread for key in points],
        "cases": list(config.get("contingencies", {"base": {}}).values()),
        "horizon": loaded.solver.horizon_s,
        "window": loaded.limits.rocof_window_s,
    }
    if name in CONTROLS:
        table = control_systems.table(name)
        points, truth = pd.concat([table[list(points)], points])[:POINTS], numbers(table, case)
    else:
        truth = _by_heyoka(case, points.to_numpy()[: 48 if name == "ten_machines" else 1024])
    np.savez(file := folder / f"{name}.npz", points=np.ascontiguousarray(points), truth=truth)
    return case | {"arrays": str(file)}


def numbers(table: pd.DataFrame, case: dict[str, Any]) -> np.ndarray:
    """A table of `evaluate` as (point, criterion, value and gradient)."""
    rows = [[name, *(f"d_{name}_d_{p}" for p in case["names"])] for name in CRITERIA]
    return np.stack([table[row].to_numpy(float) for row in rows], axis=1)


def _by_heyoka(case: dict[str, Any], points: np.ndarray) -> np.ndarray:
    """Kept on disk, so that timing one case again takes only seconds."""
    files = ("heyoka_solvers.py", "rival_equations.py", "raced_models.py")
    known = [json.dumps(case).encode(), points.tobytes(), *((HERE / f).read_bytes() for f in files)]
    folder = platformdirs.user_cache_path("freqbound-bench", ensure_exists=True)
    path = folder / f"{hashlib.sha256(b''.join(known)).hexdigest()[:24]}.npy"
    if not path.is_file():
        from heyoka_solvers import SIMD, Taylor

        np.save(path, Taylor(case, _TRUE_ORDER, SIMD, peaks=True)(points))
    return np.load(path)

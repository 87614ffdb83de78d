"""Imports run one way, and a sampling job loads nothing heavy."""

import ast
import subprocess
import sys

from support import ROOT

PACKAGE = ROOT / "src/freqbound"
LAYERS = [
    *(
        "errors",
        "locks",
        "files",
        "extras",
        "arrays",
        "config",
        "symbolic",
        "models",
        "blocks",
        "compiler",
        "integrator",
        "reference",
        "grids",
        "simulation",
        "sampling",
    ),
    *("histories", "datasets", "api", "baselines", "constraint", "optimize", "study", "figures"),
    *("pipeline", "report", "cli"),
]


def imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_layer_imports_only_those_below_it():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        layer = "blocks" if file.parent.name == "builtin" else layer  # Those models use blocks.
        allowed = ["__version__", *LAYERS[: LAYERS.index(layer) + 1]]
        for name in imported(file):
            top, *rest = name.split(".")
            assert top != "snakemake" or layer == "cli", file
            assert top != "freqbound" or rest[0] in allowed, (file, name)


def test_a_sampling_job_loads_no_heavy_library(tmp_path):
    settings = '{"config": {}, "start": 0, "stop": 10}'
    script = [ROOT / "workflow/scripts/sample.py", settings, "log", "1", "shard.parquet"]
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *script], cwd=tmp_path, capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert (tmp_path / "shard.parquet").is_file() and "numpy" in loaded
    assert not loaded & {"torch", "sklearn", "pandas", "scipy", "matplotlib", "snakemake"}

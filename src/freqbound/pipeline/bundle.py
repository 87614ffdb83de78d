"""Find the workflow and examples that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def bundle() -> Path:
    """The folder that holds the Snakefile: inside the package in a wheel, or else the checkout."""
    return _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]


def snakefile() -> str:
    """The path of the workflow's Snakefile, for Snakemake's `module` directive."""
    return str(bundle() / "Snakefile")

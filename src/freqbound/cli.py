"""The `freqbound` command."""

import argparse
import os
import sys
from pathlib import Path

from freqbound import __version__
from freqbound.errors import DataError, FreqboundError, suggest
from freqbound.files import atomic
from freqbound.pipeline.bundle import bundle, snakefile


def starters() -> dict[str, dict[Path, Path]]:
    """What `init` can write: for each name, the files' sources by their destination."""
    root, config, profile = bundle(), Path("config.yaml"), Path("profiles/slurm/config.yaml")
    found = {"default": {config: root / config}}
    for example in sorted(root.glob("examples/*.yaml")):
        files = sorted(example.parent.glob(f"{example.stem}.*"))
        found[example.stem] = {config if f == example else Path(f.name): f for f in files}
    return found | {"slurm": {profile: root / profile}}


def init(name: str) -> list[Path]:
    """Write a starter's files into the working folder, unless any of them is there already."""
    known = starters()
    if name not in known:
        raise DataError(f"There is no example {name!r}. {suggest(name, known)}")
    taken = [str(path) for path in known[name] if os.path.lexists(path)]
    if taken:
        raise DataError(
            f"Nothing was written, because this folder already has {' and '.join(taken)}. "
            "Rename it, or start in an empty folder."
        )
    for path, source in known[name].items():
        with atomic(path) as partial:
            partial.write_bytes(source.read_bytes())
    return list(known[name])


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        # Snakemake takes this process over, so that signals and the exit status are its own.
        launch = [sys.executable, "-P", "-m", "snakemake", "--snakefile"]
        os.execv(sys.executable, [*launch, snakefile(), *sys.argv[2:]])
    parser = argparse.ArgumentParser(
        prog="freqbound", description="Build datasets on the boundary of frequency stability."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "run", help="run the workflow here; other arguments, such as --cores 2, go to Snakemake"
    )
    starter = commands.add_parser("init", help="write a commented config or an example here")
    starter.add_argument("name", nargs="?", default="default", help=", ".join(starters()))
    try:
        written = init(parser.parse_args().name)
    except FreqboundError as error:
        sys.exit(str(error))
    print(f"Wrote {', '.join(map(str, written))}.")
